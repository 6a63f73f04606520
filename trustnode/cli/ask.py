"""`trustnode status`, `trust`, `rank` and `standing`, which talk to a running node."""

from typing import Annotated

import typer

from protocols.addresses import network_of, subject_of
from protocols.hosts import host_of
from protocols.records.ratings import BITTORRENT, DEFAULT_CONTEXT
from trustnode.cli.answers import print_standing, print_trust, ranking
from trustnode.cli.flags import Commands
from trustnode.cli.options import At, Context, Json, Parameters, Subject, Where, parse_parameters
from trustnode.cli.output import out, print_json, say
from trustnode.cli.peers import Peers
from trustnode.fields import OPEN_MEANS

commands = Commands()

ModelName = Annotated[
    str | None, typer.Option("--model", help="A trust model; `trustnode models` lists them.")
]


@commands.command()
def status(where: Where, as_json: Json = False) -> None:
    """Show the running node's health, and why it is alone if it is."""
    health = where.connect().call("GET", "/v1/status")
    if as_json:
        print_json(health)
        return
    if health["open"]:
        health["open"] = f"yes: {OPEN_MEANS}"
    for name, value in health.items():
        if value is not None:
            shown = ("no", "yes")[value] if isinstance(value, bool) else value
            say(f"{name.replace('_', ' '):14} {shown}")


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
    peers = Peers(node)
    question = {"subject": peers.subject(subject), **_how(model, parameters, context, at)}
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
        answer |= {key: ruling[key] for key in ("blocked", "reason", "basis", "accusers", "until")}
    if as_json:
        print_json(answer)
    else:
        print_trust(answer, peers)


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
    how = _how(model, parameters, context, at)
    node = where.connect()
    peers = Peers(node)
    answers = node.call("POST", "/v1/rank", {"subjects": [*map(peers.subject, subjects)], **how})
    if as_json:
        print_json(answers)
    else:
        out.print(ranking(answers, peers))


@commands.command()
def standing(
    where: Where,
    address: Annotated[
        str | None, typer.Argument(help="An IP address.", show_default="the one that peers see")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show who accuses your own address, and why, whether you believe them or not."""
    node = where.connect()
    answer = node.call("POST", "/v1/standing", {"address": address})
    if as_json:
        print_json(answer)
    else:
        print_standing(answer, Peers(node))


def _how(
    model: str | None, parameters: list[str] | None, context: str | None, at: float | None
) -> dict[str, object]:
    return {
        "model": model,
        "parameters": parse_parameters(parameters),
        "context": context,
        "at": at,
    }
