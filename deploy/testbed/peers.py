"""The life of installed peers: start, inspect, upgrade, collect logs, stop and remove."""

import json
import time
from pathlib import Path
from typing import Any

from deploy.testbed.faults import CLEAR
from deploy.testbed.fleet import Fleet
from deploy.testbed.inventory import Host, Inventory
from deploy.testbed.release import (
    COMMAND,
    CURRENT,
    DATA,
    HOME,
    SETTINGS,
    UNIT,
    install,
    release_name,
)
from protocols.errors import TrustnodeError
from trustnode.api import ADDRESS_FILE
from trustnode.cli.output import note

WORKLOAD = "trustnode-workload"

_INSTALLED = f"test -e {CURRENT} || {{ echo trustnode is not installed >&2; exit 1; }}"
_PATIENCE = 300.0  # seconds for a node to join
_BEFORE = f"{HOME}/before-upgrade.tar"


def inspect(fleet: Fleet, host: Host) -> dict[str, Any]:
    """`trustnode status`, and the installed release."""
    script = f"{_INSTALLED}; readlink {CURRENT}; {COMMAND} status --json --data-dir {DATA}"
    release, _, status = fleet.run(host, script, timeout=200).partition("\n")
    return {"release": Path(release).name, **json.loads(status)}


def start(inventory: Inventory, fleet: Fleet) -> None:
    """Now and at each boot. Returns when all have joined."""
    fleet.each(lambda host: fleet.run(host, f"{_INSTALLED}; systemctl enable --now trustnode"))
    fleet.each(lambda host: _await_joined(inventory, fleet, host))


def stop(fleet: Fleet) -> None:
    fleet.each(lambda host: fleet.run(host, f"{_INSTALLED}; systemctl disable --now trustnode"))


def upgrade(inventory: Inventory, fleet: Fleet, wheel: Path) -> None:
    """One host at a time. One that does not join again gets back what it had, and that ends it."""
    for host in fleet.hosts:
        fleet.run(host, f"{_INSTALLED}; umask 077; tar -cPf {_BEFORE} {CURRENT} {SETTINGS} {UNIT}")
        running = fleet.run(host, "systemctl is-active trustnode || true") != "inactive"
        restart = "systemctl daemon-reload" + "; systemctl restart trustnode" * running
        try:
            install(inventory, [host], wheel)
            fleet.run(host, restart)
            if running:
                _await_joined(inventory, fleet, host)
        except TrustnodeError as error:
            fleet.run(host, f"tar -xPf {_BEFORE}; rm {_BEFORE}; {restart}")
            if running:
                fleet.attempt(lambda host: _await_joined(inventory, fleet, host), [host])
            raise TrustnodeError(
                f"{error}. {host.name} is back on its former release, and the upgrade has stopped"
            ) from None
        others = f"find {HOME}/releases -mindepth 1 -maxdepth 1 ! -path $(readlink {CURRENT})"
        fleet.run(host, f"{others} -exec rm -r {{}} +; rm {_BEFORE}")
        note(f"{host.name} {'runs' if running else 'is stopped, and has'} {release_name(wheel)}.")


def collect_logs(fleet: Fleet, directory: Path) -> None:
    def collect(host: Host) -> None:
        journal = fleet.run(host, "journalctl --unit trustnode --no-pager --output short-iso")
        (directory / f"{host.name}.log").write_text(journal + "\n")

    directory.mkdir(parents=True, exist_ok=True)
    fleet.each(collect)


def remove(fleet: Fleet, purge: bool) -> None:
    """The identity and the store stay, unless `purge`."""
    script = f"""{CLEAR}
        systemctl stop {WORKLOAD} 2>/dev/null || true
        if test -e {UNIT}; then systemctl disable --now trustnode; fi
        rm -rf {HOME} {COMMAND} {UNIT} {Path(SETTINGS).parent}
        systemctl daemon-reload"""
    if purge:
        script += f"; rm -rf {DATA}; if id trustnode; then userdel trustnode; fi"
    fleet.each(lambda host: fleet.run(host, script))


def _await_joined(inventory: Inventory, fleet: Fleet, host: Host) -> None:
    """Until the API is up it asks only the shell, which takes no CPU from a starting node."""
    deadline = time.monotonic() + _PATIENCE
    trouble = f"{host.name} is still starting"
    while time.monotonic() < deadline:
        time.sleep(2)
        state = fleet.run(host, f"systemctl is-active trustnode && ls {DATA} || true").split()
        if state[0] != "active":
            last = "journalctl --quiet --identifier trustnode --output cat --lines 1"
            raise TrustnodeError(f"{host.name} fails: {fleet.run(host, last)}")
        if ADDRESS_FILE not in state:
            continue
        try:
            status = inspect(fleet, host)
        except TrustnodeError as error:  # the file is from before a crash
            trouble = str(error)
            continue
        if status["peers"] or inventory.servers == [host]:
            return
        trouble = f"{host.name} has not joined: {status['problem']}"
    raise TrustnodeError(trouble)
