"""`trustnode join`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from protocols.errors import InvalidInput
from protocols.wire.invitation import MAX_LENGTH, decode
from trustnode.api.starting import wait_for_start
from trustnode.cli.flags import Commands
from trustnode.cli.options import Json, Where
from trustnode.cli.output import note, print_json, say
from trustnode.daemon.settings import load_settings, settings_file
from trustnode.text import text_of

commands = Commands()

_MAX_WORK = 22  # bits: a few minutes


@commands.command()
def join(
    where: Where,
    invite: Annotated[
        list[str],
        typer.Argument(
            metavar="INVITE",
            help="What `trustnode invite` printed. With - it is read from standard input, "
            "and stays out of your shell's history.",
        ),
    ],
    name: Annotated[str | None, typer.Option(help="Your name for the inviter.")] = None,
    new_key: Annotated[
        bool, typer.Option("--new-key", help="It is this node's network, with a changed key.")
    ] = False,
    max_work: Annotated[
        int, typer.Option(metavar="BITS", help="The most identity work to spend on a new key.")
    ] = _MAX_WORK,
    as_json: Json = False,
) -> None:
    """Write the settings of the network that you are invited to, and pin the inviter."""
    from trustnode.daemon import joining  # slow to import

    pasted = _read_input() if invite == ["-"] else "".join(invite)
    settings = load_settings(where.config, {"data_dir": where.data_dir})
    directory = settings["data_dir"]
    file = settings_file(where.config, directory)
    wait_for_start(directory, note)
    joined = joining.join(pasted, settings, file, joining.Wishes(name, new_key, max_work), note)
    for warning in joined["warnings"]:
        note(f"Warning: {warning}")
    if as_json:
        print_json(joined)
        return
    inviter = joined["inviter"]
    say(f"Wrote the settings of the network {joined['network']!r} to {file}.")
    say(f"Pinned the inviter, {inviter}{f' ({name})' if name else ''}:")
    say("you now believe its ratings and bans, and hear those whom it vouches for.")
    say(f"`trustnode pin --remove {inviter[:8]}` undoes that.")
    say("")
    say(_next_step(joined["running"], joined["restart"], where.data_dir, where.config))
    say("")
    say("To be trusted in turn, send the inviter this command. It holds your ID, and no secret:")
    say(f"  {joined['reply']}")
    say("The inviter's other friends then hear you too. With `pin` for `vouch`, they do not.")


def _read_input() -> str:
    """At a terminal, up to the line that completes the invitation, or to an empty one."""
    if sys.stdin is None:
        raise InvalidInput("standard input is closed; give the invitation in place of -")
    if not sys.stdin.isatty():
        try:
            return text_of(sys.stdin.buffer.read(16 * MAX_LENGTH))
        except UnicodeDecodeError:
            raise InvalidInput("that is no invitation: it is not UTF-8 or UTF-16 text") from None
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


def _next_step(running: bool, restart: bool, data_dir: Path | None, config: Path | None) -> str:
    if restart:
        return (
            "The node that runs there still has its old settings. Restart it, with no flag or "
            "variable for the network, its key, its identity work or the bootstrap peers."
        )
    if running:
        return "The node that runs there is in this network already, and needs no restart."
    words = ["trustnode", "run"]
    words += ["--data-dir", str(data_dir)] if data_dir else []
    words += ["--config", str(config)] if config else []
    return f"Start your node with: {shlex.join(words)}"
