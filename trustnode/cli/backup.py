"""Defines `trustnode backup` and `restore`."""

import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated, BinaryIO, TextIO

import typer

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput
from trustnode.cli.flags import Answer, Commands
from trustnode.cli.options import Where
from trustnode.cli.output import note, say
from trustnode.daemon.settings import files_of_settings, settings_file

commands = Commands()

NewFile = Annotated[
    Path, typer.Argument(help="The ZIP file to create, or - for standard output. It holds secrets.")
]
OldFile = Annotated[Path, typer.Argument(help="What `backup` wrote, or - for standard input.")]

_STREAM = Path("-")


@commands.command()
def backup(where: Where, file: NewFile) -> Answer:
    """Save the whole node to a file, whether it runs or not."""
    from overlay.store.backup import back_up, back_up_to_stream  # slow to import

    source = where.directory()
    more, left_out = files_of_settings(settings_file(where.config, source), source)
    with _exit_on_signal():
        if file == _STREAM:
            saved = back_up_to_stream(source, _binary(sys.stdout, "output", "> FILE"), more)
        else:
            saved = back_up(source, user_path(file, "the backup"), more)
    with redirect_stdout(sys.stderr if file == _STREAM else sys.stdout):
        yield saved
        _print_contents("Saved" if file == _STREAM else f"Saved to {file}", saved)
    for path in left_out:
        note(f"The settings name {path}, which lies outside the node and is not in the backup.")


@commands.command()
def restore(where: Where, file: OldFile) -> Answer:
    """Unpack a backup into a data directory that holds no node."""
    from overlay.store.backup import restore, restore_from_stream  # slow to import

    target = where.directory()
    with _exit_on_signal():
        if file == _STREAM:
            source = _binary(sys.stdin, "input", "< FILE")
            restored = restore_from_stream(source, target, "standard input")
        else:
            restored = restore(user_path(file, "the backup"), target)
    yield restored
    _print_contents(f"Restored to {target}", restored)
    if restored["lacks"]:
        note(
            f"This backup is of an older release, and lacks the {', '.join(restored['lacks'])}. "
            "Before you start the node, copy trustnode.toml and watch/ from its old directory, if "
            "you have that. Or give it its network's settings, or repeat `trustnode join`. A "
            "client that fetches the block list may need the new `trustnode blocklist --url`."
        )
    for name in restored["kept"]:
        note(f"{target / name} was there already, and stays in place of the backup's.")


@contextmanager
def _exit_on_signal() -> Iterator[None]:
    """Lets SIGTERM and SIGHUP unwind as Ctrl-C does, so that half-written files are removed."""
    with ExitStack() as stack:
        with suppress(ValueError):  # only the main thread may handle signals
            for number in (signal.SIGTERM, signal.SIGHUP):
                if signal.getsignal(number) == signal.SIG_DFL:  # else nohup has a say
                    signal.signal(number, lambda number, _: sys.exit(128 + number))
                    stack.callback(signal.signal, number, signal.SIG_DFL)
        yield


def _binary(stream: TextIO | None, name: str, redirection: str) -> BinaryIO:
    if stream is None or stream.isatty():
        raise InvalidInput(
            f"standard {name} is a terminal, or closed; add `{redirection}`, "
            "and give `docker compose` the flag -T"
        )
    return stream.buffer


def _print_contents(done: str, contents: Mapping[str, object]) -> None:
    line = "node {id} (own ratings: {ratings}, statements: {statements})".format(**contents)
    say(f"{done}: {line}.")
