"""Defines `trustnode invite` and `join`."""

import shlex
import sys
from typing import Annotated

import typer

from protocols.errors import InvalidInput
from protocols.wire.invitation import MAX_LENGTH, decode
from trustnode.cli.flags import Answer, Commands
from trustnode.cli.options import Encoding, Where
from trustnode.cli.output import note, say
from trustnode.daemon.settings import settings_file
from trustnode.node.starting import is_in_use, wait_for_start
from trustnode.remote import ADDRESS_FILE, RemoteNode

commands = Commands()

Addresses = Annotated[
    list[str] | None,
    typer.Option(
        metavar="HOST:PORT",
        help="Where the guest reaches the network. Repeatable.",
        show_default="those that the node finds",
    ),
]
_PASTED = "What `trustnode invite` printed, or - to paste it and keep it out of your history."
NewKey = Annotated[bool, typer.Option("--new-key", help="This node's network has changed its key.")]
MaxWork = Annotated[int, typer.Option(metavar="BITS", help="The most work to spend on a new key.")]


@commands.command()
def invite(where: Where, address: Addresses = None, encoding: Encoding = None) -> Answer:
    """Print an invitation to this node's network: a secret that cannot be withdrawn."""
    settings = where.settings(encoding)
    directory = settings["data_dir"]
    wait_for_start(directory, note)
    if is_in_use(directory) and (directory / ADDRESS_FILE).exists():
        invited = RemoteNode(directory).invitation(address or ())
    else:
        from trustnode.daemon.stopped import StoppedNode  # slow to import

        invited = StoppedNode(settings).invitation(address or ())
    note(
        "This invitation is a secret, and it cannot be withdrawn: whoever sees it can join your "
        "network, read its ratings and invite others, for as long as the network keeps its key. "
        "Send it in private."
    )
    yield invited
    say(invited["invite"])
    note("Your guest runs `trustnode join -` and pastes it, and then runs `trustnode run`.")
    note(f"It leads to {', '.join(invited['addresses'])}.")
    for warning in invited["warnings"]:
        note(f"Warning: {warning}")


@commands.command()
def join(
    where: Where,
    invite: Annotated[list[str], typer.Argument(metavar="INVITE", help=_PASTED)],
    name: Annotated[str | None, typer.Option(help="Your name for the inviter.")] = None,
    new_key: NewKey = False,
    max_work: MaxWork = 22,  # a few minutes
    encoding: Encoding = None,
) -> Answer:
    """Write the settings of the network that you are invited to, and pin the inviter."""
    from trustnode.daemon.joining import Guest  # slow to import

    pasted = _read_invitation() if invite == ["-"] else "".join(invite)
    settings = where.settings(encoding)
    file = settings_file(where.config, settings["data_dir"])
    wait_for_start(settings["data_dir"], note)
    guest = Guest(pasted, settings=settings, file=file, encoding=encoding, new_key=new_key)
    joined = guest.join(name=name, max_work=max_work, tell=note)
    for warning in joined["warnings"]:
        note(f"Warning: {warning}")
    yield joined
    inviter = joined["inviter"]
    say(f"Wrote the settings of the network {joined['network']!r} to {file}.")
    say(f"Pinned the inviter, {inviter}{f' ({name})' if name else ''}:")
    say("you now believe its ratings and bans, and hear those whom it vouches for.")
    say(f"`trustnode pin --remove {inviter[:8]}` undoes that.")
    say("")
    if joined["restart"]:
        say("The node that runs there still has its old settings. Restart it, with no flag or")
        say("variable for the network, its key, its identity work or the bootstrap peers.")
    elif joined["running"]:
        say("The node that runs there is in this network already, and needs no restart.")
    else:
        flags = ["--data-dir", str(where.data_dir)] if where.data_dir else []
        flags += ["--config", str(where.config)] if where.config else []
        say(f"Start your node with: {shlex.join(['trustnode', 'run', *flags])}")
    say("")
    say("To be trusted in turn, send the inviter this command. It holds your ID, and no secret:")
    say(f"  {joined['reply']}")
    say("The inviter's other friends then hear you too. With `pin` for `vouch`, they do not.")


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
