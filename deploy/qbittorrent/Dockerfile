# Debian's qBittorrent. Any Debian-like image with Python will do.
ARG BASE_IMAGE=python:3.11-slim
FROM ${BASE_IMAGE}

RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends qbittorrent-nox \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 1000 --user-group --create-home qbittorrent \
 && install -d -o qbittorrent -g qbittorrent /config /downloads
COPY --chown=qbittorrent start.py /opt/start.py
USER qbittorrent
CMD ["python3", "/opt/start.py"]
