"""Reads the clients to watch from the settings, and adds and removes them in the settings file."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from overlay.addresses import parse_address
from overlay.store.datadir import user_path
from protocols.errors import InvalidInput
from trustnode.bittorrent.watch.options import EXAMPLES, WatchOptions, parse_client
from trustnode.daemon.settings import CLIENT_FILES, WatchSettings, written_settings
from trustnode.toml_file import append_table, editing, remove_table


def clients_of(settings: Mapping[str, Any]) -> list[WatchOptions]:
    """Returns the clients that `run` watches: that of `watch`, and those under [[clients]]."""
    listed = listed_clients(settings)
    if not (named := named_client(settings)):
        return listed
    first = with_options(named.among(listed) or named, watch_options(settings))
    others = [one for one in listed if one.place != named.place]
    return [replace(first, uses_variable=True), *others]


def named_client(settings: Mapping[str, Any]) -> WatchOptions | None:
    """Returns the client of the setting `watch`, with default options."""
    if not settings.get("watch"):
        return None
    words = settings["watch"].split()
    if len(words) != 2:
        example = f"qbittorrent {EXAMPLES['qbittorrent']}"
        raise InvalidInput(f"the setting watch must name a client and its URL, as in {example!r}")
    return parse_client(words[0], words[1])


def listed_clients(settings: Mapping[str, Any]) -> list[WatchOptions]:
    clients: list[WatchOptions] = []
    for number, table in enumerate(settings.get("clients", ()), 1):
        try:
            client = client_in(table)
            if client.among(clients):
                raise InvalidInput(f"{client.url} is listed twice")
        except InvalidInput as error:
            raise InvalidInput(f"client {number} of the settings: {error}") from None
        clients.append(client)
    return clients


def client_in(table: Mapping[str, Any]) -> WatchOptions:
    """Reads one of the [[clients]]. The password's variable is for another client, if for any."""
    how = {**table, "uses_variable": False}
    return with_options(parse_client(how.pop("kind"), how.pop("url")), how)


def watch_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the settings that begin with `watch_`, without that prefix."""
    names = settings.keys() & WatchSettings.__annotations__
    return {name.removeprefix("watch_"): settings[name] for name in names}


def with_options(client: WatchOptions, how: Mapping[str, Any]) -> WatchOptions:
    paths: dict[str, Any] = {
        name: user_path(how[name], what) for name, what in CLIENT_FILES.items() if name in how
    }
    options = replace(client, **{**how, **paths})
    if options.certificate and not options.url.startswith("https:"):
        raise InvalidInput("a certificate is named, so the client's URL must begin with https://")
    if options.proxy_login and options.kind == "transmission":
        raise InvalidInput(
            "a request to Transmission has room for one login: give the proxy's with --user and "
            "--password-file"
        )
    if options.list_address:
        parse_address(options.list_address, "the list's address")
    return options


def files_of(clients: Iterable[WatchOptions]) -> set[Path]:
    named = (getattr(client, name) for client in clients for name in CLIENT_FILES)
    return {path.absolute() for path in named if path}


class SettingsFile(NamedTuple):
    path: Path  # which need not exist
    encoding: str | None = None  # if the user named one

    def read(self) -> dict[str, Any]:
        return written_settings(self.path, self.encoding) if os.path.isfile(self.path) else {}

    def why_fixed(self) -> str | None:
        """Says why the file cannot be changed, if it cannot."""
        path = Path(os.path.realpath(self.path))
        may_write = not path.exists() or (os.access(path, os.W_OK) and path.stat().st_mode & 0o222)
        if may_write and os.access(path.parent, os.W_OK):  # a change replaces the file
            return None
        return (
            f"the settings file {self.path} or its folder is read-only; "
            "change its [[clients]] by hand, and restart the node"
        )

    def add(self, client: WatchOptions) -> None:
        with editing(self.path, self.encoding, saved_as=self.encoding) as document:
            append_table(document, "clients", self.table_of(client))

    def remove(self, client: WatchOptions) -> None:
        written = self.read()
        named = named_client(written)
        with editing(self.path, self.encoding, saved_as=self.encoding) as document:
            for index, listed in enumerate(listed_clients(written)):
                if listed.place == client.place:
                    remove_table(document, "clients", index)
            if named and named.place == client.place:
                for key in [key for key in document if key.startswith("watch")]:
                    del document[key]

    def table_of(self, client: WatchOptions) -> dict[str, object]:
        return {name: self.spelling(value) for name, value in client.as_table().items()}

    def spelling(self, value: object) -> object:
        """Makes a path within the file's folder relative, so that it holds in a restored backup."""
        if not isinstance(value, Path):
            return value
        path, folder = value.absolute(), self.path.absolute().parent
        return str(path.relative_to(folder) if path.is_relative_to(folder) else path)
