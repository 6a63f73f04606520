"""qBittorrent 4.5 and later, through `/api/v2`."""

import re
from collections.abc import Set
from pathlib import Path

import aiohttp

from trustnode.watch.client import About, Glance, Refused
from trustnode.watch.login import Login
from trustnode.watch.options import Options
from trustnode.watch.qbittorrent.api import Api
from trustnode.watch.qbittorrent.bans import Bans
from trustnode.watch.qbittorrent.torrents import Torrents
from trustnode.watch.web import Web

_KNOWS_PRIVATE = (4, 5, 1)
_BANS_RANGES = (5, 3)


class Qbittorrent:
    def __init__(
        self, session: aiohttp.ClientSession, options: Options, login: Login, folder: Path
    ) -> None:
        self._api = Api(Web(session, "qBittorrent", options.target.url), login)
        self._torrents = Torrents(self._api, options.private)
        self._bans = Bans(self._api, folder)
        self._private = options.private
        self._ranges = False

    async def connect(self) -> About:
        version = (await self._api.call("app/version")).text.strip()
        if not (found := re.fullmatch(r"v(\d{1,4})\.(\d{1,4})\.(\d{1,4})[\w.+~-]{0,40}", version)):
            raise Refused(f"{self._api.name} is some other program: it names no version")
        numbers = tuple(map(int, found.groups()))
        self._ranges = numbers >= _BANS_RANGES
        self._torrents.start_anew()
        self._bans.start_anew()
        limits = []
        if not self._ranges:
            limits.append(
                "it cannot ban a range before 5.3, so the addresses of a blocked range or IPv6 /64 "
                "are banned one by one, as they connect"
            )
        if numbers < _KNOWS_PRIVATE and not self._private:
            limits.append(
                "it does not say which torrents are private before 4.5.1, so no peer is followed "
                "without --private"
            )
        return About(version.removeprefix("v"), limits)

    async def glance(self) -> Glance:
        return await self._torrents.glance()

    async def wasted(self, torrent: str) -> int | None:
        return await self._torrents.wasted(torrent)

    def holds(self, subject: str) -> bool:
        return self._ranges or "/" not in subject

    async def users_bans(self) -> Set[str]:
        return await self._bans.users()

    async def doubtful_bans(self) -> Set[str]:
        return await self._bans.doubtful()

    async def enforce(self, wanted: Set[str], intruded: Set[str]) -> None:
        await self._bans.enforce(wanted)  # which drops connected peers

    async def leave(self) -> bool:
        return await self._bans.enforce(set())
