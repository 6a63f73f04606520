# A host of the local testbed: Debian with systemd and sshd, and no trustnode.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}

RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
    ca-certificates dbus iproute2 nftables openssh-server python3-pip sudo systemd \
 && rm -rf /var/lib/apt/lists/* /etc/ssh/ssh_host_* \
 && : > /etc/machine-id \
 && systemctl mask systemd-sysctl systemd-binfmt systemd-modules-load systemd-pstore getty.target \
    apt-daily.timer apt-daily-upgrade.timer fstrim.timer \
 && useradd --create-home admin \
 && echo 'admin ALL=(ALL) NOPASSWD: ALL' > /etc/sudoers.d/admin

# These hosts have no way out of the machine, so pip finds the dependencies here.
COPY pyproject.toml constraints.txt /srv/
RUN cd /srv \
 && python3 -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' > needs.txt \
 && python3 -m pip wheel --no-cache-dir -c constraints.txt -r needs.txt --wheel-dir wheels \
 && printf '[global]\nno-index = true\nfind-links = /srv/wheels\n' > /etc/pip.conf

ENV container=docker
STOPSIGNAL SIGRTMIN+3
# systemd needs a control group that it may write to: the container's own, mounted anew.
CMD install -d /home/admin/.ssh && echo "$SSH_KEY" > /home/admin/.ssh/authorized_keys \
 && ssh-keygen -q -t ed25519 -N '' -f /etc/ssh/ssh_host_ed25519_key \
 && umount --recursive /sys/fs/cgroup && mount -t cgroup2 cgroup2 /sys/fs/cgroup \
 && exec /lib/systemd/systemd
