# A home's machine: systemd with users' sessions, a Transmission, and trustnode's dependencies.
FROM trustnode-testbed-host

RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
    libpam-systemd polkitd transmission-daemon \
 && python3 -m pip install --break-system-packages --quiet -r /srv/needs.txt \
 && systemctl disable ssh

CMD umount --recursive /sys/fs/cgroup && mount -t cgroup2 cgroup2 /sys/fs/cgroup \
 && exec /lib/systemd/systemd
