# Two publishers, three NATS servers and two gateways. docs/scaling.md goes through it.
#
# It is in one file to show how the parts meet. In production each publisher runs on its node's machine, and each
# server and gateway on a machine of its own.
#
# .env must set HL_DIR_1 and HL_DIR_2 (the nodes' hl folders), NODE_INFO_1 and NODE_INFO_2 (their /info, as a container
# reaches it), NODE_USER (their owner, as UID:GID) and NATS_PASSWORD (letters and digits, beginning with a letter).
# If the nodes run in containers, NODE_HL_DIR is the hl folder as they see it. For the official image it is
# /home/hluser/hl, and NODE_USER is 10000:10000.

name: hypergate-nats

x-nats: &nats
  image: nats:2.11-alpine
  command: [nats-server, --config, /etc/nats/nats.conf]
  restart: unless-stopped

x-hypergate: &hypergate
  image: hypergate
  pull_policy: never
  restart: unless-stopped
  user: ${NODE_USER:?set NODE_USER to the UID:GID that the nodes run as}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-settings: &settings
  # A login in one URL counts for all.
  HYPERGATE_NATS: nats://hypergate:${NATS_PASSWORD:?set NATS_PASSWORD}@nats-1,nats://nats-2,nats://nats-3
  HYPERGATE_LOG_FORMAT: json

x-publisher-settings: &publisher-settings
  <<: *settings
  HYPERGATE_NATS_REPLICAS: 3
  HYPERGATE_NODE_DIR: /hl/data
  HYPERGATE_SNAPSHOT_PATH: /hl/snapshots/publisher.json

x-gateway: &gateway
  <<: *hypergate
  stop_grace_period: 15s
  ulimits: { nofile: 65536 }
  volumes: ["./keys:/keys"]
  environment:
    <<: *settings
    HYPERGATE_KEYS_FILE: /keys/keys.toml
    HYPERGATE_UPSTREAM: ${UPSTREAM:-}

services:
  nats-1:
    <<: *nats
    environment: { SERVER_NAME: nats-1, NATS_PASSWORD: "${NATS_PASSWORD}" }
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-1:/data"]

  nats-2:
    <<: *nats
    environment: { SERVER_NAME: nats-2, NATS_PASSWORD: "${NATS_PASSWORD}" }
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-2:/data"]

  nats-3:
    <<: *nats
    environment: { SERVER_NAME: nats-3, NATS_PASSWORD: "${NATS_PASSWORD}" }
    volumes: ["./nats.conf:/etc/nats/nats.conf:ro", "nats-3:/data"]

  publisher-1:
    <<: *hypergate
    build: ..
    command: [publish]
    volumes: ["${HL_DIR_1:?set HL_DIR_1}/data:/hl/data:ro", "${HL_DIR_1}/snapshots:/hl/snapshots"]
    environment:
      <<: *publisher-settings
      HYPERGATE_NODE_INFO: ${NODE_INFO_1:?set NODE_INFO_1}
      HYPERGATE_NODE_SNAPSHOT_PATH: ${NODE_HL_DIR:-${HL_DIR_1}}/snapshots/publisher.json

  publisher-2:
    <<: *hypergate
    command: [publish]
    volumes: ["${HL_DIR_2:?set HL_DIR_2}/data:/hl/data:ro", "${HL_DIR_2}/snapshots:/hl/snapshots"]
    environment:
      <<: *publisher-settings
      HYPERGATE_NODE_INFO: ${NODE_INFO_2:?set NODE_INFO_2}
      HYPERGATE_NODE_SNAPSHOT_PATH: ${NODE_HL_DIR:-${HL_DIR_2}}/snapshots/publisher.json

  # On the ports where haproxy.cfg expects them.
  gateway-1:
    <<: *gateway
    ports: ["127.0.0.1:8001:8000"]

  gateway-2:
    <<: *gateway
    ports: ["127.0.0.1:8002:8000"]

  haproxy:
    image: haproxy:3.2-alpine
    network_mode: host
    restart: unless-stopped
    ulimits: { nofile: 131072 }
    volumes: ["./haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]

volumes: { nats-1: {}, nats-2: {}, nats-3: {} }
