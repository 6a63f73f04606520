"""Defines `trustnode trust`, `rank` and `standing`."""

from typing import Annotated, Any

import typer

from trustnode.cli.answers import print_ranking, print_standing, print_trust
from trustnode.cli.flags import Answer, Commands, Flags
from trustnode.cli.options import (
    At,
    Context,
    Parameters,
    Running,
    Subject,
    parse_parameters,
    setting,
)

commands = Commands()


def _keywords(parameters: list[str] | None, **others: object) -> dict[str, object]:
    return {"parameters": parse_parameters(parameters), **others}


_OPTIONS = {"model": setting("model"), "parameters": Parameters, "context": Context, "at": At}
Question = Annotated[dict[str, Any], Flags(_keywords, _OPTIONS)]
Subjects = Annotated[list[str], typer.Argument(metavar="SUBJECT...")]
Address = Annotated[str | None, typer.Argument(show_default="the one that peers see")]


@commands.command()
def trust(subject: Subject, question: Question, node: Running) -> Answer:
    """Show whether an address is blocked, with your evidence; and how far to trust a subject."""
    yield (answer := node.assess(node.parse_subject(subject), **question))
    print_trust(answer, node)


@commands.command()
def rank(subjects: Subjects, question: Question, node: Running) -> Answer:
    """Order subjects by trust, best first."""
    yield (answers := node.rank(map(node.parse_subject, subjects), **question))
    print_ranking(answers, node)


@commands.command()
def standing(node: Running, address: Address = None) -> Answer:
    """Show who accuses your own IP address, and why, whether you believe them or not."""
    yield (answer := node.standing(address))
    print_standing(answer, node)
