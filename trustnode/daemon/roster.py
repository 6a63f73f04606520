"""Runs a watcher for each client of the settings, and changes which those are as the node runs.

Invariants:
- A stored login goes only to the URL that it was stored for.
- The settings file changes first, so a failure to save it changes nothing.
- One request is served at a time, so that each refused login is counted before the next is sent.
"""

import asyncio
import logging
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import ExitStack, asynccontextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import cast

from msgspec.structs import asdict
from yarl import URL

from overlay.tasks import Tasks
from protocols.errors import InvalidInput, TrustnodeError
from trustnode.api.clients import ClientForm, ClientList, FoundClient, RemovedClient, Roster
from trustnode.api.overview.watched import MAX_CLIENTS, ClientKind
from trustnode.bittorrent import log
from trustnode.bittorrent.watch.identify import is_watched
from trustnode.bittorrent.watch.login import Login
from trustnode.bittorrent.watch.options import WatchOptions, parse_client
from trustnode.bittorrent.watch.runner import lift, probe, watch
from trustnode.daemon.client_settings import SettingsFile, client_in, clients_of, files_of
from trustnode.daemon.logins import delete_logins, store_logins

_WATCHED_URL = ContextVar("watched_url", default="")  # of the watcher that a task belongs to


class WatchingRoster(Roster):
    def __init__(
        self, data_dir: Path, file: SettingsFile, clients: Sequence[WatchOptions] = ()
    ) -> None:
        self.is_dry_run = False  # for every client, whatever its own options say
        self._data_dir = data_dir
        self._file = file
        self._clients = {client.url: client for client in clients}
        self._watchers: dict[str, Tasks] = {}  # these and the next are by URL too
        self._given_by: dict[str, str] = {}
        self._first_urls: dict[tuple[object, ...], str] = {}  # by address and path
        self._turn = asyncio.Lock()

    def fix(self, client: WatchOptions, given_by: str) -> None:
        """Marks a client that the file does not decide on. `given_by` says what does."""
        self._given_by[client.url] = given_by

    @asynccontextmanager
    async def watching(self) -> AsyncIterator[None]:
        log.addFilter(self._name_the_client)
        for client in self._clients.values():
            self._start(client)
        try:
            yield
        finally:
            await asyncio.gather(*(tasks.close() for tasks in self._watchers.values()))
            log.removeFilter(self._name_the_client)

    async def watch_too(self, client: WatchOptions) -> None:
        """Watches the client of `trustnode watch`, in the caller's task: a bad start ends that."""
        self._clients[client.url] = client
        self.fix(client, "the command `trustnode watch`")
        _WATCHED_URL.set(client.url)
        await watch(self._data_dir, client, patient=False)

    def listed(self) -> ClientList:
        return {
            "clients": [
                {
                    "kind": cast(ClientKind, client.kind),
                    "url": client.url,
                    "user": client.user,
                    "cannot_remove": self._why_fixed(client),
                }
                for client in self._clients.values()
            ],
            "cannot_add": self._file.why_fixed(),
        }

    async def test(self, form: ClientForm) -> FoundClient:
        async with self._turn:
            with ExitStack() as undo:
                return await self._probe_form(self._client_of(form, undo))

    async def retest(self, url: str) -> FoundClient:
        async with self._turn:
            return await self._probe(self._find(url))

    async def add(self, form: ClientForm) -> FoundClient:
        async with self._turn:
            self._check_room(parse_client(form.kind, form.url))
            with ExitStack() as undo:
                client = self._client_of(form, undo)
                found = await self._probe_form(client)
                self._file.add(client)
                undo.pop_all()
            self._clients[client.url] = client
            self._start(client)
            return found

    async def remove(self, url: str) -> RemovedClient:
        async with self._turn:
            client = self._find(url)
            if why := self._why_fixed(client):
                raise InvalidInput(why)
            self._file.remove(client)
            del self._clients[client.url]
            await self._watchers.pop(client.url).close()
            try:
                return await self._lift(client)
            finally:
                in_use = files_of([*self._clients.values(), *clients_of(self._file.read())])
                delete_logins(self._data_dir, files_of([client]), in_use)

    def _start(self, client: WatchOptions) -> None:
        async def work() -> float:
            _WATCHED_URL.set(client.url)
            options = replace(client, dry_run=client.dry_run or self.is_dry_run)
            await watch(self._data_dir, options, patient=True)
            return 0.0

        self._watchers[client.url] = Tasks()
        self._watchers[client.url].repeat(work)  # which logs an unforeseen fault, and starts anew

    def _name_the_client(self, record: logging.LogRecord) -> bool:
        """Says in each line of a watcher's log which client it is about, if there are several."""
        url = _WATCHED_URL.get()
        if url in self._clients and len(self._clients) > 1 and url not in record.getMessage():
            record.msg, record.args = f"{url}: {record.getMessage()}", ()
        return True

    def _find(self, url: str) -> WatchOptions:
        for client in self._clients.values():
            if parse_client(client.kind, url).place == client.place:
                return client
        raise InvalidInput("the node itself watches no client at that URL")

    def _why_fixed(self, client: WatchOptions) -> str | None:
        if given_by := self._given_by.get(client.url):
            return f"{client.url} is given by {given_by}, so it can be removed only there"
        return self._file.why_fixed()

    def _check_room(self, client: WatchOptions) -> None:
        if why := self._file.why_fixed():
            raise InvalidInput(why)
        if client.among(self._clients.values()) or client.url in self._clients:
            raise InvalidInput(f"{client.url} is watched already; to change it, remove it first")
        if client.among(clients_of(self._file.read())):
            raise InvalidInput(
                f"{client.url} is in {self._file.path} already; start `trustnode run` anew"
            )
        if is_watched(self._data_dir, client):
            raise InvalidInput(f"{client.url} is watched by a `trustnode watch`; stop that first")
        if len(self._clients) >= MAX_CLIENTS:
            raise InvalidInput(f"a node watches {MAX_CLIENTS} clients at most")

    def _client_of(self, form: ClientForm, undo: ExitStack) -> WatchOptions:
        """Stores the form's secrets, which `undo` deletes, and returns the options."""
        table = {name: value for name, value in asdict(form).items() if value != ""}
        for name, value in table.items():
            _check_text(name, str(value))
        names = {"password": "password_file", "proxy_login": "", "certificate": ""}
        texts = {option or name: table.pop(name) for name, option in names.items() if name in table}
        if not (form.password + form.proxy_login).isascii():
            table["encoding"] = "utf-8"  # which is then not guessed
        files = store_logins(self._data_dir, form.kind, texts)
        undo.callback(delete_logins, self._data_dir, set(files.values()))
        return client_in(table | files)

    async def _probe_form(self, client: WatchOptions) -> FoundClient:
        """Leaves out of an error the files that the user has never heard of."""
        try:
            return await self._probe(client)
        except TrustnodeError as error:
            message = str(error).replace(f"; the password is from {client.password_file}", "")
            for path in files_of([client]):
                message = message.replace(str(path), f"the given {path.name.replace('_', ' ')}")
            raise type(error)(message) from None

    async def _probe(self, client: WatchOptions) -> FoundClient:
        login = Login(replace(client, url=await self._first_url(client.url)), self._data_dir)
        version, limits = await probe(self._data_dir, client, login)
        kind = cast(ClientKind, client.kind)
        return {"kind": kind, "url": client.url, "version": version, "limits": limits}

    async def _first_url(self, text: str) -> str:
        """Returns one URL for all the names of a client, so that its refusals count together."""
        url = URL(text)
        with suppress(OSError, UnicodeError):  # the test then says what is wrong
            loop = asyncio.get_running_loop()
            found = await loop.getaddrinfo(url.raw_host, url.port, family=socket.AF_INET)
            return self._first_urls.setdefault((min(one[4] for one in found), url.path), text)
        return text

    async def _lift(self, client: WatchOptions) -> RemovedClient:
        try:
            lifted = await lift(self._data_dir, replace(client, dry_run=False))
        except TrustnodeError as error:
            warning = (
                f"{client.url} is no longer watched, but any bans of ours stay in it: {error}. To "
                "lift them later, add it and remove it again"
            )
            log.warning("%s", warning)
            return {"url": client.url, "lifted": False, "warning": warning}
        log.info("%s is no longer watched, and holds no ban of ours", client.url)
        return {"url": client.url, "lifted": lifted, "warning": None}


def _check_text(name: str, text: str) -> None:
    """Refuses what would not be read back from a file as it was given."""
    lines = text.splitlines() if name == "certificate" else [text]
    if any(char < " " or "\ud800" <= char <= "\udfff" for line in lines for char in line):
        raise InvalidInput(f"the {name} has a line break, or a character that is no text")
    if not text.strip():
        raise InvalidInput(f"the {name} is blank")
