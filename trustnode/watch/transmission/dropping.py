"""Dropping banned peers from a Transmission before 4.1, which keeps them connected.

We set the torrent's peer limit to 0 for a moment. The torrent goes on running, and its tracker
hears nothing. The limit is recorded first, and is put back whenever we find it at 0.

That is enough for a peer that called Transmission, since the block list turns its next call away.
But Transmission remembers whom it may call itself, and no RPC call clears that. Version 3 does
forget a torrent's peers once a minute, if the limit is 0 just then. We wait for that only when the
torrent has no other peer to lose.
"""

from collections.abc import Mapping, Set
from time import monotonic

from cachetools import TTLCache

from protocols.addresses import rated_as
from trustnode.watch.record import Record
from trustnode.watch.transmission.rpc import Rpc
from trustnode.watch.transmission.torrents import Torrent

TO_DROP = 1.5  # seconds; Transmission applies the limit twice a second
TO_FORGET = 63.0
DROP_EVERY = 30.0  # for one torrent, since its honest peers must connect again too
TRY_AGAIN = 3600.0  # for one peer of a torrent
STUCK_FOR = 900.0  # after a peer that we cannot drop has left, since it will be called again
_LIMITS = "peer-limits.json"


class Dropper:
    def __init__(self, rpc: Rpc, record: Record) -> None:
        self._rpc = rpc
        self._record = record
        # They are kept, since a Transmission that crashes may come back with the 0 that it saved.
        self._limits = record.load(_LIMITS, dict[str, int], dict[str, int]())
        for name, _, limit in (mark.partition(" ") for mark in record.marks(_LIMITS)):
            self._limits[name] = int(limit)
        self._closed: dict[str, float] = {}  # torrents whose limit we hold at 0, and until when
        self._lately: TTLCache[str, None] = TTLCache(10_000, DROP_EVERY)
        self._tried: TTLCache[tuple[str, str, float], None] = TTLCache(100_000, TRY_AGAIN)
        self._stuck: TTLCache[tuple[str, str], None] = TTLCache(100_000, STUCK_FOR)

    @property
    def stuck(self) -> set[str]:
        """The banned peers that we cannot keep out."""
        return {subject for _, subject in self._stuck}

    async def drop(self, torrent: Torrent, banned: Set[str], forgets: bool) -> set[str]:
        """Drops those that it can. Returns those that must wait for the torrent's next turn."""
        name = torrent.hashString
        if name in self._closed or not torrent.peer_limit:  # Transmission is dropping them
            return set()
        called = banned & {rated_as(peer.address) for peer in torrent.peers if not peer.isIncoming}
        is_alone = all(rated_as(peer.address) in banned for peer in torrent.peers)
        if called and forgets and is_alone:
            seconds, within_reach = TO_FORGET, banned
        else:
            seconds, within_reach = TO_DROP, banned - called
        due = {subject for subject in within_reach if (name, subject, seconds) not in self._tried}
        self._stuck.update({(name, subject): None for subject in banned - due})
        if not due or name in self._lately:
            return due
        self._limits[name] = torrent.peer_limit
        marks = {f"{name} {limit}" for name, limit in self._limits.items()}
        await self._record.save(_LIMITS, self._limits, marks)
        self._closed[name] = monotonic()  # the call may take effect though it fails
        await self._set_limit(name, 0)
        self._closed[name] = monotonic() + seconds
        self._lately[name] = None
        for subject in due:
            self._tried[name, subject, seconds] = None
            self._stuck.pop((name, subject), None)
        return set()

    def start_anew(self) -> None:
        """After a restart of Transmission."""
        self._lately.clear()
        self.forget_failures()

    def forget_failures(self) -> None:
        self._tried.clear()
        self._stuck.clear()

    async def reopen(self, torrents: Mapping[str, Torrent], seen_at: float) -> None:
        """Puts back each limit that is due, or that a crash has left at 0."""
        self._closed = {name: until for name, until in self._closed.items() if until > seen_at}
        for name, limit in self._limits.items():
            if name in torrents and torrents[name].peer_limit == 0 and name not in self._closed:
                await self._set_limit(name, limit)

    async def reopen_now(self) -> None:
        for name in self._closed:
            await self._set_limit(name, self._limits[name])
        self._closed = {}

    async def _set_limit(self, name: str, limit: int) -> None:
        await self._rpc.do("torrent-set", {"ids": [name], "peer-limit": limit})
