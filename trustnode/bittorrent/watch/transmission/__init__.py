"""Follows Transmission 3.00 and later, through its RPC."""

import re
from collections.abc import AsyncIterator, Mapping, Set
from contextlib import aclosing, asynccontextmanager
from time import monotonic

from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch.client import (
    ClientRefused,
    Enforcement,
    PollResult,
    TorrentClient,
    name_some,
)
from trustnode.bittorrent.watch.identify import StateOpener
from trustnode.bittorrent.watch.login import Login
from trustnode.bittorrent.watch.options import WatchOptions
from trustnode.bittorrent.watch.transmission.blocklist import TransmissionBlocklist, signs_of
from trustnode.bittorrent.watch.transmission.disconnect import Disconnector
from trustnode.bittorrent.watch.transmission.rpc import TransmissionRpc
from trustnode.bittorrent.watch.transmission.torrents import TransmissionPoller

_EARLY_BETAS = ("4.1.0-beta.1", "4.1.0-beta.2")  # they count no bytes for each peer
_STOPPED = "stopped.json"  # torrents that release 0.1 stopped for a ban, and had yet to start


@asynccontextmanager
async def open_transmission(
    options: WatchOptions, login: Login, open_state: StateOpener
) -> AsyncIterator[TorrentClient]:
    async with (
        aclosing(TransmissionRpc(options, login)) as rpc,
        open_state(signs_of(await rpc.settings())) as state,
        aclosing(Transmission(rpc, state)) as client,
    ):
        yield client


class Transmission(TorrentClient):
    def __init__(self, rpc: TransmissionRpc, state: ClientState) -> None:
        self.options = rpc.options
        self.state = state
        self._rpc = rpc
        self._disconnector = Disconnector(rpc, state)
        self._poller = TransmissionPoller(rpc)
        self._blocklist = TransmissionBlocklist(rpc, state)
        self._version: tuple[int, ...] = ()

    async def connect(self) -> tuple[str, list[str]]:
        settings = await self._rpc.settings()
        version = settings.version.partition(" ")[0]
        if not (found := re.match(r"(\d{1,4})\.(\d{1,4})", version)):
            raise ClientRefused(f"{self._rpc.name} is some other program: it names no version")
        self._version = tuple(map(int, found.groups()))
        self.drops_one_peer = self._version >= (4, 1)
        if not self.options.dry_run and (stopped := self.state.load(_STOPPED, list[str], ())):
            await self._rpc.call("torrent-start-now", {"ids": stopped})
            await self.state.save(_STOPPED, None)
        limits = self._blocklist.connect(settings)
        if self._version < (4, 1) or version in _EARLY_BETAS:
            limits.append(
                "it counts no bytes for each peer before 4.1.0, so what a drainer takes is "
                "reckoned from its speed, and one that stays only for moments is missed"
            )
        if not self.drops_one_peer:
            limits.append(
                "it cannot drop a single peer before 4.1, so no suspect is tested: a drainer is "
                "stopped only after a copy or more, and the other peers of its torrent must then "
                "connect again"
            )
        if self._version < (4, 0):
            limits.append("it blocks no IPv6 address before 4.0")
        if self.options.publish_bans:
            limits.append("it has no manual bans, so none are published")
        return version, limits

    async def poll(self) -> PollResult:
        asked = monotonic()
        result = await self._poller.poll()
        if not self.options.dry_run:
            await self._disconnector.restore_limits(self._poller.torrents, asked)
        return result

    async def wasted_bytes(self, torrent: str) -> int | None:
        found = self._poller.torrents.get(torrent)
        return found.corruptEver if found else None

    def can_ban(self, subject: str) -> bool:
        return self._version >= (4, 0) or "." in subject

    async def enforce(
        self, wanted: Set[str], changed: Set[str], banned_peers: Mapping[str, str]
    ) -> Enforcement:
        lifted = await self._blocklist.enforce(wanted, changed)
        if self.drops_one_peer:
            return Enforcement(lifted)
        self._disconnector.begin_round(has_lifted=bool(lifted))
        blocked = {address: one for address, one in banned_peers.items() if self.can_ban(one)}
        waiting: set[str] = set()
        for torrent in self._poller.with_peers():
            waiting |= await self._disconnector.drop(torrent, blocked, self._version < (4, 0))
        stuck = self._disconnector.stuck()
        ipv6 = {*banned_peers.values()} - {*blocked.values()}
        return Enforcement(lifted, waiting | stuck | ipv6, _advice(stuck, ipv6))

    async def lift_all(self) -> bool:
        await self.poll()  # which puts back a peer limit that a crash has left at 0
        return await self._blocklist.lift_all()

    async def aclose(self) -> None:
        await self._disconnector.restore_all()


def _advice(stuck: Set[str], ipv6: Set[str]) -> str | None:
    if stuck:
        return (
            f"the ban of {name_some(stuck)} cannot take hold: before 4.1, Transmission goes on "
            "calling a peer that it knows. Restart Transmission, or upgrade it to 4.1"
        )
    if ipv6:
        return (
            f"the ban of {name_some(ipv6)} cannot take hold: before 4.0, Transmission "
            "blocks no IPv6 address. Upgrade it, or block the address in your firewall"
        )
    return None
