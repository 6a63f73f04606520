"""Defines `trustnode share` and `trustnode fetch`."""

import logging
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.filesize import decimal

from protocols.errors import NetworkError
from trustnode.cli.flags import Commands
from trustnode.cli.options import OWN_NODE, Json, settings_flags
from trustnode.cli.output import err, note, out, plain, print_json, say
from trustnode.daemon.settings import Settings

commands = Commands()

NodeSettings = Annotated[Settings, settings_flags(OWN_NODE)]
BtListen = Annotated[str, typer.Option(metavar="HOST:PORT", help="This client's address.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Block and publish nothing; only log.")]


@commands.command()
def share(
    settings: NodeSettings,
    path: Annotated[Path, typer.Argument(help="A file or a directory.")],
    torrent: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Where to write it.", show_default="./NAME.torrent"),
    ] = None,
    kind: Annotated[str, typer.Option(metavar="hybrid|v1|v2", help="Of torrent.")] = "hybrid",
    bt_listen: BtListen = "0.0.0.0:6881",
    dry_run: DryRun = False,
    drain: Annotated[
        bool, typer.Option("--drain", help="Convict peers that take it many times over.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Make a torrent, and seed it until SIGTERM or Ctrl-C."""
    _show_log()
    from trustnode.daemon import torrents as client
    from trustnode.daemon.served import until_signal

    def ready(shared: dict[str, Any]) -> None:
        if as_json:
            print_json(shared)
        else:
            for name in ("torrent", "magnet", "peer", "node"):
                say(f"{name:8} {shared[name]}")
        out.file.flush()
        note(f"Seeding {decimal(shared['size'])}. Ctrl-C stops it.")

    sharing = client.share(
        settings,
        path,
        output=torrent,
        kind=kind,
        address=bt_listen,
        dry_run=dry_run,
        drain=drain,
        ready=ready,
    )
    until_signal(sharing)


@commands.command()
def fetch(
    settings: NodeSettings,
    source: Annotated[str, typer.Argument(metavar="TORRENT_OR_MAGNET")],
    peer: Annotated[
        list[str] | None, typer.Option(metavar="HOST:PORT", help="A peer that has it. Repeatable.")
    ] = None,
    directory: Annotated[Path, typer.Option("--out", metavar="DIR", help="Where to.")] = Path("."),
    timeout: Annotated[
        float,
        typer.Option(min=1, metavar="SECONDS", help="Give up after so long with no progress."),
    ] = 60,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Write to files that are already there.")
    ] = False,
    bt_listen: BtListen = "0.0.0.0:0",
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Download a torrent, keep distrusted peers out, and rate the others."""
    _show_log()
    from rich.progress import BarColumn, DownloadColumn, Progress, TransferSpeedColumn

    from trustnode.daemon import torrents as client
    from trustnode.daemon.served import until_signal

    bar = Progress(BarColumn(), DownloadColumn(), TransferSpeedColumn(), console=err)
    task = bar.add_task("", total=None)

    def advance(done: int, size: int) -> None:
        bar.update(task, completed=done, total=size)
        bar.start()

    fetching = client.fetch(
        settings,
        source,
        directory=directory,
        peers=peer or [],
        address=bt_listen,
        patience=timeout,
        overwrite=overwrite,
        dry_run=dry_run,
        progress=advance,
    )
    try:
        result = until_signal(fetching)
    finally:
        if bar.live.is_started:
            bar.stop()
    if result is None:
        note("Stopped. The same command resumes it.")
        raise typer.Abort
    if as_json:
        print_json(result)
    else:
        _print_fetched(result, dry_run)
    if result["problem"]:
        raise NetworkError(result["problem"])


def _print_fetched(result: dict[str, Any], dry_run: bool) -> None:
    from rich.table import Column, Table

    if result["path"]:
        share = "all" if result["complete"] else f"{decimal(result['verified_bytes'])} of"
        line = f"{result['path']}: {share} {decimal(result['size'])} verified"
        waste = f", {decimal(result['corrupt_bytes'])} thrown away" * bool(result["corrupt_bytes"])
        say(line + waste)
        if not (result["complete"] or result["problem"]):
            out.print("The magnet link's so= leaves out the other files.")
    numbers = [Column(name, justify="right") for name in ("Served", "Corrupt pieces")]
    refused = "Would be refused" if dry_run else "Refused"
    table = Table(Column("Peer", no_wrap=True), *numbers, refused, box=None, pad_edge=False)
    for peer in result["peers"]:
        served = decimal(peer["good_bytes"])
        corrupt = str(peer["corrupt_pieces"])
        table.add_row(peer["address"], served, corrupt, plain(peer["refused"] or ""))
    if table.rows:
        out.print(table)


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def _show_log() -> None:
    """Sends the guard's log to standard error, above the progress bar."""
    log = logging.getLogger("trustnode.bittorrent")
    log.handlers = [_Notes()]
    log.propagate = False
    log.setLevel(logging.INFO)
