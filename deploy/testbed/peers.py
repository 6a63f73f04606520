"""Starts, inspects and upgrades the installed peers."""

import json
import time
from pathlib import Path
from typing import Any

from deploy.testbed.fleet import Fleet, summary
from deploy.testbed.inventory import Machine
from deploy.testbed.release import COMMAND, CURRENT, DATA, HOME, PYTHON, SETTINGS, UNIT, Release
from protocols.errors import InvalidInput, TrustnodeError
from trustnode.cli.output import note

WORKLOAD = "trustnode-workload"
STOP_WORKLOAD = f"systemctl stop {WORKLOAD} 2>/dev/null || true"

_PATIENCE = 300.0  # seconds for a node to join
INSTALLED = f"test -e {CURRENT} || {{ echo trustnode is not installed >&2; exit 1; }}"
_STATE = "systemctl is-active trustnode || true"
_BEFORE = f"{HOME}/before-upgrade.tar"
_PRINT_WIRE = "-Ic 'from protocols.wire.packets import VERSION; print(VERSION)'"
# After an `install`, the release that runs is not the current one.
_WIRE_IN_USE = f"""
python=$(head -zn1 /proc/$(systemctl show -P MainPID trustnode)/cmdline | tr -d '\\0')
${{python:-{PYTHON}}} {_PRINT_WIRE} || echo unknown
"""


def inspect(fleet: Fleet, host: Machine) -> dict[str, Any]:
    """Returns what `trustnode status` says, and the installed release."""
    script = f"{INSTALLED}; readlink {CURRENT}; {COMMAND} status --json --data-dir {DATA}"
    release, _, status = fleet.run(host, script).partition("\n")
    return {"release": Path(release).name, **json.loads(status)}


def start(fleet: Fleet) -> dict[Machine, str]:
    """Starts the peers now and at each boot, and returns their IDs once all have joined."""
    fleet.run_all(f"{INSTALLED}; systemctl enable --now trustnode")
    return fleet.each(lambda host: _wait_for_node(fleet, host))


def upgrade(fleet: Fleet, release: Release) -> None:
    """Upgrades one host at a time, after all those together whose wire version changes.

    Nodes of different wire versions do not talk, so the first could never rejoin the others.
    """
    in_use = fleet.run_all(INSTALLED + _WIRE_IN_USE)
    fleet.apply(fleet.hosts[:1], release.build)
    wire = fleet.run(fleet.hosts[0], f"{release.directory}/bin/python {_PRINT_WIRE}")
    if together := [host for host in fleet.hosts if in_use[host] != wire]:
        others = [host for host in fleet.inventory.hosts if host not in fleet.hosts]
        left_out, _ = fleet.attempt(lambda host: fleet.run(host, INSTALLED + _WIRE_IN_USE), others)
        reason = f"The release speaks wire version {wire}, which cannot talk to any other"
        if set(left_out.values()) - {wire}:
            raise InvalidInput(f"{reason}, so the whole group must upgrade: leave out --only")
        note(f"{reason}. So {len(together)} hosts stop, upgrade and start together.")
        _upgrade_together(fleet, together, release)
    for host in fleet.hosts:
        if host not in together:
            _upgrade_together(fleet, [host], release)


def collect_logs(fleet: Fleet, directory: Path) -> None:
    def collect(host: Machine) -> None:
        journal = fleet.run(host, "journalctl --unit trustnode --no-pager --output short-iso")
        (directory / f"{host.name}.log").write_text(journal + "\n")

    directory.mkdir(parents=True, exist_ok=True)
    fleet.each(collect)


def _upgrade_together(fleet: Fleet, hosts: list[Machine], release: Release) -> None:
    """A host that does not join again gets its former release back, and that ends the upgrade.

    No store is ever rolled back, since it may hold ratings that were acknowledged meanwhile.
    """
    fleet.apply(hosts, release.build)
    save = f"umask 077; tar -cPf {_BEFORE} {CURRENT} {SETTINGS} {UNIT}"
    states = fleet.run_all(f"{save}; {_STATE}", hosts)

    def restart(host: Machine) -> None:
        if states[host] != "inactive":
            fleet.run(host, "systemctl restart trustnode")
            _wait_for_node(fleet, host)
        others = f"find {HOME}/releases -mindepth 1 -maxdepth 1 ! -path {release.directory}"
        fleet.run(host, f"{others} -exec rm -r {{}} +; rm {_BEFORE}")
        note(f"{host.name} has {release.name}{', and is stopped' * (states[host] == 'inactive')}.")

    def roll_back(host: Machine) -> None:
        fleet.run(host, f"tar -xPf {_BEFORE}; rm {_BEFORE}; systemctl daemon-reload")
        note(f"{host.name} is back on its former release.")
        if states[host] != "inactive":
            fleet.run(host, "systemctl restart trustnode")
            _wait_for_node(fleet, host, with_peers=False)

    try:
        fleet.apply(hosts, release.activate)
        fleet.run_all("systemctl stop trustnode", hosts)
        _, errors = fleet.attempt(restart, hosts)
    except TrustnodeError as error:
        errors = dict.fromkeys(hosts, str(error))
    if errors:
        _, further = fleet.attempt(roll_back, list(errors))
        then = f" With the former release, {summary(further)}." if further else ""
        raise TrustnodeError(
            f"{summary(errors)}.{then} The upgrade has stopped; repeat it to go on"
        )


def _wait_for_node(fleet: Fleet, host: Machine, with_peers: bool = True) -> str:
    """Returns the node's ID once it answers. Raises TrustnodeError as soon as it has ended."""
    deadline = time.monotonic() + _PATIENCE
    while fleet.run(host, _STATE) == "active":
        try:
            status = inspect(fleet, host)
            if status["peers"] or not with_peers or fleet.inventory.servers == [host]:
                return str(status["id"])
            raise TrustnodeError(f"{host.name} has not joined: {status['problem']}")
        except TrustnodeError:
            if time.monotonic() > deadline:
                raise
        time.sleep(1)
    last = "journalctl --quiet --identifier trustnode --output cat --lines 1"
    raise TrustnodeError(f"{host.name} fails: {fleet.run(host, last)}")
