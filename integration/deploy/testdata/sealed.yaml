# Added to deploy/compose.yaml in tests, so that no packet and no name lookup leaves the containers.
x-sealed: &sealed
  dns: [127.0.0.1]

services:
  server-1: *sealed
  server-2: *sealed
  server-3: *sealed
  sentinel-1: *sealed
  sentinel-2: *sealed
  sentinel-3: *sealed

networks:
  default:
    internal: true
