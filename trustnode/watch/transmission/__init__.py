"""Transmission 3.00 and later, through its RPC."""

import re
from collections.abc import Callable, Mapping, Set
from time import monotonic

from trustnode.watch.client import About, Enforced, Glance, Instance, Refused, listed
from trustnode.watch.login import Login
from trustnode.watch.options import Options
from trustnode.watch.record import Record
from trustnode.watch.transmission.blocklist import Blocklist, instance_of
from trustnode.watch.transmission.dropping import Dropper
from trustnode.watch.transmission.rpc import Rpc
from trustnode.watch.transmission.torrents import Torrents
from trustnode.watch.web import Web

_BLOCKS_IPV6 = (4, 0)
_KEEPS_PEERS = (4, 0)  # it no longer forgets the peers that it knows
_DROPS = (4, 1)  # the peers that it blocks
_EARLY_BETAS = ("4.1.0-beta.1", "4.1.0-beta.2")
_STOPPED = "stopped.json"  # torrents that release 0.1 stopped for a ban, and had yet to start


class Transmission:
    name = "Transmission"

    def __init__(self, rpc: Rpc, options: Options, record: Record) -> None:
        self.record = record
        self._rpc = rpc
        self._torrents = Torrents(rpc, options.private)
        self._blocklist = Blocklist(rpc, options, record)
        self._dropper = Dropper(rpc, record)
        self._options = options
        self._version: tuple[int, ...] = ()
        self._session_id = ""

    @classmethod
    async def attach(
        cls, web: Web, login: Login, options: Options, record_of: Callable[[Instance], Record]
    ) -> "Transmission":
        rpc = Rpc(web, login)
        return cls(rpc, options, record_of(instance_of(await rpc.session())))

    async def connect(self) -> About:
        version = (await self._rpc.session()).version.partition(" ")[0]
        if not (found := re.match(r"(\d{1,4})\.(\d{1,4})", version)):
            raise Refused(f"{self._rpc.name} is some other program: it names no version")
        self._version = tuple(map(int, found.groups()))
        limits = await self._blocklist.start_anew()
        if not self._options.dry_run and (stopped := self.record.load(_STOPPED, list[str], None)):
            await self._rpc.do("torrent-start-now", {"ids": stopped})
            await self.record.remove(_STOPPED)
        if self._version < _DROPS or version in _EARLY_BETAS:
            limits.append(
                "it counts no bytes for each peer before 4.1.0, so what a drainer takes is "
                "reckoned from its speed, and one that stays only for moments is missed"
            )
        if self._version < _DROPS:
            limits.append(
                "it cannot drop a single peer before 4.1, so the other peers of a banned peer's "
                "torrent must connect again"
            )
        if self._version < _BLOCKS_IPV6:
            limits.append("it blocks no IPv6 address before 4.0")
        if self._options.publish_bans:
            limits.append("it has no bans made by hand, so none are published")
        return About(version, limits)

    async def glance(self) -> Glance:
        asked = monotonic()
        glance = await self._torrents.glance()
        if not self._options.dry_run:
            await self._dropper.reopen(self._torrents.latest, asked)
        return glance

    async def wasted(self, torrent: str) -> int | None:
        return await self._torrents.wasted(torrent)

    def holds(self, subject: str) -> bool:
        return self._version >= _BLOCKS_IPV6 or "." in subject

    async def users_bans(self) -> Set[str]:
        return set()

    async def doubtful_bans(self) -> Set[str]:
        return set()

    async def enforce(self, wanted: Set[str], intruders: Mapping[str, Set[str]]) -> Enforced:
        lifted = await self._blocklist.enforce(wanted)
        if self._version >= _DROPS:
            return Enforced(lifted)
        if self._rpc.session_id != self._session_id:
            self._session_id = self._rpc.session_id
            self._dropper.start_anew()
        elif lifted:  # a peer that is banned once more deserves another try
            self._dropper.forget_failures()
        unblockable = {one for some in intruders.values() for one in some if not self.holds(one)}
        forgets = self._version < _KEEPS_PEERS
        waiting: set[str] = set()
        for name, subjects in intruders.items():
            torrent = self._torrents.latest[name]
            waiting |= await self._dropper.drop(torrent, subjects - unblockable, forgets)
        stuck = self._dropper.stuck
        return Enforced(lifted, waiting | stuck | unblockable, _advice(stuck, unblockable))

    async def leave(self) -> bool:
        await self.glance()  # which puts back a peer limit that a crash has left at 0
        return await self._blocklist.leave()

    async def close(self) -> None:
        await self._dropper.reopen_now()


def _advice(stuck: Set[str], unblockable: Set[str]) -> str | None:
    if stuck:
        return (
            f"the ban of {listed(stuck)} cannot take hold: before 4.1, Transmission goes on "
            "calling a peer that it knows. Restart Transmission, or upgrade it to 4.1"
        )
    if unblockable:
        return (
            f"the ban of {listed(unblockable)} cannot take hold: before 4.0, Transmission "
            "blocks no IPv6 address. Upgrade it, or block the address in your firewall"
        )
    return None
