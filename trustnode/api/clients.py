"""Serves the list of BitTorrent clients that the node watches, and the changes to it."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, TypedDict

from msgspec import Meta

from protocols.errors import InvalidInput
from trustnode.api.overview.activity import Overview
from trustnode.api.overview.watched import ClientKind
from trustnode.api.routing import Arguments, Routes
from trustnode.fields import about

routes = Routes()

Line = Annotated[str, Meta(max_length=1000)]


class ClientForm(Arguments, kw_only=True):
    """No field names a file, so a request cannot have the node read one."""

    kind: ClientKind
    url: Annotated[Line, about("Its web interface")]
    user: Line = ""
    password: Annotated[Line, about("Or an API key of qBittorrent")] = ""
    proxy_login: Annotated[Line, about("USER:PASSWORD, for a proxy before qBittorrent")] = ""
    certificate: Annotated[str, about("In PEM form, if it is self-signed")] = ""
    list_address: Annotated[Line, about("The HOST:PORT at which Transmission reaches us")] = ""
    private: bool = False
    publish_bans: bool = False
    dry_run: bool = False


class ListedClient(TypedDict):
    kind: ClientKind
    url: str
    user: str | None
    cannot_remove: Annotated[str | None, about("Why not, if it cannot be removed here")]


class ClientList(TypedDict):
    clients: list[ListedClient]
    cannot_add: Annotated[str | None, about("Why not, if none can be added here")]


class FoundClient(TypedDict):
    kind: ClientKind
    url: str
    version: str
    limits: Annotated[list[str], about("What this version cannot give, in words")]


class RemovedClient(TypedDict):
    url: str
    lifted: Annotated[bool, about("It held bans of ours, which are now out")]
    warning: Annotated[str | None, about("Why our bans could not be taken out")]


class Roster:
    """This one is for a node that watches nothing by itself. The daemon has a subclass."""

    _WHY = "this node watches no client by itself; start it with `trustnode run` for that"

    @asynccontextmanager
    async def watching(self) -> AsyncIterator[None]:
        """Runs the watchers, while the node's API is open."""
        yield

    def listed(self) -> ClientList:
        return {"clients": [], "cannot_add": self._WHY}

    async def test(self, form: ClientForm) -> FoundClient:
        raise InvalidInput(self._WHY)

    async def retest(self, url: str) -> FoundClient:
        raise InvalidInput(self._WHY)

    async def add(self, form: ClientForm) -> FoundClient:
        raise InvalidInput(self._WHY)

    async def remove(self, url: str) -> RemovedClient:
        raise InvalidInput(self._WHY)


@routes.add("GET /v1/clients")
def list_clients(roster: Roster) -> ClientList:
    """Lists the BitTorrent clients that the node itself watches."""
    return roster.listed()


@routes.add("POST /v1/clients/test", body="ClientToTest")
async def test_client(roster: Roster, form: ClientForm) -> FoundClient:
    """Logs in to a client with the given login, and changes nothing."""
    return await roster.test(form)


@routes.add("POST /v1/clients/retest", body="ClientToRetest")
async def retest_client(roster: Roster, url: str) -> FoundClient:
    """Logs in to a listed client with its stored login, and changes nothing."""
    return await roster.retest(url)


@routes.add("POST /v1/clients", body="NewClient")
async def add_client(roster: Roster, form: ClientForm) -> FoundClient:
    """Tests a client. If it passes, the node saves it in the settings and watches it."""
    return await roster.add(form)


@routes.add("DELETE /v1/clients")
async def remove_client(roster: Roster, overview: Overview, url: str) -> RemovedClient:
    """Takes a client out of the settings, stops watching it, and lifts our bans from it."""
    removed = await roster.remove(url)
    overview.watched.forget(removed["url"])
    return removed
