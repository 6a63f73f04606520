"""Makes a testbed on this machine: containers with systemd and sshd, on a switch of their own.

SSH comes in over an internal Docker network. The peers talk over a second link, which passes a
wirefilter for delay. That switch and the NAT router are namespaces with no way out.
"""

import hashlib
import os
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import tomlkit

from deploy.testbed import ROOT
from deploy.testbed.programs import execute
from protocols.errors import InvalidInput, TrustnodeError
from trustnode.cli.output import note

BASE_IMAGE = "debian:bookworm-slim"
INVENTORY = "inventory.toml"

_IMAGE = "trustnode-testbed-host"
_PROGRAMS = ("docker", "ip", "nft", "nsenter", "ssh-keygen", "vde_switch", "wirefilter")
_ROUTER = 254  # its number on both of its networks


def build_image(base_image: str) -> None:
    recipe = f"--file={ROOT}/deploy/testbed/host.Dockerfile", f"--build-arg=BASE_IMAGE={base_image}"
    execute("docker", "build", *recipe, "--force-rm", f"--tag={_IMAGE}", ROOT)


class LocalTestbed:
    """A LocalTestbed is known by its directory, which holds its inventory and SSH key."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory.resolve()
        self._name = f"trustnode-{hashlib.sha256(bytes(self.directory)).hexdigest()[:8]}"
        self._switch = f"{self._name}-switch"
        self._nat = f"{self._name}-nat"
        self._sockets = Path("/run", self._name)

    def up(self, hosts: int, ipv6: bool, base_image: str) -> Path:
        """Makes the hosts, the last of them a client behind NAT. Returns the inventory's path."""
        if missing := [program for program in _PROGRAMS if not shutil.which(program)]:
            raise TrustnodeError(f"a local testbed needs {', '.join(missing)}")
        if os.geteuid():
            raise TrustnodeError("a local testbed needs root, to make network namespaces")
        if self._sockets.exists():
            raise InvalidInput(f"{self.directory} has a testbed already; `down` removes it")
        if self.directory.exists() and any(self.directory.iterdir()):
            raise InvalidInput(f"{self.directory} is not empty")
        note("Building the hosts' image.")
        build_image(base_image)
        note(f"Starting {hosts} hosts.")
        try:
            self._build(hosts, ipv6)
        except BaseException:
            self.down()
            raise
        return self.directory / INVENTORY

    def down(self) -> None:
        ours = f"--filter=label=trustnode.testbed={self._name}"
        containers = execute("docker", "ps", "--all", "--quiet", ours).split()
        if not (containers or self._sockets.exists()):
            raise InvalidInput(f"{self.directory} has no testbed")
        if containers:
            execute("docker", "rm", "--force", "--volumes", *containers)
        for network in execute("docker", "network", "ls", "--quiet", ours).split():
            execute("docker", "network", "rm", network)
        for namespace in (self._switch, self._nat):
            if Path("/run/netns", namespace).exists():
                for process in execute("ip", "netns", "pids", namespace).split():
                    with suppress(ProcessLookupError):
                        os.kill(int(process), signal.SIGKILL)
                execute("ip", "netns", "delete", namespace)
        shutil.rmtree(self._sockets, ignore_errors=True)
        for name in (INVENTORY, "key", "key.pub", "known_hosts"):
            (self.directory / name).unlink(missing_ok=True)
        with suppress(OSError):
            self.directory.rmdir()

    def _build(self, hosts: int, ipv6: bool) -> None:
        self._sockets.mkdir(mode=0o700)
        self.directory.mkdir(parents=True, exist_ok=True)
        execute("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.directory / "key")
        label = f"--label=trustnode.testbed={self._name}"
        execute("docker", "network", "create", "--internal", label, self._name)
        outer = "fd77::" if ipv6 else "10.77.0."
        inner = "fd78::" if ipv6 else "10.78.0."
        self._make_switch(outer, inner)
        login = {"ssh_user": "admin", "ssh_key": "key", "known_hosts": "known_hosts"}
        tables: dict[str, dict[str, object]] = {}
        for number in range(1, hosts + 1):
            client = number == hosts
            name = "client" if client else f"host{number:02}"
            address = f"{inner if client else outer}{number}"
            process, ssh_host = self._start_host(name, label)
            self._wire(name, process, "inner" if client else "outer")
            route = f"route add {_on_link(outer + '0')} via {inner}{_ROUTER}\n" * client
            setup = _bring_up("peers", address) + route
            execute("nsenter", "--target", process, "--net", "ip", "-batch", "-", stdin=setup)
            place = {"client": True} if client else {"address": address}
            wirefilter = f"{self._sockets}/{name}.wire"
            tables[name] = {"ssh_host": ssh_host, **place, "wirefilter": wirefilter}
        known = (f"{table['ssh_host']} {self._host_key(name)}\n" for name, table in tables.items())
        (self.directory / "known_hosts").write_text("".join(known))
        (self.directory / INVENTORY).write_text(tomlkit.dumps({"defaults": login, "hosts": tables}))

    def _make_switch(self, outer: str, inner: str) -> None:
        for namespace in (self._switch, self._nat):
            execute("ip", "netns", "add", namespace)
        for bridge, prefix in (("outer", outer), ("inner", inner)):
            _ip(
                self._switch,
                f"link add {bridge} up type bridge mcast_snooping 0\n"
                f"link add nat-{bridge} up master {bridge} type veth "
                f"peer name {bridge} netns {self._nat}\n",
            )
            _ip(self._nat, _bring_up(bridge, f"{prefix}{_ROUTER}"))
        router = "ip", "netns", "exec", self._nat
        forwarding = "ipv6/conf/all/forwarding" if ":" in outer else "ipv4/ip_forward"
        execute(*router, "tee", f"/proc/sys/net/{forwarding}", stdin="1")
        execute(*router, "nft", "--file", "-", stdin=_NAT_RULES)

    def _start_host(self, name: str, label: str) -> tuple[str, str]:
        """Returns the ID of the container's first process, and the address of its sshd."""
        container = execute(
            *("docker", "run", "--detach", label, f"--name={self._name}-{name}"),
            *(f"--hostname={name}", f"--network={self._name}", "--cgroupns=private"),
            *("--cap-add=SYS_ADMIN", "--cap-add=NET_ADMIN", "--security-opt=apparmor=unconfined"),
            *("--sysctl=net.ipv6.conf.default.disable_ipv6=0", "--tmpfs=/run", "--tmpfs=/tmp:exec"),
            *("--volume=/opt", "--volume=/var/lib", "--volume=/var/log"),
            f"--env=SSH_KEY={(self.directory / 'key.pub').read_text().strip()}",
            _IMAGE,
        )
        facts = "{{.State.Pid}} {{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}"
        process, _, address = execute("docker", "inspect", "-f", facts, container).partition(" ")
        return process, address

    def _wire(self, name: str, process: str, bridge: str) -> None:
        """Links host, its own bridge, tap A, wirefilter, tap B and the network's bridge in turn."""
        _ip(
            self._switch,
            f"link add {name}-br up type bridge mcast_snooping 0\n"
            f"link add {name} up master {name}-br type veth peer name peers netns {process}\n"
            f"tuntap add {name}-a mode tap\nlink set {name}-a up master {name}-br\n"
            f"tuntap add {name}-b mode tap\nlink set {name}-b up master {bridge}\n",
        )
        hub = self._sockets / name
        for script in (
            f"vde_switch --daemon --hub --tap {name}-a --sock {hub}",
            f"setsid -f sh -c 'sleep infinity | wirefilter -N -M {hub}.wire -v {hub}:tap://{name}-b'",
        ):
            logged = f"{script} </dev/null >>{hub}.log 2>&1 || {{ cat {hub}.log; exit 1; }}"
            execute("ip", "netns", "exec", self._switch, "sh", "-c", logged)

    def _host_key(self, name: str) -> str:
        """Returns the host's public key, once its sshd is up."""
        is_up = "systemctl --quiet is-active ssh && test ! -e /run/nologin"
        wait = f"timeout 120 sh -c 'until {is_up}; do sleep 0.5; done' 2>/dev/null"
        fail = "{ echo the host did not boot: systemd needs cgroup namespaces; exit 1; }"
        script = f"{wait} || {fail}; cat /etc/ssh/ssh_host_ed25519_key.pub"
        return execute("docker", "exec", f"{self._name}-{name}", "sh", "-c", script)


# The strictest kind: a new outer port for each destination, and nothing unasked comes in.
_NAT_RULES = """table inet nat {
    chain outward { type nat hook postrouting priority srcnat; oifname "outer" masquerade random; }
    chain inward { type filter hook forward priority filter; iifname "outer" ct state new drop; }
}"""


def _ip(namespace: str, commands: str) -> None:
    execute("ip", "-netns", namespace, "-batch", "-", stdin=commands)


def _on_link(address: str) -> str:
    return f"{address}/{64 if ':' in address else 24}"


def _bring_up(link: str, address: str) -> str:
    at_once = " nodad" * (":" in address)
    return f"address add {_on_link(address)} dev {link}{at_once}\nlink set {link} up\n"
