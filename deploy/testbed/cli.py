"""The testbed's commands."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from deploy.testbed import peers, release
from deploy.testbed.experiment import MIN_SERVERS, Plan, run_experiment
from deploy.testbed.findings import as_markdown
from deploy.testbed.fleet import Fleet
from deploy.testbed.inventory import Inventory, read_inventory
from deploy.testbed.local import BASE_IMAGE, LocalTestbed
from protocols.errors import InvalidInput, TrustnodeError
from trustnode.cli.options import Json
from trustnode.cli.output import note, out, plain, print_json

app = typer.Typer(
    help="Run trustnode on the SSH hosts of an inventory.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)

File = Annotated[Path, typer.Argument(metavar="INVENTORY")]
Only = Annotated[list[str] | None, typer.Option(metavar="HOST", help="Just this one. Repeatable.")]
Wheel = Annotated[Path | None, typer.Option(metavar="FILE", show_default="built from here")]
Out = Annotated[Path, typer.Option("--out", metavar="DIR", help="Where the files go.")]
Ipv6 = Annotated[bool, typer.Option("--ipv6", help="Local peers talk over IPv6 alone.")]
BaseImage = Annotated[str, typer.Option(metavar="IMAGE", help="The local hosts' Debian.")]

_MAX_LOCAL = 200  # they share one /24
_COLUMNS = ("release", "address", "peers", "statements", "outbox", "problem")


@app.command()
def install(file: File, only: Only = None, wheel: Wheel = None) -> None:
    """Install the release, its settings and the systemd unit. Restarts nothing."""
    inventory = read_inventory(file)
    hosts = inventory.only(only)
    with release.wheel_of(wheel) as built:
        release.install(inventory, hosts, built)
        note(f"Installed {release.release_name(built)}.")


@app.command()
def start(file: File, only: Only = None) -> None:
    """Start the peers, now and at boot, and wait until they have joined."""
    with _open(file, only) as (inventory, fleet):
        peers.start(inventory, fleet)


@app.command()
def status(file: File, only: Only = None, as_json: Json = False) -> None:
    """Show every peer. Fails if one has a problem."""
    with _open(file, only) as (_, fleet):
        found = {
            host.name: it if isinstance(it, dict) else {"problem": str(it)}
            for host, it in fleet.attempt(lambda host: peers.inspect(fleet, host)).items()
        }
    if as_json:
        print_json(found)
    else:
        table = Table("host", *_COLUMNS, box=None, pad_edge=False)
        for name, it in found.items():
            table.add_row(name, *("" if it.get(c) is None else plain(it[c]) for c in _COLUMNS))
        out.print(table)
    raise typer.Exit(int(any(it["problem"] for it in found.values())))


@app.command()
def upgrade(file: File, only: Only = None, wheel: Wheel = None) -> None:
    """Give one host at a time the release and settings. Rolls back and stops at a failure."""
    with _open(file, only) as (inventory, fleet), release.wheel_of(wheel) as built:
        peers.upgrade(inventory, fleet, built)


@app.command()
def logs(file: File, only: Only = None, directory: Out = Path("results/logs")) -> None:
    """Save each peer's journal as HOST.log."""
    with _open(file, only) as (_, fleet):
        peers.collect_logs(fleet, directory)
    print(directory)


@app.command()
def stop(file: File, only: Only = None) -> None:
    """Stop the peers, also after a reboot."""
    with _open(file, only) as (_, fleet):
        peers.stop(fleet)


@app.command()
def remove(
    file: File,
    only: Only = None,
    purge: Annotated[bool, typer.Option("--purge", help="Delete identity and store too.")] = False,
) -> None:
    """Stop and uninstall the peers."""
    with _open(file, only) as (_, fleet):
        peers.remove(fleet, purge)


@app.command()
def experiment(
    file: Annotated[Path | None, typer.Argument(metavar="[INVENTORY]")] = None,
    local: Annotated[
        int | None,
        typer.Option(min=MIN_SERVERS + 1, max=_MAX_LOCAL, help="Make this many hosts here."),
    ] = None,
    ipv6: Ipv6 = False,
    base_image: BaseImage = BASE_IMAGE,
    seconds: Annotated[int, typer.Option(min=5, help="The length of each phase.")] = 60,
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
    with ExitStack() as stack:
        built = stack.enter_context(release.wheel_of(wheel))
        if file is None:
            testbed = LocalTestbed(directory / "hosts")
            file = testbed.up(local or 0, ipv6, base_image)
            stack.callback(testbed.down)
        plan = Plan(seconds, pause, delay, loss, seed)
        report = run_experiment(read_inventory(file), built, plan, directory)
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


@contextmanager
def _open(file: Path, only: list[str] | None) -> Iterator[tuple[Inventory, Fleet]]:
    inventory = read_inventory(file)
    with Fleet(inventory.only(only)) as fleet:
        yield inventory, fleet


def main() -> None:
    logging.basicConfig(format="%(message)s", level=logging.WARNING)
    logging.getLogger("paramiko").setLevel(logging.CRITICAL)
    for number in (signal.SIGTERM, signal.SIGHUP):  # so that faults and hosts are cleared away
        signal.signal(number, signal.default_int_handler)
    try:
        app(prog_name="python -m deploy.testbed")
    except (TrustnodeError, OSError) as error:
        sys.exit(f"testbed: {plain(error)}")
