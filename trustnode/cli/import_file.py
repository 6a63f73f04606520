"""Defines `trustnode import`."""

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
from trustnode.cli.file_options import FileOptions, load
from trustnode.cli.flags import Answer, Commands
from trustnode.cli.options import Running
from trustnode.cli.output import note, plain, print_table, progress, say
from trustnode.ratings_file.own import PastRating, own_entries

commands = Commands()

Rater = Annotated[str | None, typer.Option(metavar="NAME", help="Which of several raters is you.")]
Context = Annotated[str, typer.Option(help="The kind of service, for rows that name none.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show what would be published.")]

_BATCH = 250  # ratings, which fit one request even with the longest subjects
_SHOWN = 10  # rows of a dry run
_PATIENCE = 10.0  # seconds without a delivery, after which the node carries on alone


@commands.command("import")
def import_file(
    node: Running,
    file: Annotated[Path, typer.Argument(help="Your own past ratings: subject, score and time.")],
    options: FileOptions,
    rater: Rater = None,
    context: Context = DEFAULT_CONTEXT,
    dry_run: DryRun = False,
) -> Answer:
    """Publish your past ratings through the running node. A second run counts nothing twice."""
    context = canonical_context(context)
    ratings = load(file, options, own=True)
    rows = [
        r._replace(context=context) if r.context == DEFAULT_CONTEXT else r for r in ratings.rows
    ]
    entries = own_entries(rows, rater, time.time())
    _warn_of_idle_ratings(entries)
    totals = Counter(ratings=len(entries), imported=0, known=0, self_ratings=ratings.self_ratings)
    try:
        with progress("Checking" if dry_run else "Recording", len(entries)) as advance:
            for batch in batches(entries, _BATCH):
                totals.update(node.import_ratings(batch, dry_run=dry_run))
                advance(len(batch))
    except NetworkError:
        if not dry_run:
            raise
        note("No node is running, so ratings that it has already are counted as new.")
        totals["imported"] = len(entries)
    if dry_run:
        yield {**totals, "dry_run": True}
        _print_preview(entries)
        say(f"Would import {totals['imported']}; {totals['known']} are there already.")
        say("Nothing was published.")
        return
    waiting = _wait_for_delivery(node)
    yield {**totals, "outbox": waiting}
    say(f"Imported {totals['imported']} ratings; {totals['known']} were there already.")
    if waiting:
        say(f"{waiting} subjects await their managers; the node delivers them when it can.")


def _warn_of_idle_ratings(entries: list[PastRating]) -> None:
    subjects = dict.fromkeys(entry["subject"] for entry in entries)
    if idle := [(name, why) for name in subjects if (why := why_it_blocks_nothing(name))]:
        more = f" and {len(idle) - 1:,} more" if len(idle) > 1 else ""
        note(f"Warning: {idle[0][0]}{more}: {idle[0][1]}.")


def _print_preview(entries: list[PastRating]) -> None:
    rows = []
    for entry in entries[:_SHOWN]:
        at = entry.get("at")
        date = "now" if at is None else f"{datetime.fromtimestamp(at, UTC):%Y-%m-%d %H:%M} UTC"
        subject = plain(rated_as(entry["subject"]))
        rows.append([subject, f"{entry['score']:.2f}", date, plain(entry["context"])])
    if len(entries) > _SHOWN:
        rows.append([f"and {len(entries) - _SHOWN:,} more"])
    print_table(["Subject", "Score", "Date", "Context"], rows)
    good = sum(entry["score"] >= POSITIVE for entry in entries)
    say(f"The file has {good} good and {len(entries) - good} bad ratings.")


def _wait_for_delivery(node: Running) -> int:
    """Waits for as long as the outbox shrinks, and returns how many subjects are left in it."""
    status = node.status()
    waiting = status["outbox"]
    if waiting and (status["peers"] or status["clients"]):
        moved = time.monotonic()
        with progress("Publishing", waiting) as advance:
            while waiting and time.monotonic() - moved < _PATIENCE:
                time.sleep(0.1)
                before, waiting = waiting, node.status()["outbox"]
                advance(before - waiting)
                moved = time.monotonic() if waiting < before else moved
    return waiting
