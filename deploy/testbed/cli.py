"""Defines the testbed's commands."""

import logging
import signal
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from deploy.testbed import peers
from deploy.testbed.experiment import MIN_SERVERS, Plan, run_experiment
from deploy.testbed.faults import CLEAR
from deploy.testbed.findings import as_markdown
from deploy.testbed.fleet import Fleet
from deploy.testbed.inventory import read_inventory
from deploy.testbed.local import BASE_IMAGE, LocalTestbed
from deploy.testbed.release import COMMAND, DATA, HOME, SETTINGS, UNIT, Release, wheel_of
from protocols.errors import InvalidInput
from trustnode.cli import run_app
from trustnode.cli.flags import Commands, Flags
from trustnode.cli.options import Encoding, Json
from trustnode.cli.output import note, plain, print_json, print_table

app = Commands(help="Run trustnode on the SSH hosts of an inventory.")
cleanup = ExitStack()  # of whatever the command opens

File = Annotated[Path | None, typer.Argument(metavar="INVENTORY")]
Only = Annotated[list[str] | None, typer.Option(metavar="HOST", help="Just this one. Repeatable.")]
Wheel = Annotated[Path | None, typer.Option(metavar="FILE", show_default="built from here")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the files go.")]
Ipv6 = Annotated[bool, typer.Option("--ipv6", help="Local peers talk over IPv6 alone.")]
BaseImage = Annotated[str, typer.Option(metavar="IMAGE", help="The local hosts' Debian.")]
Purge = Annotated[bool, typer.Option("--purge", help="Delete identity and store too.")]

_MAX_LOCAL = 200  # they share one /24
_COLUMNS = ("release", "address", "peers", "statements", "outbox", "problem")


def _connect(file: Path | None, encoding: str | None, only: list[str] | None = None) -> Fleet:
    if file is None:
        raise typer.BadParameter("name the inventory")
    return cleanup.enter_context(Fleet(read_inventory(file, encoding), only))


Hosts = Annotated[Fleet, Flags(_connect, {"file": File, "only": Only, "encoding": Encoding})]


@app.command()
def install(fleet: Hosts, wheel: Wheel = None) -> None:
    """Install the release, its settings and the systemd unit. Restarts nothing."""
    release = Release(cleanup.enter_context(wheel_of(wheel)), fleet.inventory)
    fleet.apply(fleet.hosts, release.build, release.activate)
    note(f"Installed {release.name}.")


@app.command()
def start(fleet: Hosts) -> None:
    """Start the peers, now and at boot, and wait until they have joined."""
    peers.start(fleet)


@app.command()
def status(fleet: Hosts, as_json: Json = False) -> None:
    """Show every peer. Fails if one has a problem."""
    answers, errors = fleet.attempt(lambda host: peers.inspect(fleet, host))
    found = {host.name: answers.get(host) or {"problem": errors[host]} for host in fleet.hosts}
    if as_json:
        print_json(found)
    else:
        rows = [[name, *map(it.get, _COLUMNS)] for name, it in found.items()]
        print_table(["host", *_COLUMNS], [["" if c is None else plain(c) for c in r] for r in rows])
    raise typer.Exit(int(any(it["problem"] for it in found.values())))


@app.command()
def upgrade(fleet: Hosts, wheel: Wheel = None) -> None:
    """Upgrade one host at a time, or all together if the wire changes. Rolls back what fails."""
    peers.upgrade(fleet, Release(cleanup.enter_context(wheel_of(wheel)), fleet.inventory))


@app.command()
def logs(fleet: Hosts, directory: Out = Path("results/logs")) -> None:
    """Save each peer's journal as HOST.log."""
    peers.collect_logs(fleet, directory)
    print(directory)


@app.command()
def stop(fleet: Hosts) -> None:
    """Stop the peers, also after a reboot."""
    fleet.run_all(f"{peers.INSTALLED}; systemctl disable --now trustnode")


@app.command()
def remove(fleet: Hosts, purge: Purge = False) -> None:
    """Stop and uninstall the peers."""
    script = f"""{CLEAR}; {peers.STOP_WORKLOAD}
        if test -e {UNIT}; then systemctl disable --now trustnode; fi
        rm -rf {HOME} {COMMAND} {UNIT} {Path(SETTINGS).parent}
        systemctl daemon-reload"""
    if purge:
        script += f"; rm -rf {DATA}; if id trustnode; then userdel trustnode; fi"
    fleet.run_all(script)


@app.command()
def experiment(
    file: File = None,
    encoding: Encoding = None,
    local: Annotated[
        int | None,
        typer.Option(min=MIN_SERVERS + 1, max=_MAX_LOCAL, help="Make this many hosts here."),
    ] = None,
    ipv6: Ipv6 = False,
    base_image: BaseImage = BASE_IMAGE,
    seconds: Annotated[int, typer.Option(min=1, help="The length of each phase.")] = 60,
    pause: Annotated[float, typer.Option(min=0.1, help="Seconds between dealings.")] = 4.0,
    delay: Annotated[int, typer.Option(min=0, max=1000, help="Milliseconds, one way.")] = 40,
    loss: Annotated[float, typer.Option(min=0, max=99, help="Per cent of datagrams.")] = 5.0,
    seed: Annotated[int, typer.Option(help="Picks who is cut off and who dies.")] = 1,
    wheel: Wheel = None,
    directory: Out = Path("results/experiment"),
) -> None:
    """Run a market with liars under delay, loss, a partition and node loss.

    Fails if an acknowledged rating is lost.
    """
    if (file is None) == (local is None):
        raise InvalidInput("give either an inventory or --local HOSTS")
    if file and ipv6:
        raise InvalidInput("--ipv6 goes with --local; an inventory has its own addresses")
    wheel = cleanup.enter_context(wheel_of(wheel))
    if local:
        testbed = LocalTestbed(directory / "hosts")
        file = testbed.up(local, ipv6, base_image)
        cleanup.callback(testbed.down)
    plan = Plan(seconds=seconds, pause=pause, delay=delay, loss=loss, seed=seed)
    report = run_experiment(_connect(file, encoding), wheel, plan, directory)
    print(as_markdown(report), end="")
    raise typer.Exit(int(bool(report["lost"]) or not report["acknowledged"]))


@app.command()
def up(
    directory: Path,
    hosts: Annotated[int, typer.Option(min=2, max=_MAX_LOCAL, help="The last is behind NAT.")] = 6,
    ipv6: Ipv6 = False,
    base_image: BaseImage = BASE_IMAGE,
) -> None:
    """Make SSH hosts on this machine, and print the path of their inventory."""
    print(LocalTestbed(directory).up(hosts, ipv6, base_image))


@app.command()
def down(directory: Path) -> None:
    """Destroy the hosts that `up` made."""
    LocalTestbed(directory).down()


def main() -> None:
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("paramiko").setLevel(logging.CRITICAL)
    for number in (signal.SIGTERM, signal.SIGHUP):  # so that faults and hosts are cleared away
        signal.signal(number, signal.default_int_handler)
    run_app(app, "python -m deploy.testbed", cleanup)
