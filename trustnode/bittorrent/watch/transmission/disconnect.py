"""Disconnects banned peers from a Transmission before 4.1, which would keep them connected.

We set the torrent's peer limit to 0 for a moment. The torrent goes on running, and its tracker
hears nothing. The limit is saved first, and is put back whenever we find it at 0.

That is enough for a peer that called Transmission, since the block list turns its next call away.
But Transmission remembers whom it may call itself, and no RPC call clears that. Version 3 does
forget a torrent's peers once a minute, if the limit is 0 just then. We wait for that only when the
torrent has no other peer to lose.
"""

from collections.abc import Mapping
from contextlib import suppress
from time import monotonic

from cachetools import TTLCache

from protocols.errors import TrustnodeError
from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch.transmission.rpc import TransmissionRpc
from trustnode.bittorrent.watch.transmission.torrents import RpcTorrent

TO_DROP = 1.5  # seconds; Transmission applies the limit twice a second
TO_FORGET = 63.0
DROP_EVERY = 30.0  # for one torrent, since its honest peers must connect again too
TRY_AGAIN = 3600.0  # for one peer of a torrent
STUCK_FOR = 900.0  # after a peer that we cannot drop has left, since it will be called again
_LIMITS = "peer-limits.json"


class Disconnector:
    def __init__(self, rpc: TransmissionRpc, state: ClientState) -> None:
        self._rpc = rpc
        self._state = state
        self._session_id = ""
        # They are kept, since a Transmission that crashes may come back with the 0 that it saved.
        self._limits = state.load(_LIMITS, dict[str, int], dict[str, int]())
        for name, _, limit in (marker.partition(" ") for marker in state.markers(_LIMITS)):
            self._limits[name] = int(limit)
        self._closed: dict[str, float] = {}  # torrents whose limit we hold at 0, and until when
        self._closed_lately: TTLCache[str, None] = TTLCache(10_000, DROP_EVERY)
        self._tried: TTLCache[tuple[str, str, float], None] = TTLCache(100_000, TRY_AGAIN)
        self._stuck: TTLCache[tuple[str, str], None] = TTLCache(100_000, STUCK_FOR)

    def stuck(self) -> set[str]:
        """Returns the banned peers that we cannot keep out."""
        return {subject for _, subject in self._stuck}

    def begin_round(self, has_lifted: bool) -> None:
        """Gives every peer another try after a restart of Transmission, or after a lifted ban."""
        if has_restarted := self._session_id != self._rpc.session_id:
            self._session_id = self._rpc.session_id
            self._closed_lately.clear()
        if has_restarted or has_lifted:
            self._tried.clear()
            self._stuck.clear()

    async def drop(self, torrent: RpcTorrent, banned: Mapping[str, str], forgets: bool) -> set[str]:
        """Drops the banned peers that it can, and returns those that must wait for a later round.

        `banned` maps addresses to subjects. `forgets` is true for version 3.
        """
        name = torrent.hashString
        if name in self._closed or not torrent.peer_limit:  # Transmission is dropping them
            return set()
        peers = [peer for peer in torrent.peers if peer.address in banned]
        subjects = {banned[peer.address] for peer in peers}
        called = {banned[peer.address] for peer in peers if not peer.isIncoming}
        if called and forgets and len(peers) == len(torrent.peers):
            seconds, within_reach = TO_FORGET, subjects
        else:
            seconds, within_reach = TO_DROP, subjects - called
        due = {subject for subject in within_reach if (name, subject, seconds) not in self._tried}
        self._stuck.update({(name, subject): None for subject in subjects - due})
        if not due or name in self._closed_lately:
            return due
        self._limits = self._limits | {name: torrent.peer_limit}
        markers = {f"{name} {limit}" for name, limit in self._limits.items()}
        await self._state.save(_LIMITS, self._limits, markers)
        self._closed[name] = monotonic()  # the call may take effect though it fails
        await self._set_limit(name, 0)
        self._closed[name] = monotonic() + seconds
        self._closed_lately[name] = None
        for subject in due:
            self._tried[name, subject, seconds] = None
            self._stuck.pop((name, subject), None)
        return set()

    async def restore_limits(self, torrents: Mapping[str, RpcTorrent], seen_at: float) -> None:
        """Puts back each limit that is due, or that a crash has left at 0."""
        self._closed = {name: until for name, until in self._closed.items() if until > seen_at}
        for name, limit in self._limits.items():
            if name in torrents and torrents[name].peer_limit == 0 and name not in self._closed:
                await self._set_limit(name, limit)

    async def restore_all(self) -> None:
        with suppress(TrustnodeError):  # the next run puts back what is left
            for name in self._closed:
                await self._set_limit(name, self._limits[name])

    async def _set_limit(self, name: str, limit: int) -> None:
        await self._rpc.call("torrent-set", {"ids": [name], "peer-limit": limit})
