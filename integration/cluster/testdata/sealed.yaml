# Added to deploy/compose.cluster.yaml in tests, so that no packet and no name lookup leaves the containers.
x-sealed: &sealed
  dns: [127.0.0.1]

services:
  node-1: *sealed
  node-2: *sealed
  node-3: *sealed
  node-4: *sealed
  node-5: *sealed
  node-6: *sealed
  form: *sealed

networks:
  default:
    internal: true
