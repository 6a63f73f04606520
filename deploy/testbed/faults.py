"""Imposes network faults. Loss and partitions touch only the node's port, so SSH still works."""

import json
import socket
from dataclasses import dataclass

from deploy.testbed.fleet import Fleet
from deploy.testbed.inventory import Machine
from protocols.errors import TrustnodeError

_TABLE = "inet trustnode_faults"
_HANDLE = "7468:"  # tells our queueing discipline from any other

_UNDELAY = (
    f'for link in $(tc qdisc show | sed -n "s/^qdisc netem {_HANDLE} dev \\([^ ]*\\).*/\\1/p"); '
    'do tc qdisc delete dev "$link" root; done'
)
CLEAR = f"nft delete table {_TABLE} 2>/dev/null || true; {_UNDELAY}"


@dataclass(frozen=True)
class Faults:
    delay: float = 0.0  # milliseconds from host to host, give or take a quarter
    loss: float = 0.0  # per cent of datagrams
    cut_off: tuple[Machine, ...] = ()  # the smaller side of a partition


def impose(fleet: Fleet, faults: Faults) -> int:
    """Replaces the faults in force. Returns how many datagrams those had dropped."""

    def change(host: Machine) -> int:
        script = f"nft --json list table {_TABLE} 2>/dev/null || true; nft --file -"
        if host.wirefilter:  # both ends' links delay a datagram
            _tell_wirefilter(host, f"delay {faults.delay / 2:g}+{faults.delay / 8:g}")
        else:
            towards = next(other for other in fleet.inventory.servers if other != host)
            script += f"; {netem(towards.address, faults.delay)}"
        return dropped(fleet.run(host, script, rules(host, faults)))

    return sum(fleet.each(change).values())


def rules(host: Machine, faults: Faults) -> str:
    """A partition names only the smaller side, since nobody knows a NAT's outer address."""
    drops = []
    if faults.cut_off:
        addresses = ", ".join(other.address for other in faults.cut_off)
        family = "ip6" if ":" in addresses else "ip"
        outside = "!= " if host in faults.cut_off else ""
        drops.append(f"{family} saddr {outside}{{ {addresses} }}")
    if faults.loss:
        drops.append(f"numgen random mod 10000 < {round(faults.loss * 100)}")
    lines = [f"add table {_TABLE}", f"delete table {_TABLE}"]
    if drops:
        lines += [
            f"add table {_TABLE}",
            f"add chain {_TABLE} input {{ type filter hook input priority -10; }}",
            *(f"add rule {_TABLE} input udp dport {host.port} {it} counter drop" for it in drops),
        ]
    return "\n".join(lines) + "\n"


def netem(towards: str, delay: float) -> str:
    """Delays all that the interface sends. `add` fails where an operator has set a discipline."""
    if not delay:
        return _UNDELAY
    link = f'$(ip -oneline route get {towards} | sed "s/.* dev \\([^ ]*\\).*/\\1/")'
    add = f"tc qdisc add dev {link} root handle {_HANDLE} netem delay {delay:g}ms {delay / 4:g}ms"
    return f"{_UNDELAY}; {add} || {{ echo netem is needed for delay: try --delay 0 >&2; exit 1; }}"


def dropped(listing: str) -> int:
    entries = json.loads(listing)["nftables"] if listing else []
    steps = [step for entry in entries for step in entry.get("rule", {}).get("expr", [])]
    return sum(step["counter"]["packets"] for step in steps if "counter" in step)


def _tell_wirefilter(host: Machine, command: str) -> None:
    try:
        with socket.socket(socket.AF_UNIX) as console:
            console.settimeout(30)
            console.connect(host.wirefilter)
            console.sendall(f"{command}\n".encode())
            with console.makefile() as answers:
                verdict = next((line for line in answers if line.strip("VDEwf$ ")[:1] == "1"), "")
    except OSError as error:
        raise TrustnodeError(f"{host.name}: its wirefilter does not answer: {error}") from None
    if "1000 Success" not in verdict:
        raise TrustnodeError(f"{host.name}: its wirefilter refused `{command}`: {verdict.strip()}")
