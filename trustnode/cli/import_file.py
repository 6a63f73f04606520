"""`trustnode import`."""

import time
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from protocols.messages import batches
from protocols.ratings import DEFAULT_CONTEXT, canonical_context
from trustnode.api.client import Client
from trustnode.cli.file_options import load, with_file_options
from trustnode.cli.options import ConfigFile, DataDir, Json, connect
from trustnode.cli.output import out, print_json, progress
from trustnode.ratings_file import ReadOptions

commands = typer.Typer()

_BATCH = 250
_PATIENCE = 10.0  # seconds without a delivery, after which the node carries on alone


@commands.command("import")
@with_file_options
def import_file(
    file: Annotated[Path, typer.Argument(help="Your own past ratings: subject, score and time.")],
    options: ReadOptions,
    rater: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which rater is you, if there are several.")
    ] = None,
    context: Annotated[
        str, typer.Option(help="The kind of service, for rows that name none.")
    ] = DEFAULT_CONTEXT,
    data_dir: DataDir = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Publish your past ratings through the running node. A second run counts nothing twice."""
    from trustnode.importing import own_entries

    node, context = connect(data_dir, config), canonical_context(context)
    ratings = load(file, options, own=True)
    rows = [
        r._replace(context=context) if r.context == DEFAULT_CONTEXT else r for r in ratings.rows
    ]
    entries = own_entries(rows, rater, time.time())
    totals = Counter(imported=0, known=0, self_ratings=ratings.self_ratings)
    with progress("Recording", len(entries)) as advance:
        for batch in batches(entries, _BATCH):
            totals.update(node.call("POST", "/v1/import", {"ratings": batch}))
            advance(len(batch))
    waiting = _await_delivery(node)
    if as_json:
        print_json({"ratings": len(entries), **totals, "outbox": waiting})
        return
    out.print(f"Imported {totals['imported']} ratings; {totals['known']} were there already.")
    if waiting:
        out.print(f"{waiting} subjects await their managers; the node delivers them when it can.")


def _await_delivery(node: Client) -> int:
    health, moved = node.call("GET", "/v1/status"), time.monotonic()
    waiting: int = health["outbox"]
    if waiting and health["peers"]:
        with progress("Publishing", waiting) as advance:
            while waiting and time.monotonic() - moved < _PATIENCE:
                time.sleep(0.1)
                before, waiting = waiting, node.call("GET", "/v1/status")["outbox"]
                advance(before - waiting)
                moved = time.monotonic() if waiting < before else moved
    return waiting
