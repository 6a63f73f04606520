"""`trustnode backup` and `restore`."""

import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Annotated, Any, BinaryIO, TextIO

import typer

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput
from trustnode.cli.flags import Commands
from trustnode.cli.options import Json, Where
from trustnode.cli.output import note, print_json, say
from trustnode.daemon.settings import files_of_settings, settings_file

commands = Commands()

_STREAM = Path("-")
_AFTER_AN_OLD_BACKUP = (
    "Before you start the node, copy trustnode.toml and watch/ from its old directory, if you have "
    "that. Or give it its network's settings, or repeat `trustnode join`. A client that fetches "
    "the block list may need the new `trustnode blocklist --url`."
)


@commands.command()
def backup(
    where: Where,
    file: Annotated[
        Path,
        typer.Argument(
            help="The ZIP file to create, or - for standard output. It holds the secret keys."
        ),
    ],
    as_json: Json = False,
) -> None:
    """Save the whole node to a file, whether it runs or not."""
    from overlay.store.backup import back_up, back_up_to_stream

    source = where.directory()
    more, left_out = files_of_settings(settings_file(where.config, source))
    with _tidy_on_signal():
        if file == _STREAM:
            saved = back_up_to_stream(source, _binary(sys.stdout, "output", "> FILE"), more)
            with redirect_stdout(sys.stderr):
                _show(saved, "Saved", as_json)
        else:
            file = user_path(file, "the backup")
            _show(back_up(source, file, more), f"Saved to {file}", as_json)
    for path in () if as_json else left_out:
        note(f"The settings name {path}, which lies outside the node and is not in the backup.")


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
    with _tidy_on_signal():
        if file == _STREAM:
            source = _binary(sys.stdin, "input", "< FILE")
            restored = restore_from_stream(source, target, "standard input")
        else:
            restored = restore(user_path(file, "the backup"), target)
    _show(restored, f"Restored to {target}", as_json)
    if restored["lacks"] and not as_json:
        note(f"This backup is of an older release, and lacks the {', '.join(restored['lacks'])}.")
        note(_AFTER_AN_OLD_BACKUP)
    for name in () if as_json else restored["kept"]:
        note(f"{target / name} was there already, and stays in place of the backup's.")


@contextmanager
def _tidy_on_signal() -> Iterator[None]:
    """Like Ctrl-C, these signals then let half-written files be removed."""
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


def _show(contents: Mapping[str, Any], done: str, as_json: bool) -> None:
    if as_json:
        print_json(contents)
    else:
        line = "node {id} (own ratings: {ratings}, statements: {statements})".format(**contents)
        say(f"{done}: {line}.")
