"""Builds the `trustnode` command, and turns its errors into one line each."""

import os
import re
import sys
from contextlib import ExitStack
from importlib import import_module
from importlib.metadata import version
from io import FileIO, TextIOWrapper
from pkgutil import iter_modules
from typing import Annotated

import typer

from protocols.errors import TrustnodeError
from trustnode.cli.flags import Commands
from trustnode.printable import plain

_ABOUT = "Decentralised reputation: peers sign their ratings, and each computes trust itself."
_ENDLESS_WORD = re.compile(r"\S{400,}")  # a quoted value that would bury the message


def build(wanted: str = "") -> typer.Typer:
    """Collects the commands of every module of this package that has a `commands` group.

    For a quick start, no module is imported after the one that has the `wanted` command.
    """
    app = Commands(help=_ABOUT)
    modules = [] if wanted == "--version" else [module.name for module in iter_modules(__path__)]
    for name in sorted(modules, key=lambda name: name != wanted):
        if commands := getattr(import_module(f"{__name__}.{name}"), "commands", None):
            app.add_typer(commands)
            if wanted in [c.name or c.callback.__name__ for c in commands.registered_commands]:
                return app
    app.callback()(_options)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        print(f"trustnode {version('trustnode')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Declares the options that may come in place of a command."""


def _prepare_output() -> None:
    """Buffers the output: under PYTHONUNBUFFERED, Python drops what a signal cuts off a write."""
    stdout = sys.stdout
    if not isinstance(stdout, TextIOWrapper):
        return
    if stdout is sys.__stdout__ and isinstance(stdout.buffer, FileIO):
        sys.stdout = stdout = open(  # noqa: SIM115  (it lasts as long as the process)
            stdout.fileno(), "w", buffering=1, encoding=stdout.encoding, closefd=False
        )
    stdout.reconfigure(errors="backslashreplace")  # a locale may lack a subject's letters


def main() -> None:
    run_app(build(*sys.argv[1:2]), "trustnode")


def run_app(app: typer.Typer, name: str, cleanup: ExitStack | None = None) -> None:
    """Runs a command and exits. An error becomes one line on standard error."""
    _prepare_output()
    try:
        with cleanup or ExitStack():
            sys.exit(app(prog_name=name, standalone_mode=False))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except (TrustnodeError, OSError) as error:
        _fail(str(error), 1)
    except typer.Abort:
        sys.exit(130)
    except Exception as error:
        if not hasattr(error, "format_message"):  # typer does not export its usage errors' base
            raise
        _fail(error.format_message(), 2)


def _fail(message: str, status: int) -> None:
    if message := _ENDLESS_WORD.sub(lambda word: f"{word[0][:60]}...{word[0][-60:]}", message):
        print(f"trustnode: {plain(message)}", file=sys.stderr)
    sys.exit(status)
