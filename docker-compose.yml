# A small network with a made-up market. See docs/deploying.md.
x-settings: &settings
  TRUSTNODE_DATA_DIR: /tmp/node  # a link to this container's own directory in /data
  TRUSTNODE_NETWORK: ${TRUSTNODE_NETWORK:-compose}
  TRUSTNODE_NETWORK_KEY: ${TRUSTNODE_NETWORK_KEY:-}
  TRUSTNODE_IDENTITY_WORK: ${TRUSTNODE_IDENTITY_WORK:-14}
  TRUSTNODE_LOG_FORMAT: ${TRUSTNODE_LOG_FORMAT:-text}
  DEALINGS: ${DEALINGS:-200}

x-node: &node
  image: ${COMPOSE_PROJECT_NAME:-trustnode}-node  # built once, by the bootstrap service
  pull_policy: never
  command: [python3, /opt/trustnode/replica.py]
  volumes: [data:/data]
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  bootstrap:
    <<: *node
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}
    environment:
      <<: *settings
      TRUSTNODE_BOOTSTRAP: peer:7468  # finds the peers again when it has a new address
      TRUSTNODE_API: 0.0.0.0:7469
    ports: ["127.0.0.1:${PAGE_PORT:-7469}:7469"]

  peer:
    <<: *node
    depends_on: [bootstrap]
    environment:
      <<: *settings
      TRUSTNODE_BOOTSTRAP: bootstrap:7468 peer:7468
    deploy:
      replicas: 8

volumes:
  data:
