"""Defines `trustnode invite` and `join`."""

import shlex
import sys
import time
from typing import Annotated

import typer

from protocols.errors import InvalidInput, shown
from protocols.plurals import counted
from protocols.wire.invitation import MAX_LENGTH, decode
from trustnode.cli.flags import Answer, Commands
from trustnode.cli.options import parse_expiry
from trustnode.cli.output import local_time, note, say
from trustnode.cli.target import Reaching

commands = Commands()

Uses = Annotated[
    int | None, typer.Option(metavar="N", help="How many nodes it admits.", show_default="1")
]
Expires = Annotated[
    str | None,
    typer.Option(
        metavar="SPAN", help="Such as 45s, 90m, 12h or 30d; or a date.", show_default="7d"
    ),
]
Anywhere = Annotated[
    bool,
    typer.Option("--anywhere", help="Find each other in BitTorrent's DHT, with no open port."),
]
Addresses = Annotated[
    list[str] | None,
    typer.Option(
        metavar="HOST:PORT",
        help="Where the guest reaches the network. Repeatable.",
        show_default="those that the node finds",
    ),
]
Cancel = Annotated[
    bool, typer.Option("--cancel", help="Cancel INVITE, or all of this node's open invitations.")
]
Cancelled = Annotated[
    list[str] | None,
    typer.Argument(metavar="INVITE", help="With --cancel: the invitation, or - to paste it."),
]
_PASTED = "What `trustnode invite` printed, or - to paste it and keep it out of your history."
NewKey = Annotated[bool, typer.Option("--new-key", help="This node's network has changed its key.")]
MaxWork = Annotated[int, typer.Option(metavar="BITS", help="The most work to spend on a new key.")]

_PUBLIC_DHT = (
    "This invitation makes inviter and guest contact BitTorrent's public DHT. Its nodes see their "
    "IP addresses, and can tell which addresses look for each other. They cannot read what is left "
    "there, and learn neither the network's name, nor its members' IDs, nor its bans."
)


@commands.command()
def invite(
    target: Reaching,
    invitation: Cancelled = None,
    uses: Uses = None,
    expires: Expires = None,
    anywhere: Anywhere = False,
    address: Addresses = None,
    cancel: Cancel = False,
) -> Answer:
    """Print an invitation to this node's network, or cancel those that are open."""
    if cancel:
        if anywhere or address or (uses, expires) != (None, None):
            raise typer.BadParameter("--cancel makes no invitation, so it takes none of its terms")
        yield from _cancel(target, _pasted(invitation) if invitation else None)
        return
    if invitation:
        raise typer.BadParameter("only --cancel takes an invitation; `trustnode join` uses one")
    now = int(time.time())
    span = None if expires is None else parse_expiry(expires, now) - now
    if span is not None and span <= 0:
        raise InvalidInput(f"--expires names a time that has passed: {shown(expires)}")
    if anywhere:
        note(_PUBLIC_DHT)
    invited = target.ask(
        lambda node: node.invitation(uses=uses, expires=span, anywhere=anywhere, addresses=address),
        founding=True,
    )
    yield invited
    say(invited["invite"])
    note(
        f"It admits {counted(invited['uses'], 'node')} until {local_time(invited['expires'])}. "
        "Whoever has it can use it, so send it in private. `trustnode invite --cancel` ends it."
    )
    note("Your guest runs `trustnode join -` and pastes it.")
    if invited["addresses"]:
        note(f"It leads to {', '.join(invited['addresses'])}.")
    for warning in invited["warnings"]:
        note(f"Warning: {warning}")
    if not target.is_running:
        note(f"No node runs here yet. So that your guest is let in, {_how_to_start(target)}.")


def _cancel(target: Reaching, invitation: str | None) -> Answer:
    done = target.ask(lambda node: node.call("POST", "invite/cancel", invitation=invitation))
    yield done
    if not done["cancelled"]:
        say("That invitation admits nobody any more." if invitation else "No invitation is open.")
        return
    say(f"Cancelled {counted(done['cancelled'], 'invitation')}. Those who have joined stay.")
    target.tell_who_has_heard(done)


@commands.command()
def join(
    target: Reaching,
    invite: Annotated[list[str], typer.Argument(metavar="INVITE", help=_PASTED)],
    name: Annotated[str | None, typer.Option(help="Your name for the inviter.")] = None,
    new_key: NewKey = False,
    max_work: MaxWork = 22,  # a few minutes
) -> Answer:
    """Join the network that you are invited to. Its members then share their bans with you."""
    from trustnode.daemon.client_settings import SettingsFile  # these are slow to import
    from trustnode.daemon.joining import Guest

    pasted = _pasted(invite)
    guest = Guest(pasted, target.settings, SettingsFile(target.file, target.encoding), new_key)
    if decode(pasted).ticket.anywhere:
        note(_PUBLIC_DHT)
    with target.keeping_flags():
        joined = guest.join(name=name, max_work=max_work, tell=note)
    for warning in joined["warnings"]:
        note(f"Warning: {warning}")
    yield joined
    place = f"the network {joined['network']!r} as the guest of {name or joined['inviter']}"
    if joined["admitted"] and not joined["used"]:
        say("You are a member already, and keep your place. The invitation was not used.")
    elif joined["admitted"]:
        say(f"You have joined {place}.")
        say("You follow the members' bans, and they follow yours. `trustnode members` lists them.")
    else:
        when = "keeps trying" if joined["running"] else "will keep trying, once it runs,"
        say(f"No member answers yet. Your node {when} to join {place}.")
        say(f"The invitation is good until {local_time(decode(pasted).ticket.expires)}.")
    if not joined["running"]:
        say(f"Next, {_how_to_start(target)}.")


def _how_to_start(target: Reaching) -> str:
    flags = shlex.join(target.location.flags())
    return "start `trustnode watch` or `trustnode run`" + (f", with {flags}" if flags else "")


def _pasted(words: list[str]) -> str:
    text = _read_invitation() if words == ["-"] else "".join(words)
    if not text.strip():
        raise InvalidInput("the invitation is empty: nothing was pasted, or its file has nothing")
    return text


def _read_invitation() -> str:
    """At a terminal, it reads up to the line that completes the invitation, or an empty one."""
    from trustnode.text import text_of  # slow to import

    if sys.stdin is None:
        raise InvalidInput("standard input is closed; give the invitation in place of -")
    if not sys.stdin.isatty():
        return text_of(sys.stdin.buffer.read(16 * MAX_LENGTH))
    note("Paste the invitation, and press Enter.")
    pasted = ""
    while line := sys.stdin.buffer.readline().decode(errors="replace").strip():
        pasted += line
        try:
            decode(pasted)
            break
        except InvalidInput:
            note("It is not whole yet: paste the rest, or press Enter again.")
    return pasted
