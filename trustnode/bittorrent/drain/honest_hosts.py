"""Tells the node which hosts have downloaded honestly, so that a block of their range spares them.

None of this leaves the node.
"""

from collections.abc import Iterable
from itertools import islice

from cachetools import TTLCache

from protocols.drain.honesty import HonestyCheck
from protocols.drain.look import Look
from protocols.drain.places import place_of
from protocols.limits import HOUR
from trustnode.bittorrent.ban_cache import AnyNode

_AT_ONCE = 500  # hosts in one call of the node


class HonestHosts:
    def __init__(self, node: AnyNode, context: str | None = None) -> None:
        self._node = node
        self._context = context
        self._check = HonestyCheck()
        self._found: dict[str, bool] = {}  # whether each was seen on a private torrent
        self._recorded: TTLCache[str, None] = TTLCache(100_000, 6 * HOUR)

    def note(self, looks: Iterable[Look], private_peers: Iterable[str]) -> None:
        seen = {address: False for look in looks for address in self._check.look(look)}
        for address, is_private in (seen | dict.fromkeys(private_peers, True)).items():
            if (place := place_of(address)) and place.host not in self._recorded:
                self._found[place.host] = is_private

    async def act(self) -> bool:
        """Tells the node, and returns whether it has recorded a host, which may change its bans.

        A host cannot earn its way out of a block in the moment before the client drops it.
        """
        due = dict(islice(self._found.items(), _AT_ONCE))
        hosts = [
            host
            for host, is_private in due.items()
            if is_private or not (await self._node.blocked(host, context=self._context)).blocked
        ]
        if hosts:
            await self._node.record_honest(hosts)
        self._recorded.update(dict.fromkeys(hosts))
        for host in due:
            del self._found[host]
        return bool(hosts)
