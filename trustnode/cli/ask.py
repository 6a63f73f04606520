"""`trustnode status`, `report`, `trust`, `rank` and `pin`, which talk to a running node."""

from typing import Annotated
from urllib.parse import urlencode

import typer

from protocols.addresses import network_of, subject_of
from protocols.errors import InvalidInput, shown
from protocols.hosts import host_of
from protocols.records.ratings import BITTORRENT, DEFAULT_CONTEXT, canonical_subject
from trustnode.cli.answers import print_trust, ranking
from trustnode.cli.flags import Commands
from trustnode.cli.options import Context, Json, Parameters, Where, parse_parameters
from trustnode.cli.output import note, out, plain, print_json, say

commands = Commands()

Subject = Annotated[str, typer.Argument(help="A peer ID, an IP address, or any name.")]
ModelName = Annotated[
    str | None, typer.Option("--model", help="A trust model; `trustnode models` lists them.")
]
At = Annotated[float | None, typer.Option(metavar="UNIX_SECONDS", help="When; by default, now.")]

_WORDS = {"good": 1.0, "bad": 0.0}


@commands.command()
def status(where: Where, as_json: Json = False) -> None:
    """Show the running node's health, and why it is alone if it is."""
    health = where.connect().call("GET", "/v1/status")
    if as_json:
        print_json(health)
        return
    for name, value in health.items():
        if value is not None:
            shown = ("no", "yes")[value] if isinstance(value, bool) else value
            say(f"{name.replace('_', ' '):14} {shown}")


@commands.command(context_settings={"ignore_unknown_options": True})  # so that -1 is a score
def report(
    where: Where,
    subject: Subject,
    score: Annotated[str, typer.Argument(help="From 0 to 1, or good, or bad.")],
    context: Context = DEFAULT_CONTEXT,
    at: At = None,
    as_json: Json = False,
) -> None:
    """Rate a dealing. The rating is signed, and public within the network."""
    if subject.startswith("--"):
        raise typer.BadParameter(f"no such option: {subject}")
    rating = {"subject": subject, "score": _score(score), "context": context, "at": at}
    receipt = where.connect().call("POST", "/v1/report", rating)
    if warning := receipt.get("warning"):
        note(f"Warning: {warning}.")
    if as_json:
        print_json(receipt)
        return
    line = f"Rating {receipt['sequence']} of {receipt['subject']}: "
    if receipt["reason"]:
        line += f"saved, and to be delivered later ({receipt['reason']})."
    else:
        line += f"committed by {receipt['replicas']} manager{'s' * (receipt['replicas'] != 1)}."
    say(line)


@commands.command()
def trust(
    where: Where,
    subject: Subject,
    model: ModelName = None,
    parameters: Parameters = None,
    context: Annotated[
        str | None, typer.Option(help="The kind of service.", show_default=DEFAULT_CONTEXT)
    ] = None,
    at: At = None,
    as_json: Json = False,
) -> None:
    """Show how far to trust a subject, and why; and whether an address is blocked."""
    node = where.connect()
    question = {"subject": subject, **_how(model, parameters, context, at)}
    answer = node.call("POST", "/v1/trust", question)
    if network := network_of(subject):
        ruling = node.call(
            "POST", "/v1/blocked", {"subject": subject, "context": context, "at": at}
        )
        answer["context"] = context or DEFAULT_CONTEXT
        if not answer["raters"]:  # what the adapter said of this host is what the user is after
            host = {"subject": subject_of(host_of(network) or network)}
            host["context"] = context or BITTORRENT
            if (other := node.call("POST", "/v1/trust", question | host))["raters"]:
                answer = other | host
        answer |= {"blocked": ruling["blocked"], "reason": ruling["reason"]}
    (print_json if as_json else print_trust)(answer)


@commands.command()
def rank(
    where: Where,
    subjects: Annotated[list[str], typer.Argument(metavar="SUBJECT...")],
    model: ModelName = None,
    parameters: Parameters = None,
    context: Context = DEFAULT_CONTEXT,
    at: At = None,
    as_json: Json = False,
) -> None:
    """Order subjects by trust, best first."""
    question = {"subjects": subjects, **_how(model, parameters, context, at)}
    answers = where.connect().call("POST", "/v1/rank", question)
    if as_json:
        print_json(answers)
    else:
        out.print(ranking(answers))


@commands.command()
def pin(
    where: Where,
    rater: Annotated[
        str | None, typer.Argument(help="Its peer ID. Without one, list them.")
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Stop vouching for it.")] = False,
    as_json: Json = False,
) -> None:
    """Vouch for a rater that you know to be honest, and list those you vouch for."""
    node = where.connect()
    if remove:
        query = urlencode({"rater": canonical_subject(rater or "", "rater")})
        pinned = node.call("DELETE", f"/v1/pins?{query}")
    elif rater is None:
        pinned = node.call("GET", "/v1/pins")
    else:
        pinned = node.call("POST", "/v1/pins", {"rater": rater})
    if as_json:
        print_json(pinned)
    else:
        out.print("\n".join(map(plain, pinned)) or "No rater is pinned.")


def _score(text: str) -> float:
    try:
        return _WORDS[text.lower()] if text.lower() in _WORDS else float(text.replace(",", "."))
    except ValueError:
        raise InvalidInput(
            f"the score must be from 0 to 1, good or bad, not {shown(text)}"
        ) from None


def _how(
    model: str | None, parameters: list[str] | None, context: str | None, at: float | None
) -> dict[str, object]:
    return {
        "model": model,
        "parameters": parse_parameters(parameters),
        "context": context,
        "at": at,
    }
