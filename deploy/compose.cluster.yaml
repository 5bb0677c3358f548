# A cluster of three masters with a replica each, every node on a volume of its own.
#
#   make image
#   UNDERSTUDY_PASSWORD=... docker compose -f deploy/compose.cluster.yaml up -d
#
# Nodes redirect to service names, so clients must be on this network. Give them node-1:6379,
# node-2:6379 and node-3:6379 to start from.

x-container: &container
  image: ${UNDERSTUDY_IMAGE:-understudy}
  environment:
    REDISCLI_AUTH: ${UNDERSTUDY_PASSWORD:?choose a password for the cluster}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *container
  entrypoint:
    - understudy
    - server
    # Clients and replicas need the password, and the bus is encrypted with it.
    - --requirepass
    - ${UNDERSTUDY_PASSWORD}
    - --masterauth
    - ${UNDERSTUDY_PASSWORD}
    - --appendonly
    - "yes"
    - --cluster-enabled
    - "yes"
    - --cluster-node-timeout
    - "5000"
    - --cluster-preferred-endpoint-type
    - hostname
  restart: unless-stopped
  # A master waits for its replica and syncs its AOF before it exits.
  stop_grace_period: 1m

# By their host names the nodes find each other again when Docker gives them new addresses.
services:
  node-1:
    <<: *node
    command: --cluster-announce-hostname node-1
    volumes: ["node-1:/data"]
  node-2:
    <<: *node
    command: --cluster-announce-hostname node-2
    volumes: ["node-2:/data"]
  node-3:
    <<: *node
    command: --cluster-announce-hostname node-3
    volumes: ["node-3:/data"]
  node-4:
    <<: *node
    command: --cluster-announce-hostname node-4
    volumes: ["node-4:/data"]
  node-5:
    <<: *node
    command: --cluster-announce-hostname node-5
    volumes: ["node-5:/data"]
  node-6:
    <<: *node
    command: --cluster-announce-hostname node-6
    volumes: ["node-6:/data"]
  # Forms the cluster and exits. Once there is one, it changes nothing.
  form:
    <<: *container
    command: form --replicas 1 node-1:6379 node-2:6379 node-3:6379 node-4:6379 node-5:6379 node-6:6379
    depends_on: [node-1, node-2, node-3, node-4, node-5, node-6]
    healthcheck:
      disable: true

volumes:
  node-1:
  node-2:
  node-3:
  node-4:
  node-5:
  node-6:
