"""`trustnode import`."""

import time
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from protocols.addresses import rated_as
from protocols.batching import batches
from protocols.errors import NetworkError
from protocols.hosts import why_it_blocks_nothing
from protocols.records.ratings import DEFAULT_CONTEXT, POSITIVE, canonical_context
from trustnode.api.client import Client
from trustnode.cli.file_options import FileOptions, load
from trustnode.cli.flags import Commands
from trustnode.cli.options import Json, Where
from trustnode.cli.output import note, out, plain, print_json, progress
from trustnode.ratings_file.own import PastRating, own_entries

commands = Commands()

Entries = list[PastRating]

_BATCH = 250
_SHOWN = 10  # rows of a dry run
_PATIENCE = 10.0  # seconds without a delivery, after which the node carries on alone


@commands.command("import")
def import_file(
    where: Where,
    file: Annotated[Path, typer.Argument(help="Your own past ratings: subject, score and time.")],
    options: FileOptions,
    rater: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which rater is you, if there are several.")
    ] = None,
    context: Annotated[
        str, typer.Option(help="The kind of service, for rows that name none.")
    ] = DEFAULT_CONTEXT,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would be published, and publish nothing.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Publish your past ratings through the running node. A second run counts nothing twice."""
    context = canonical_context(context)
    ratings = load(file, options, own=True)
    rows = [
        r._replace(context=context) if r.context == DEFAULT_CONTEXT else r for r in ratings.rows
    ]
    entries = own_entries(rows, rater, time.time())
    _warn_of_idle_ratings(entries)
    totals = Counter(imported=0, known=0, self_ratings=ratings.self_ratings)
    if dry_run:
        try:
            totals.update(_send(where.connect(), entries, {"dry_run": True}))
        except NetworkError:
            note("No node is running, so ratings that it has already are counted as new.")
            totals["imported"] = len(entries)
        if as_json:
            print_json({"ratings": len(entries), **totals, "dry_run": True})
        else:
            _print_preview(entries, totals)
        return
    node = where.connect()
    totals.update(_send(node, entries, {}))
    waiting = _await_delivery(node)
    if as_json:
        print_json({"ratings": len(entries), **totals, "outbox": waiting})
        return
    out.print(f"Imported {totals['imported']} ratings; {totals['known']} were there already.")
    if waiting:
        out.print(f"{waiting} subjects await their managers; the node delivers them when it can.")


def _send(node: Client, entries: Entries, options: dict[str, bool]) -> Counter[str]:
    totals = Counter[str]()
    with progress("Checking" if options else "Recording", len(entries)) as advance:
        for batch in batches(entries, _BATCH):
            totals.update(node.call("POST", "/v1/import", {"ratings": batch, **options}))
            advance(len(batch))
    return totals


def _warn_of_idle_ratings(entries: Entries) -> None:
    subjects = dict.fromkeys(entry["subject"] for entry in entries)
    if idle := [(name, why) for name in subjects if (why := why_it_blocks_nothing(name))]:
        more = f" and {len(idle) - 1:,} more" if len(idle) > 1 else ""
        note(f"Warning: {idle[0][0]}{more}: {idle[0][1]}.")


def _print_preview(entries: Entries, totals: Counter[str]) -> None:
    from rich.table import Column, Table

    subject = Column("Subject", overflow="fold")
    table = Table(subject, "Score", "Date", "Context", box=None, pad_edge=False)
    for entry in entries[:_SHOWN]:
        at = entry.get("at")
        date = "now" if at is None else f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M} UTC"
        name = plain(rated_as(entry["subject"]))
        table.add_row(name, f"{entry['score']:.2f}", date, plain(entry["context"]))
    if len(entries) > _SHOWN:
        table.add_row(f"and {len(entries) - _SHOWN:,} more")
    out.print(table)
    good = sum(entry["score"] >= POSITIVE for entry in entries)
    out.print(f"\nThe file has {good} good and {len(entries) - good} bad ratings.")
    out.print(f"Would import {totals['imported']}; {totals['known']} are there already.")
    out.print("Nothing was published.")


def _await_delivery(node: Client) -> int:
    health = node.call("GET", "/v1/status")
    moved = time.monotonic()
    waiting: int = health["outbox"]
    if waiting and (health["peers"] or health.get("clients")):
        with progress("Publishing", waiting) as advance:
            while waiting and time.monotonic() - moved < _PATIENCE:
                time.sleep(0.1)
                before = waiting
                waiting = node.call("GET", "/v1/status")["outbox"]
                advance(before - waiting)
                moved = time.monotonic() if waiting < before else moved
    return waiting
