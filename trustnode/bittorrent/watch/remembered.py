"""Remembers how `trustnode watch` was told to watch a client, so that a service can take over."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec import Struct

from trustnode.bittorrent.state import FOLDER, ClientState, load_state
from trustnode.bittorrent.watch.login import password_in_variable
from trustnode.bittorrent.watch.options import WatchOptions

_FILE = "command.json"


class WatchCommand(Struct):
    table: dict[str, Any]  # as under [[clients]]
    needs_variable: bool  # for the password, which we do not keep


async def remember_command(state: ClientState, options: WatchOptions) -> None:
    table = {
        name: str(value.absolute()) if isinstance(value, Path) else value
        for name, value in options.as_table().items()
    }
    needs_variable = bool(password_in_variable(options)) and not options.password_file
    with suppress(UnicodeError):  # no settings file could name such a path
        await state.save(_FILE, WatchCommand(table, needs_variable))


async def forget_command(state: ClientState) -> None:
    await state.write(_FILE, None)


def remembered_commands(data_dir: Path) -> dict[Path, WatchCommand]:
    """Returns each client's latest command by the file that holds it, the newest first."""
    files = sorted((data_dir / FOLDER).glob(f"*/{_FILE}"), key=lambda file: -file.stat().st_mtime)
    return {file: command for file in files if (command := load_state(file, WatchCommand, None))}
