"""`trustnode report`, `retract`, `ratings` and `revoke`: what a running node says."""

import sys
from io import TextIOWrapper
from typing import Annotated, Any
from urllib.parse import urlencode

import typer
from rich.table import Column, Table

from protocols.addresses import rated_as
from protocols.errors import InvalidInput, shown
from protocols.identity import SHORT_ID
from protocols.records.ratings import CAUSES, DEFAULT_CONTEXT, canonical_context, canonical_subject
from trustnode.cli.flags import Commands
from trustnode.cli.options import At, Context, Json, Subject, Where
from trustnode.cli.output import note, out, plain, print_json, say
from trustnode.cli.peers import Peers, local_time

commands = Commands()

AnyContext = Annotated[str | None, typer.Option(help="The kind of service.", show_default="all")]

_WORDS = {"good": 1.0, "bad": 0.0}
_SHOWN = 50  # ratings in the table


@commands.command(context_settings={"ignore_unknown_options": True})  # so that -1 is a score
def report(
    where: Where,
    subject: Subject,
    score: Annotated[str, typer.Argument(help="From 0 to 1, or good, or bad.")],
    context: Context = DEFAULT_CONTEXT,
    at: At = None,
    cause: Annotated[str | None, typer.Option(help=f"Why: {', '.join(CAUSES)}.")] = None,
    lasting: Annotated[
        bool, typer.Option("--lasting", help="Block it until you retract this.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Rate a dealing. The rating is signed, and public within the network."""
    if subject.startswith("--"):
        raise typer.BadParameter(f"no such option: {subject}")
    rating = {"score": _score(score), "context": context, "at": at, "cause": cause}
    node = where.connect()
    peers = Peers(node)
    rating |= {"subject": peers.subject(subject), "lasting": lasting, "keep": True}
    receipt = node.call("POST", "/v1/report", rating)
    if warning := receipt.get("warning"):
        note(f"Warning: {warning}.")
    if as_json:
        print_json(receipt)
    else:
        say(f"Rating {receipt['sequence']} of {peers.full(receipt['subject'])}: {_fate(receipt)}.")


@commands.command()
def retract(
    where: Where, subject: Subject, context: AnyContext = None, as_json: Json = False
) -> None:
    """Take back all that you said of a subject. It still counts when you are judged as a rater."""
    node = where.connect()
    peers = Peers(node)
    subject = rated_as(canonical_subject(peers.subject(subject)))
    receipts = node.call("POST", "/v1/retract", {"subject": subject, "context": context})
    if as_json:
        print_json(receipts)
        return
    for receipt in receipts:
        fate = _fate(receipt) if receipt["replicas"] else "saved"
        say(f"Retracted your ratings of {peers.full(subject)} in {receipt['context']}: {fate}.")
    if not receipts:
        say(f"You have no rating of {peers.full(subject)} to retract.")


@commands.command()
def ratings(
    where: Where,
    context: AnyContext = None,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, which `import` reads.")] = False,
) -> None:
    """List or export this node's own ratings, less those that it has retracted."""
    if as_json and as_csv:
        raise typer.BadParameter("choose --json or --csv")
    node = where.connect()
    query = {} if context is None else {"context": canonical_context(context)}
    rated = node.call("GET", f"/v1/ratings?{urlencode(query)}")
    if as_json:
        print_json(rated)
    elif as_csv:
        from trustnode.ratings_file.export import write_ratings

        if isinstance(sys.stdout, TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write_ratings(rated, sys.stdout)
    elif rated:
        if len(rated) > _SHOWN:
            note(f"These are the latest {_SHOWN} of {len(rated):,}; --csv and --json give all.")
        out.print(_table(rated[-_SHOWN:], Peers(node)))
    else:
        say("This node has no ratings of its own.")


@commands.command()
def revoke(
    where: Where,
    digits: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="This node's ID, to confirm.")
    ] = None,
    as_json: Json = False,
) -> None:
    """End this node's key for good, if it has leaked. Its word then counts for nothing."""
    node = where.connect()
    me = node.call("GET", "/v1/status")["id"]
    if digits is None or len(digits) < SHORT_ID or not me.startswith(digits.lower()):
        raise InvalidInput(
            f"this ends the key of {me} for good; to go on, run `trustnode revoke {me[:SHORT_ID]}`"
        )
    answer = node.call("POST", "/v1/revoke", {"id": me})
    if as_json:
        print_json(answer)
        return
    fate = "published" if answer["published"] else "saved, and to be published later"
    say(f"The revocation is {fate}. Let the node run until `trustnode status` shows no outbox.")
    say("`trustnode ratings --csv` gives your ratings, for a node on a new data directory.")


def _fate(receipt: dict[str, Any]) -> str:
    if receipt["reason"]:
        return f"saved, and to be delivered later ({receipt['reason']})"
    return f"committed by {receipt['replicas']} manager{'s' * (receipt['replicas'] != 1)}"


def _table(rated: list[dict[str, Any]], peers: Peers) -> Table:
    subject = Column("Subject", overflow="fold")
    table = Table("When", subject, "Score", "Context", "", box=None, pad_edge=False)
    for one in rated:
        remarks = [one["cause"], *(flag for flag in ("lasting", "private") if one[flag])]
        cells = local_time(one["at"]), peers.full(one["subject"]), f"{one['score']:.2f}"
        table.add_row(*cells, plain(one["context"]), ", ".join(filter(None, remarks)))
    return table


def _score(text: str) -> float:
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else float(text.replace(",", "."))
    except ValueError:
        raise InvalidInput(
            f"the score must be from 0 to 1, good or bad, not {shown(text)}"
        ) from None
