"""Telling the node which hosts dealt honestly with a client, so that no range's block hits them."""

from collections.abc import Iterable
from itertools import islice
from typing import Protocol

from cachetools import TTLCache

from protocols.drain.detector import Look, place_of
from protocols.drain.honesty import Honesty
from protocols.limits import HOUR
from trustnode.blocking.ruling import Ruling

_AGAIN = 6 * HOUR  # after which a host is told again
_AT_ONCE = 500


class Recorder(Protocol):
    """What this needs of a node."""

    async def blocked(self, subject: str, *, context: str | None) -> Ruling: ...
    async def record_honest(self, addresses: Iterable[str]) -> None: ...


class HonestHosts:
    """`note` never waits. `act` tells the node, and may be called again if it fails."""

    def __init__(self, node: Recorder, context: str | None = None) -> None:
        self._node = node
        self._context = context
        self._honesty = Honesty()
        self._told: TTLCache[str, None] = TTLCache(100_000, _AGAIN)
        self._due: dict[str, bool] = {}  # by host: whether it was seen on a private torrent

    def note(self, looks: Iterable[Look], private_peers: Iterable[str]) -> None:
        seen = {address: False for look in looks for address in self._honesty.look(look)}
        for address, is_private in (seen | dict.fromkeys(private_peers, True)).items():
            if (place := place_of(address)) and place.host not in self._told:
                self._due[place.host] = is_private

    async def act(self) -> bool:
        """True if it has told of any."""
        due = dict(islice(self._due.items(), _AT_ONCE))
        hosts = [host for host in due if due[host] or not await self._is_blocked(host)]
        if hosts:
            await self._node.record_honest(hosts)
        self._told.update(dict.fromkeys(hosts))
        for host in due:
            del self._due[host]
        return bool(hosts)

    async def _is_blocked(self, host: str) -> bool:
        """It cannot earn its way out of a block in the moment before the client drops it."""
        return (await self._node.blocked(host, context=self._context)).blocked
