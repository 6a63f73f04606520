# qBittorrent, with a node that watches it. See docs/guide.md.
x-base: &base
  BASE_IMAGE: ${BASE_IMAGE:-python:3.11-slim}

services:
  # To watch a qBittorrent that you already have, copy this service into its compose file.
  trustnode:
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
      args: *base
    environment:
      TRUSTNODE_WATCH: qbittorrent http://qbittorrent:${WEB_PORT:-8080}
      TRUSTNODE_WATCH_USER: admin
      TRUSTNODE_WATCH_PASSWORD: ${QBITTORRENT_PASSWORD:?put QBITTORRENT_PASSWORD in .env}
      TRUSTNODE_API: 0.0.0.0:7469
    ports:
      - 127.0.0.1:${PAGE_PORT:-7469}:7469
      - ${NODE_PORT:-7468}:7468/udp  # for other members, if you forward it at your router
    volumes: [node:/data]
    init: true
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  qbittorrent:
    build:
      context: .
      args: *base
    environment:
      PASSWORD: ${QBITTORRENT_PASSWORD}
      WEB_PORT: ${WEB_PORT:-8080}  # the same inside and outside, or qBittorrent turns browsers away
      PEER_PORT: ${PEER_PORT:-6881}
    ports:
      - 127.0.0.1:${WEB_PORT:-8080}:${WEB_PORT:-8080}
      - ${PEER_PORT:-6881}:${PEER_PORT:-6881}
      - ${PEER_PORT:-6881}:${PEER_PORT:-6881}/udp
    volumes: [qbittorrent:/config, downloads:/downloads]
    init: true
    restart: unless-stopped
    stop_grace_period: 1m
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  node:
  qbittorrent:
  downloads:
