"""`trustnode backup` and `restore`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any, BinaryIO, TextIO

import typer

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput
from trustnode.cli.flags import Commands
from trustnode.cli.options import Json, Where
from trustnode.cli.output import note, print_json, say
from trustnode.daemon.settings import SETTINGS_FILE

commands = Commands()

_STREAM = Path("-")


@commands.command()
def backup(
    where: Where,
    file: Annotated[
        Path,
        typer.Argument(
            help="The ZIP file to create, or - for standard output. It holds the secret key."
        ),
    ],
    as_json: Json = False,
) -> None:
    """Save a node's identity, store and subscriptions to a file, whether it runs or not."""
    from overlay.store.backup import back_up, back_up_to_stream

    source = where.directory()
    if file == _STREAM:
        contents = back_up_to_stream(source, _binary(sys.stdout, "output", "> FILE"))
        with redirect_stdout(sys.stderr):
            _show(contents, "Saved", as_json)
    else:
        file = user_path(file, "the backup")
        _show(back_up(source, file), f"Saved to {file}", as_json)


@commands.command()
def restore(
    where: Where,
    file: Annotated[
        Path, typer.Argument(help="A file that `trustnode backup` wrote, or - for standard input.")
    ],
    as_json: Json = False,
) -> None:
    """Unpack a backup into a data directory that holds no node."""
    from overlay.store.backup import restore, restore_from_stream

    target = where.directory()
    if file == _STREAM:
        source = _binary(sys.stdin, "input", "< FILE")
        contents = restore_from_stream(source, target, "standard input")
    else:
        contents = restore(user_path(file, "the backup"), target)
    _show(contents, f"Restored to {target}", as_json)
    if not (as_json or (target / SETTINGS_FILE).exists()):
        note(f"If the node had settings, copy its {SETTINGS_FILE}, or repeat `trustnode join`.")


def _binary(stream: TextIO | None, name: str, redirection: str) -> BinaryIO:
    if stream is None or stream.isatty():
        raise InvalidInput(
            f"standard {name} is a terminal, or closed; add `{redirection}`, "
            "and give `docker compose` the flag -T"
        )
    return stream.buffer


def _show(contents: dict[str, Any], done: str, as_json: bool) -> None:
    if as_json:
        print_json(contents)
    else:
        line = "node {id} (own ratings: {ratings}, statements: {statements})".format(**contents)
        say(f"{done}: {line}.")
