# Three servers and three sentinels, each on a volume of its own.
#
#   make image
#   UNDERSTUDY_PASSWORD=... docker compose -f deploy/compose.yaml up -d
#
# The sentinels give out service names, so clients must be on this network. They ask
# sentinel-1:26379, sentinel-2:26379 or sentinel-3:26379 for "mymaster".

x-node: &node
  image: ${UNDERSTUDY_IMAGE:-understudy}
  # On a blank volume "join" asks who the master is. After that node.conf remembers.
  entrypoint:
    - understudy
    - join
    - --servers=server-1,server-2,server-3
    - --sentinels=sentinel-1,sentinel-2,sentinel-3
  environment:
    # Servers and sentinels demand this password, and use it with each other.
    REDISCLI_AUTH: ${UNDERSTUDY_PASSWORD:?choose a password for the group}
  restart: unless-stopped
  # A master hands over and syncs its AOF before it exits.
  stop_grace_period: 1m
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-server: &server
  <<: *node
  healthcheck:
    test: [CMD, understudy, cli, -e, PING]

x-sentinel: &sentinel
  <<: *node
  healthcheck:
    test: [CMD, understudy, cli, -e, -p, "26379", PING]

# With min-replicas-to-write, a master that is cut off soon stops taking writes that it would lose.
services:
  server-1:
    <<: *server
    command: --self=server-1 /data/node.conf --appendonly yes --min-replicas-to-write 1
    volumes: ["server-1:/data"]
  server-2:
    <<: *server
    command: --self=server-2 /data/node.conf --appendonly yes --min-replicas-to-write 1
    volumes: ["server-2:/data"]
  server-3:
    <<: *server
    command: --self=server-3 /data/node.conf --appendonly yes --min-replicas-to-write 1
    volumes: ["server-3:/data"]
  sentinel-1:
    <<: *sentinel
    command: --self=sentinel-1 /data/node.conf --sentinel down-after-milliseconds mymaster 5000
    volumes: ["sentinel-1:/data"]
  sentinel-2:
    <<: *sentinel
    command: --self=sentinel-2 /data/node.conf --sentinel down-after-milliseconds mymaster 5000
    volumes: ["sentinel-2:/data"]
  sentinel-3:
    <<: *sentinel
    command: --self=sentinel-3 /data/node.conf --sentinel down-after-milliseconds mymaster 5000
    volumes: ["sentinel-3:/data"]

volumes:
  server-1:
  server-2:
  server-3:
  sentinel-1:
  sentinel-2:
  sentinel-3:
