# Additions to the node's own docker-compose.yml, so that compose.yaml can follow it. In the node's repository:
#
#   sudo install -d -o 10000 -g 10000 /srv/hl/data /srv/hl/snapshots
#   HL_DIR=/srv/hl docker compose -f docker-compose.yml -f PATH/TO/compose.node.yaml up -d
#
# Then set HL_DIR=/srv/hl, NODE_HL_DIR=/home/hluser/hl and NODE_USER=10000:10000 in this folder's .env, and give that
# user the keys folder. The node's Dockerfile builds for testnet until you change its URLs and its chain.

# The node's own file keeps the data in a named volume. This takes its place, and starts empty.
x-data: &data ${HL_DIR:?set HL_DIR to a folder for the node}/data:/home/hluser/hl/data

services:
  node:
    # They follow the image's entrypoint, which has the node write nothing that a gateway reads.
    command:
      - --write-raw-book-diffs
      - --write-order-statuses
      - --write-fills
      - --write-misc-events
      - --batch-by-block
      - --disable-output-file-buffering
      - --serve-info
    ports:
      # Whoever reaches this port can make the node write any file.
      - 127.0.0.1:3001:3001
    volumes:
      - *data
      - ${HL_DIR}/snapshots:/home/hluser/hl/snapshots

  pruner:
    volumes:
      - *data
