"""The BitTorrent clients that `trustnode watch` tells this node of. They are kept in memory."""

import re
from collections.abc import Callable
from typing import Annotated, Literal, NotRequired, TypedDict, get_args

from cachetools import TTLCache

from protocols.errors import InvalidInput, shown
from protocols.limits import DAY
from protocols.records.ratings import number
from trustnode.fields import Count, Time, about
from trustnode.node.refusals import Refused, clipped

SILENT_AFTER = 30.0  # seconds; a watcher calls every few
MAX_CLIENTS = 32
MAX_LIMITS = 16

Kind = Literal["qbittorrent", "transmission"]

_LOGIN = re.compile(r"^([a-z]+://)?[^/]*@", re.IGNORECASE)


class _Client(TypedDict):
    kind: Annotated[Kind, about(type="string")]
    url: Annotated[str, about("It tells the clients apart", minLength=1)]
    limits: Annotated[list[str], about("What this version cannot give, in words")]
    dry_run: bool
    torrents: Count
    peers: Count
    bans: Count


class Sighting(_Client):
    version: NotRequired[str]
    problem: NotRequired[str]
    stopped: NotRequired[Annotated[bool, about("The watcher is ending", default=False)]]
    refused: NotRequired[Annotated[list[Refused], about("Peers dropped since the last call")]]


class WatchedClient(_Client):
    version: str | None
    problem: str | None
    stopped: bool
    seen_at: Time
    silent: Annotated[bool, about(f"Its watcher has not called for {SILENT_AFTER:.0f} seconds")]


class Watched:
    """A client is forgotten a day after its watcher's last call."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._clients = TTLCache[str, WatchedClient](MAX_CLIENTS, DAY, clock)

    def put(self, client: WatchedClient) -> None:
        self._clients[client["url"]] = client

    def all(self) -> list[WatchedClient]:
        now = self._clock()
        clients = [client.copy() for _, client in sorted(self._clients.items())]
        for client in clients:
            client["silent"] = now - client["seen_at"] > SILENT_AFTER
        return clients


def is_up(client: WatchedClient) -> bool:
    return not (client["silent"] or client["stopped"] or client["problem"])


def client_in(sighting: Sighting, now: float) -> WatchedClient:
    """Checks a caller's values. Long text is cut, since a client's own words may be in it."""
    if sighting["kind"] not in get_args(Kind):
        kinds = " or ".join(get_args(Kind))
        raise InvalidInput(f"the kind must be {kinds}, not {shown(sighting['kind'])}")
    url = sighting["url"]
    if not (isinstance(url, str) and url.strip()):
        raise InvalidInput(f"the url must be the client's address, not {shown(url)}")
    return WatchedClient(
        kind=sighting["kind"],
        url=clipped("url", _LOGIN.sub(r"\1", url.strip())),
        version=clipped("version", sighting.get("version", "")) or None,
        problem=clipped("problem", sighting.get("problem", "")) or None,
        limits=[clipped("limit", limit) for limit in sighting["limits"][:MAX_LIMITS]],
        dry_run=sighting["dry_run"],
        torrents=int(number("torrents", sighting["torrents"], 0, 1e12)),
        peers=int(number("peers", sighting["peers"], 0, 1e12)),
        bans=int(number("bans", sighting["bans"], 0, 1e12)),
        stopped=sighting.get("stopped", False),
        seen_at=now,
        silent=False,
    )
