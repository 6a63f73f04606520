"""Transmission 3.00 and later, through its RPC."""

import re
from collections.abc import Set
from pathlib import Path

import aiohttp

from trustnode.watch.client import About, Glance, Refused
from trustnode.watch.login import Login
from trustnode.watch.options import Options
from trustnode.watch.transmission.blocklist import Blocklist
from trustnode.watch.transmission.rpc import Rpc
from trustnode.watch.transmission.torrents import Torrents
from trustnode.watch.web import Web

_MODERN = (4, 1)  # it reads IPv6 rules, and drops the peers that it blocks
_EARLY_BETAS = ("4.1.0-beta.1", "4.1.0-beta.2")


class Transmission:
    def __init__(
        self, session: aiohttp.ClientSession, options: Options, login: Login, folder: Path
    ) -> None:
        self._rpc = Rpc(Web(session, "Transmission", options.target.url), login)
        self._torrents = Torrents(self._rpc, options.private, folder / "stopped.json")
        self._blocklist = Blocklist(self._rpc, options, folder)
        self._options = options
        self._modern = False

    async def connect(self) -> About:
        version = (await self._rpc.session()).version.partition(" ")[0]
        if not (found := re.match(r"(\d{1,4})\.(\d{1,4})", version)):
            raise Refused(f"{self._rpc.name} is some other program: it names no version")
        self._modern = tuple(map(int, found.groups())) >= _MODERN
        if not self._options.dry_run:
            await self._torrents.resume()
        limits = await self._blocklist.start_anew()
        if not self._modern or version in _EARLY_BETAS:
            limits.append(
                "it counts no bytes for each peer before 4.1.0, so what a drainer takes is "
                "reckoned from its speed, and one that stays only for moments is missed"
            )
        if not self._modern:
            limits += [
                "it keeps a banned peer connected before 4.1, so that peer's torrent is stopped "
                "and started again",
                "it blocks no IPv6 address before 4.1",
            ]
        if self._options.publish_bans:
            limits.append("it has no bans made by hand, so none are published")
        return About(version, limits)

    async def glance(self) -> Glance:
        return await self._torrents.glance()

    async def wasted(self, torrent: str) -> int | None:
        return await self._torrents.wasted(torrent)

    def holds(self, subject: str) -> bool:
        return self._modern or "." in subject

    async def users_bans(self) -> Set[str]:
        return set()

    async def doubtful_bans(self) -> Set[str]:
        return set()

    async def enforce(self, wanted: Set[str], intruded: Set[str]) -> None:
        await self._blocklist.enforce(wanted)
        if intruded and not self._modern:
            await self._torrents.restart(intruded)

    async def leave(self) -> bool:
        return await self._blocklist.leave()
