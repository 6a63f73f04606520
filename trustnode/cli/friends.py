"""Defines `trustnode pin`, `vouch`, `friends`, `accept` and `name`."""

from collections.abc import Iterable
from typing import Annotated

import typer

from protocols.errors import InvalidInput
from protocols.identity import SHORT_ID
from protocols.plurals import counted
from trustnode.cli.flags import Answer, Commands
from trustnode.cli.options import Remove, Running
from trustnode.cli.output import note, print_table, say

commands = Commands()

_WHO = "Its peer ID, the first digits, or its name."
_HEARD_AS = {
    "pinned": "pinned",
    "vouched": "you vouch for it",
    "inviter": "it invited you",
    "guest": "you invited it",
    "member": "a member of your community",
    "friend": "a friend vouches for it",
}
Rater = Annotated[str | None, typer.Argument(help=f"{_WHO} Without one, list them.")]
Name = Annotated[str | None, typer.Argument(help="It stays on this node.")]


@commands.command()
def pin(node: Running, rater: Rater = None, remove: Remove = False) -> Answer:
    """Believe a rater that you know to be honest, in private; and list those you believe."""
    if remove:
        node.unpin(rater or "")
    elif rater is not None:
        node.pin(rater)
    yield (pinned := sorted(node.pinned))
    _print_raters(node, pinned, "No rater is pinned.")


@commands.command()
def vouch(node: Running, rater: Rater = None, remove: Remove = False) -> Answer:
    """Pin a rater in public, so that those who believe you hear its accusations too."""
    change = node.unvouch if remove else node.vouch
    if (remove or rater is not None) and not change(rater or ""):
        note("Saved. The node publishes it when its managers are in reach.")
    yield (vouched := sorted(node.vouched))
    _print_raters(node, vouched, "You vouch for nobody.")


@commands.command()
def friends(node: Running) -> Answer:
    """Show whose accusations reach you, through whom, and what is silenced, held or cut off."""
    yield (heard := node.friends())
    rows = []
    for friend in heard:
        if friend["silenced"]:
            how = f"silenced: {friend['silenced']}"
        elif friend["through"]:
            how = f"{friend['steps']} steps away, through {node.short_name(friend['through'])}"
        else:
            how = _HEARD_AS[friend["heard_as"]]
        how = "\n".join([how, *friend["warnings"]])
        if friend["held"]:
            how += f"\n`trustnode accept {friend['rater'][:SHORT_ID]}` lets the held bans in"
        rows.append((node.short_name(friend["rater"]), f"{friend['accusations']:,}", how))
    nobody = "You have no friends yet: `trustnode invite` or `trustnode vouch` adds one."
    print_table(["Rater", "Accusations", ""], rows, if_empty=nobody, numbers=["Accusations"])


@commands.command()
def accept(node: Running, rater: Annotated[str, typer.Argument(help=_WHO)]) -> Answer:
    """Let in a friend's bans that were held because so many came at once."""
    count = node.accept(rater)
    yield {"accepted": count}
    say(f"Let in {counted(count, 'held ban')}." if count else "None of its bans were held.")


@commands.command()
def name(node: Running, rater: Rater = None, name: Name = None, remove: Remove = False) -> Answer:
    """Give a peer a name, which is shown and accepted in place of its ID."""
    if remove and name is not None:
        raise typer.BadParameter("--remove takes the peer alone")
    if remove or name is not None:
        node.name(rater or "", name)
    elif rater is not None:
        raise InvalidInput("give the name after the peer, or --remove")
    yield (names := node.names)
    _print_raters(node, names, "No peer has a name.")


def _print_raters(node: Running, raters: Iterable[str], if_none: str) -> None:
    for line in [*map(node.full_name, raters)] or [if_none]:
        say(line)
