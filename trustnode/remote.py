"""Calls the HTTP API of the node that runs on a data directory in another process.

Every command imports this module, so it loads nothing of the network stack.
"""

from __future__ import annotations

import asyncio
import json
import re
from collections.abc import Callable, Coroutine
from contextlib import closing
from http.client import HTTPConnection, HTTPException, HTTPMessage
from io import BytesIO
from operator import itemgetter
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar
from urllib.parse import quote, urlencode

import msgspec
from attrs import evolve

from overlay.addresses import parse_address
from overlay.pacing import paced
from protocols.drain.evidence import Evidence
from protocols.errors import InvalidInput, NetworkError, StoreError, TrustnodeError, shown
from trustnode.answers import Receipt, Trust
from trustnode.blocklists import BLOCKLIST_TOKEN_FILE, STALE_HEADER
from trustnode.blocklists.lists import ListEntry
from trustnode.node.evidence.tidying import tidy_evidence
from trustnode.node.starting import why_unreachable
from trustnode.ruling import Ruling

if TYPE_CHECKING:
    from trustnode.blocklists.block_list import BlockList
    from trustnode.blocklists.subscriptions.mirror import Mirror
    from trustnode.blocklists.subscriptions.subscriptions import Subscription
    from trustnode.node.friend_info import FriendInfo
    from trustnode.node.invitations import Invited
    from trustnode.node.members import MemberInfo
    from trustnode.node.own_place import OwnPlace
    from trustnode.node.ratings.reporting import OwnRating
    from trustnode.node.standing import Standing
    from trustnode.node.status import Status

T = TypeVar("T")
Call = Callable[..., T]

ADDRESS_FILE = "api-address"  # the server writes these two files into the data directory
TOKEN_FILE = "api-token"
DEFAULT_API = "127.0.0.1:7469"
MAX_ITEMS = 1000  # in any list of one request


class _Response(NamedTuple):
    status: int
    headers: HTTPMessage
    content: bytes


def _route(
    where: str, *names: str, gives: Callable[[Any], T] = lambda data: data, **fixed: object
) -> Call[T]:
    """Makes a method of RemoteNode, which calls a route and `gives` its answer a type.

    `names` are the method's positional arguments, and `fixed` are those that it always sends.
    """

    def method(node: RemoteNode, /, *values: object, **keywords: object) -> T:
        given = dict(zip(names[: len(values)], values, strict=True))
        return gives(node.call(*where.split(), **given, **keywords, **fixed))

    return method


def _each(kind: Call[T]) -> Callable[[Any], list[T]]:
    return lambda data: [kind(**one) for one in paced(data)]


class RemoteNode:
    """A RemoteNode offers Node's methods over HTTP. They block, and take Node's keywords.

    Each call finds the node anew, so the node may restart at another address meanwhile. A call
    raises NetworkError if no node answers. A model's parameters are one dict, `parameters`.
    """

    def __init__(self, data_dir: Path, timeout: float = 180.0) -> None:
        self.data_dir = data_dir
        self._timeout = timeout
        self._mirror: Mirror | None = None
        self._block_lists: dict[str | None, tuple[BlockList, dict[str, str]]] = {}  # by context
        self._reading_blocks = Lock()

    @property
    def api_address(self) -> str:
        return self._read(ADDRESS_FILE)

    @property
    def token(self) -> str:
        return self._read(TOKEN_FILE)

    status: Call[Status] = _route("GET status")
    report = _route("POST report", "subject", "score", gives=lambda data: Receipt(**data))
    retract = _route("POST retract", "subject", gives=_each(Receipt))
    ratings: Call[list[OwnRating]] = _route("GET ratings")
    import_ratings: Call[dict[str, int]] = _route("POST import", "ratings")
    trust = _route("POST trust", "subject", gives=lambda data: Trust(**data))
    assess: Call[dict[str, Any]] = _route("POST assess", "subject")
    rank = _route("POST rank", "subjects", gives=_each(Trust))

    pinned = property(_route("GET pins", gives=frozenset))
    pin: Call[object] = _route("POST pins", "rater")
    unpin: Call[object] = _route("DELETE pins", "rater")
    vouched = property(_route("GET vouches", gives=frozenset))
    vouch: Call[bool] = _route("POST vouches", "rater", gives=itemgetter("published"))
    unvouch: Call[bool] = _route("DELETE vouches", "rater", gives=itemgetter("published"))
    friends: Call[list[FriendInfo]] = _route("GET friends")
    accept: Call[int] = _route("POST accept", "rater", gives=itemgetter("accepted"))
    id_of: Call[str] = _route("GET id", "rater", gives=itemgetter("id"))

    invitation: Call[Invited] = _route("POST invite")
    invite: Call[str] = _route("POST invite", "uses", "expires", gives=itemgetter("invite"))
    cancel_invitations: Call[int] = _route(
        "POST invite/cancel", "invitation", gives=itemgetter("cancelled")
    )
    join: Call[bool] = _route("POST join", "invitation", gives=itemgetter("admitted"))
    members: Call[list[MemberInfo]] = _route("GET members")
    expel: Call[list[str]] = _route("POST expel", "member", gives=itemgetter("expelled"))
    own_place: Call[OwnPlace] = _route("GET overview/community")

    entries = _route("GET lists", "list", gives=_each(ListEntry))
    allow = _route("POST lists?brief=true", "target", list="allow", gives=_each(ListEntry))
    deny = _route("POST lists?brief=true", "target", list="deny", gives=_each(ListEntry))
    subscribe: Call[Subscription] = _route("POST subscriptions", "source")
    unsubscribe: Call[object] = _route("DELETE subscriptions", "source")
    subscriptions: Call[list[Subscription]] = _route("GET subscriptions")
    blocked = _route("POST blocked", "subject", gives=lambda data: msgspec.convert(data, Ruling))
    standing: Call[Standing] = _route("POST standing", "address")
    record_honest: Call[object] = _route("POST honest", "addresses")

    def record_evidence(self, evidence: Evidence) -> None:
        self.call("POST", "evidence", evidence=msgspec.to_builtins(tidy_evidence(evidence)))

    def revoke(self) -> bool:
        return bool(self.call("POST", "revoke", id=self.status()["id"])["published"])

    @property
    def names(self) -> dict[str, str]:
        return dict(self.call("GET", "names"))

    def name(self, rater: str, name: str | None) -> None:
        self.call("DELETE" if name is None else "POST", "names", rater=rater, name=name)

    def unlist(self, target: str, *, only: str | None = None) -> list[ListEntry]:
        removed = self.entries(only, target=target)
        self.call("DELETE", "lists", target=target, list=only, brief=True)
        return removed

    def block_list(self, *, context: str | None = None) -> BlockList:
        """Returns the block list, and the same object for as long as it is unchanged.

        Only changes are sent. Subscribed lists are read from the data directory.
        """
        from trustnode.blocklists.block_list import BlockList
        from trustnode.blocklists.changes import apply_changes
        from trustnode.blocklists.subscriptions.mirror import Mirror  # slow to import

        with self._reading_blocks:
            self._mirror = self._mirror or Mirror(self.data_dir, self.status()["network"])
            subscribed = self._mirror.ranges(self.subscriptions())
            blocks, editions = self._block_lists.get(context, (BlockList(), {}))
            response = self._request("GET", "blocklist/changes", {"context": context, **editions})
            blocks, editions = apply_changes(BytesIO(response.content), blocks)
            if blocks.subscribed is not subscribed:
                blocks = evolve(blocks, subscribed=subscribed)
            self._block_lists[context] = blocks, editions
            return blocks

    def blocklist_file(self, **query: object) -> tuple[bytes, bool]:
        """Returns what `GET /v1/blocklist` gives for the query, and whether the list is stale."""
        response = self._request("GET", "blocklist", query)
        return response.content, response.headers[STALE_HEADER] == "true"

    def blocklist_url(self, **query: object) -> str:
        """Returns the URL of that file, with the read-only token. It works in an outage too."""
        self._request("GET", "blocklist", query, unless="*")  # checks the query, makes the token
        query["token"] = self._read(BLOCKLIST_TOKEN_FILE)
        return f"http://{self.api_address}/v1/blocklist?{_query(query)}"

    def link(self, url: str | None = None) -> str:
        """Returns a link to the page. A browser sends its fragment, with the token, to nobody."""
        if url is not None and not re.fullmatch(r"https?://[\w.:\[\]-]+/?", url):
            raise InvalidInput(f"--url must look like http://127.0.0.1:7469, not {shown(url)}")
        self.status()
        base = (url or f"http://{self.api_address}").rstrip("/")
        return f"{base}/#token={quote(self.token, safe='')}"

    def call(self, method: str, route: str, /, **arguments: object) -> Any:
        """Calls a route under /v1/, and returns its JSON data. An argument of None is absent."""
        content = self._request(method, route, arguments).content
        try:
            return json.loads(content)
        except ValueError:  # another program has taken the port
            raise why_unreachable(self.data_dir) from None

    def _request(
        self, method: str, route: str, arguments: dict[str, Any], unless: str = ""
    ) -> _Response:
        """`unless` is an ETag. No proxy is ever used, since the token must stay on this machine."""
        address = self.api_address
        host, port = parse_address(address, f"the address in {ADDRESS_FILE}")
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        if unless:
            headers["If-None-Match"] = unless
        path = f"/v1/{route}"
        try:
            with closing(HTTPConnection(host, port, timeout=self._timeout)) as connection:
                if method == "POST":
                    connection.request(method, path, json.dumps(arguments, default=list), headers)
                else:
                    connection.request(method, f"{path}?{_query(arguments)}", None, headers)
                response = connection.getresponse()
                content = response.read()
        except TimeoutError:
            raise NetworkError(f"the node at {address} does not answer") from None
        except (OSError, HTTPException):
            raise why_unreachable(self.data_dir) from None
        if response.status in (200, 304):
            return _Response(response.status, response.headers, content)
        if response.status == 401:  # another node has taken the port
            raise why_unreachable(self.data_dir)
        if response.status in (404, 405):
            raise TrustnodeError(
                f"the node on {self.data_dir} knows no {method} {path}: "
                "if trustnode has been upgraded, restart the node"
            )
        try:
            message = json.loads(content)["error"]
        except (ValueError, KeyError, TypeError):
            message = f"the node answered {response.status} {response.reason}; see its log"
        raise (InvalidInput if response.status == 400 else TrustnodeError)(message)

    def _read(self, name: str) -> str:
        try:
            return read_word(self.data_dir / name)
        except (FileNotFoundError, NotADirectoryError):
            raise why_unreachable(self.data_dir) from None


def _on_thread(method: Call[T]) -> Call[Coroutine[Any, Any, T]]:
    async def call(node: AsyncRemoteNode, /, *values: object, **keywords: object) -> T:
        return await asyncio.to_thread(method, node.blocking, *values, **keywords)

    return call


class AsyncRemoteNode:
    """An AsyncRemoteNode makes a RemoteNode's calls on a thread, for the guard and the watcher."""

    def __init__(self, data_dir: Path) -> None:
        self.data_dir = data_dir
        self.blocking = RemoteNode(data_dir)

    async def connect(self) -> Status:
        """Returns the node's status, which `status` repeats from then on without waiting."""
        self._status = await asyncio.to_thread(self.blocking.status)
        return self._status

    def status(self) -> Status:
        return self._status

    report = _on_thread(RemoteNode.report)
    retract = _on_thread(RemoteNode.retract)
    ratings = _on_thread(RemoteNode.ratings)
    trust = _on_thread(RemoteNode.trust)
    deny = _on_thread(RemoteNode.deny)
    blocked = _on_thread(RemoteNode.blocked)
    record_honest = _on_thread(RemoteNode.record_honest)
    record_evidence = _on_thread(RemoteNode.record_evidence)
    block_list = _on_thread(RemoteNode.block_list)
    call = _on_thread(RemoteNode.call)


def read_word(path: Path) -> str:
    word = path.read_text("utf-8-sig", errors="replace").strip()
    if not re.fullmatch(r"[!-~]+", word):
        raise StoreError(f"{path} must be one word of ASCII; delete it and restart the node")
    return word


def _query(arguments: dict[str, Any]) -> str:
    given = {
        name: "true" if value is True else value
        for name, value in arguments.items()
        if value is not None and value is not False
    }
    try:
        return urlencode(given)
    except UnicodeEncodeError as error:
        raise InvalidInput(f"{shown(error.object)} is not valid Unicode text") from None
