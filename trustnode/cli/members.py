"""Defines `trustnode members` and `expel`."""

import time
from typing import Annotated, Any

import typer

from protocols.identity import SHORT_ID
from protocols.plurals import counted
from trustnode.cli.client import CommandClient
from trustnode.cli.flags import Answer, Commands
from trustnode.cli.output import local_time, note, plain, print_table, say
from trustnode.cli.target import Asked

commands = Commands()

Who = Annotated[str, typer.Argument(metavar="ID", help="Its ID, the first digits, or its name.")]

_JUST_NOW = 120  # seconds


@commands.command()
def members(target: Asked) -> Answer:
    """List who is in, who invited them, when they were last seen and how many bans they bring."""
    listed, status = target.ask(lambda node: (node.members(), node.status()))
    me = status["id"]
    if me not in [one["id"] for one in listed]:
        note(f"This node is no member now: {status['problem'] or 'none has admitted it yet'}.")
    yield listed
    names = {one["id"]: plain(one["name"] or "") for one in listed} | {me: "you"}
    rows = [
        (
            one["id"][:SHORT_ID],
            names[one["id"]],
            (names.get(by) or by[:SHORT_ID]) if (by := one["invited_by"]) else "(an owner)",
            "" if one["id"] == me else _seen(one["last_seen"]),
            f"{one['accusations']:,}",
        )
        for one in listed
    ]
    nobody = "It knows of no member."
    print_table(["ID", "Name", "Invited by", "Last seen", "Bans"], rows, nobody, ["Bans"])
    if not all(names.values()):
        note("`trustnode name ID NAME` gives a member a name, which stays on this node.")


def _seen(at: float | None) -> str:
    if at is None:
        return "not yet"
    return "now" if time.time() - at < _JUST_NOW else local_time(at)


@commands.command()
def expel(target: Asked, member: Who) -> Answer:
    """Shut a member out for good, with all whom it invited. Its inviter or an owner may do that."""

    def work(node: CommandClient) -> tuple[Any, str, list[str]]:
        expelled = node.id_of(member)
        done = node.call("POST", "expel", member=expelled)
        fallen = [node.full_name(one) for one in done["expelled"] if one != expelled]
        return done, node.full_name(expelled), fallen

    done, expelled, fallen = target.ask(work)
    yield done
    say(f"Expelled {expelled}.")
    if fallen:
        say(f"{counted(len(fallen), 'member')} fell with it, and can be invited again:")
    for one in fallen:
        say(f"  {one}")
    target.tell_who_has_heard(done)
