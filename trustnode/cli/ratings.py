"""Defines `trustnode report`, `retract`, `ratings` and `revoke`."""

import sys
from io import TextIOWrapper
from typing import Annotated

import typer

from protocols.errors import InvalidInput, shown
from protocols.identity import SHORT_ID
from protocols.plurals import counted
from protocols.records.ratings import CAUSES
from trustnode.answers import Receipt
from trustnode.cli.flags import Answer, Commands, Json
from trustnode.cli.options import At, Context, Running, Subject
from trustnode.cli.output import local_time, note, plain, print_json, print_table, say

commands = Commands()

AnyContext = Annotated[str | None, typer.Option(help="The kind of service.", show_default="all")]
Lasting = Annotated[bool, typer.Option("--lasting", help="Block it until you retract this.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print CSV, which `import` reads.")]
OwnId = Annotated[str, typer.Argument(metavar="[ID]", help="This node's ID, to confirm.")]

_SCORES = {"good": 1.0, "bad": 0.0}
_SHOWN = 50  # ratings in the table


@commands.command(context_settings={"ignore_unknown_options": True})  # so that -1 is a score
def report(
    node: Running,
    subject: Subject,
    score: Annotated[str, typer.Argument(help="From 0 to 1, or good, or bad.")],
    context: Context = None,
    at: At = None,
    cause: Annotated[str | None, typer.Option(help=f"Why: {', '.join(CAUSES)}.")] = None,
    lasting: Lasting = False,
) -> Answer:
    """Rate a dealing. The rating is signed, and public within the network."""
    if subject.startswith("--"):
        raise typer.BadParameter(f"no such option: {subject}")
    details = {"context": context, "at": at, "cause": cause, "lasting": lasting, "keep": True}
    receipt = node.report(node.parse_subject(subject), _parse_score(score), **details)
    if receipt.warning:
        note(f"Warning: {receipt.warning}.")
    yield receipt
    say(f"Rating {receipt.sequence} of {node.full_name(receipt.subject)}: {_delivery(receipt)}.")


@commands.command()
def retract(node: Running, subject: Subject, context: AnyContext = None) -> Answer:
    """Take back all that you said of a subject. It still counts when you are judged as a rater."""
    subject = node.parse_subject(subject)
    yield (receipts := node.retract(subject, context=context))
    for one in receipts:
        outcome = _delivery(one) if one.replicas else "saved"
        say(f"Retracted your ratings of {node.full_name(one.subject)} in {one.context}: {outcome}.")
    if not receipts:
        say(f"You have no rating of {node.full_name(subject)} to retract.")


@commands.command()
def ratings(
    node: Running, context: AnyContext = None, as_csv: Csv = False, as_json: Json = False
) -> None:
    """List or export this node's own ratings, less those that it has retracted."""
    if as_json and as_csv:
        raise typer.BadParameter("choose --json or --csv")
    rated = node.ratings(context=context)
    if as_json:
        print_json(rated)
    elif as_csv:
        from trustnode.ratings_file.export import write_ratings

        if isinstance(sys.stdout, TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        write_ratings(rated, sys.stdout)
    else:
        if len(rated) > _SHOWN:
            note(f"These are the latest {_SHOWN} of {len(rated):,}; --csv and --json give all.")
        rows = []
        for one in rated[-_SHOWN:]:
            remarks = [one["cause"], "lasting" * one["lasting"], "private" * one["private"]]
            cells = local_time(one["at"]), node.full_name(one["subject"]), f"{one['score']:.2f}"
            rows.append((*cells, plain(one["context"]), ", ".join(filter(None, remarks))))
        headings = ["When", "Subject", "Score", "Context", ""]
        print_table(headings, rows, if_empty="This node has no ratings of its own.")


@commands.command()
def revoke(node: Running, digits: OwnId = "") -> Answer:
    """End this node's key for good, if it has leaked. Its ratings then count for nothing."""
    me = node.status()["id"]
    if len(digits) < SHORT_ID or not me.startswith(digits.lower()):
        raise InvalidInput(
            f"this ends the key of {me} for good; to go on, run `trustnode revoke {me[:SHORT_ID]}`"
        )
    published = node.revoke()
    yield {"published": published}
    outcome = "published" if published else "saved, and to be published later"
    say(f"The revocation is {outcome}. Let the node run until `trustnode status` shows no outbox.")
    say("`trustnode ratings --csv` gives your ratings, for a node on a new data directory.")


def _delivery(receipt: Receipt) -> str:
    if receipt.reason:
        return f"saved, and to be delivered later ({receipt.reason})"
    return f"committed by {counted(receipt.replicas, 'manager')}"


def _parse_score(text: str) -> float:
    try:
        return float(_SCORES.get(text.lower(), text.replace(",", ".")))
    except ValueError:
        message = f"the score must be from 0 to 1, good or bad, not {shown(text)}"
        raise InvalidInput(message) from None
