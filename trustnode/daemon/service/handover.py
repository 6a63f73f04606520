"""Moves into the settings file what a service would not know of the way that its node was run.

That is the flags and variables of the moment, and the clients that `trustnode watch` has watched.
"""

import os
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput, TrustnodeError
from trustnode.bittorrent.watch.login import Login, password_in_variable
from trustnode.bittorrent.watch.options import PASSWORD_VARIABLE, WatchOptions
from trustnode.bittorrent.watch.remembered import WatchCommand, remembered_commands
from trustnode.daemon.client_settings import SettingsFile, client_in, clients_of, files_of
from trustnode.daemon.logins import delete_logins, store_logins
from trustnode.daemon.run import check_settings
from trustnode.daemon.settings import CLIENT_FILES, Settings, given_settings
from trustnode.toml_file import append_table, editing, set_values


def hand_over(directory: Path, file: SettingsFile, flags: Mapping[str, object]) -> list[str]:
    """Returns what it has saved, in words. It changes nothing unless all is in order."""
    written, given = file.read(), given_settings(flags)
    given.pop("data_dir", None)
    for name in given.keys() & {f"watch_{name}" for name in CLIENT_FILES}:
        given[name] = user_path(given[name], name).absolute()
    check_settings(cast(Settings, written | given))
    commands = remembered_commands(directory)
    with ExitStack() as undo:
        passwords = _VariablePassword(directory, undo)
        clients = clients_of(written | given)
        for client in clients:
            if password_in_variable(client) and not client.password_file:
                given["watch_password_file"] = passwords.store(client)
            _check_files(client, directory)
        added: list[WatchOptions] = []
        for path, command in commands.items():
            if not client_in(command.table).among(clients + added):
                added.append(_client_of(command, path, directory, passwords))
        changes = {name: file.spelling(v) for name, v in given.items() if written.get(name) != v}
        if changes or added:
            _save(file, changes, added)
        undo.pop_all()
    for path in commands:
        path.unlink()
    return [*changes, *(f"{client.kind} at {client.url}" for client in added)]


class _VariablePassword:
    """The variable has the password of one client at most."""

    def __init__(self, directory: Path, undo: ExitStack) -> None:
        self._password = os.environ.get(PASSWORD_VARIABLE)
        self._directory = directory
        self._undo = undo

    def store(self, client: WatchOptions) -> Path:
        password, self._password = self._password, None
        if not password:
            raise InvalidInput(
                f"its password was in {PASSWORD_VARIABLE}, which a service does not get: set that "
                "for this command too, or watch it once more with --password-file"
            )
        files = store_logins(self._directory, client.kind, {"password_file": password})
        self._undo.callback(delete_logins, self._directory, set(files.values()))
        return files["password_file"]


def _client_of(
    command: WatchCommand, path: Path, directory: Path, passwords: _VariablePassword
) -> WatchOptions:
    client = client_in(command.table)
    try:
        if command.needs_variable:
            client = replace(client, password_file=passwords.store(client))
        _check_files(client, directory)
    except TrustnodeError as error:
        raise InvalidInput(
            f"you have watched {client.url}, but {error}. To leave that client out, delete {path}"
        ) from None
    return client


def _check_files(client: WatchOptions, directory: Path) -> None:
    for path in sorted(files_of([client])):
        if not (os.path.isfile(path) and os.access(path, os.R_OK)):
            raise InvalidInput(f"the service's user cannot read {path}, or it is no plain file")
    Login(client, directory).read()


def _save(file: SettingsFile, changes: Mapping[str, Any], added: list[WatchOptions]) -> None:
    if why := file.why_fixed():
        raise InvalidInput(f"the service needs further settings, but {why.partition(';')[0]}")
    with editing(file.path, file.encoding, saved_as=file.encoding) as document:
        set_values(document, changes)
        for client in added:
            append_table(document, "clients", file.table_of(client))
