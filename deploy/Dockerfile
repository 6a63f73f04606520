# Any Debian-like image with Python 3.11 or later, and its venv module, will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
COPY . /src
# With libtorrent, for `invite --anywhere`: from a container, UPnP cannot reach the router.
RUN python3 -m venv /opt/trustnode \
 && /opt/trustnode/bin/pip install --no-cache-dir -c /src/constraints.txt '/src[bittorrent]' \
 && /opt/trustnode/bin/pip uninstall --yes pip setuptools \
 && install -m 644 /src/deploy/replica.py /opt/trustnode/replica.py

FROM ${BASE_IMAGE}
RUN useradd --uid 7468 --user-group --no-create-home --shell /usr/sbin/nologin trustnode \
 && install -d -o trustnode -g trustnode -m 700 /data
COPY --from=build /opt/trustnode /opt/trustnode
ENV PATH=/opt/trustnode/bin:$PATH TRUSTNODE_DATA_DIR=/data
USER 7468:7468
VOLUME /data
WORKDIR /data
EXPOSE 7468/udp
HEALTHCHECK --interval=30s --timeout=20s --start-period=60s CMD ["trustnode", "health"]
CMD ["trustnode", "run"]
