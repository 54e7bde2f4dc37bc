# Two gateways behind HAProxy, on the node's machine. docs/operations.md goes through it.
#
# .env must set HL_DIR (the node's hl folder) and NODE_USER (its owner, as UID:GID).
# If the node runs in a container, NODE_HL_DIR is that folder as the node sees it: see compose.node.yaml.
# Everything is on the host's network, where the node's /info is, and only HAProxy is open to other machines.

name: hypergate

x-hypergate: &hypergate
  image: hypergate
  pull_policy: never
  user: ${NODE_USER:?set NODE_USER to the UID:GID that the node runs as}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-gateway: &gateway
  <<: *hypergate
  network_mode: host
  restart: unless-stopped
  # The drain takes 5 s, and closing the clients up to 2 s.
  stop_grace_period: 15s
  ulimits: { nofile: 65536 }
  volumes:
    - ${HL_DIR:?set HL_DIR to the hl folder of the node}/data:/hl/data:ro
    - ${HL_DIR}/snapshots:/hl/snapshots
    # A folder, since a mounted file would not follow its replacement. Usage is written there too.
    - ./keys:/keys

x-settings: &settings
  HYPERGATE_NODE_DIR: /hl/data
  HYPERGATE_NODE_INFO: http://127.0.0.1:3001/info
  HYPERGATE_KEYS_FILE: /keys/keys.toml
  HYPERGATE_UPSTREAM: ${UPSTREAM:-}
  HYPERGATE_TRUSTED_PROXY: 127.0.0.1
  HYPERGATE_LOG_FORMAT: json

services:
  gateway-1:
    <<: *gateway
    build: ..
    environment:
      <<: *settings
      HYPERGATE_LISTEN: 127.0.0.1:8001
      HYPERGATE_ADMIN_LISTEN: 127.0.0.1:9181
      HYPERGATE_SNAPSHOT_PATH: /hl/snapshots/gateway-1.json
      HYPERGATE_NODE_SNAPSHOT_PATH: ${NODE_HL_DIR:-${HL_DIR}}/snapshots/gateway-1.json

  gateway-2:
    <<: *gateway
    environment:
      <<: *settings
      HYPERGATE_LISTEN: 127.0.0.1:8002
      HYPERGATE_ADMIN_LISTEN: 127.0.0.1:9182
      HYPERGATE_SNAPSHOT_PATH: /hl/snapshots/gateway-2.json
      HYPERGATE_NODE_SNAPSHOT_PATH: ${NODE_HL_DIR:-${HL_DIR}}/snapshots/gateway-2.json

  haproxy:
    image: haproxy:3.2-alpine
    network_mode: host
    restart: unless-stopped
    ulimits: { nofile: 131072 }
    volumes:
      - ./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro

  # docker compose run --rm keys add alice
  keys:
    <<: *hypergate
    profiles: [tools]
    network_mode: none
    entrypoint: [hypergate, keys, --keys-file, /keys/keys.toml]
    volumes:
      - ./keys:/keys
