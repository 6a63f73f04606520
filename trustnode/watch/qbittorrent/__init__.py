"""qBittorrent 4.5 and later, through `/api/v2`."""

import re
from collections.abc import Callable, Mapping, Set

from trustnode.watch.client import About, Enforced, Glance, Instance, Refused
from trustnode.watch.login import Login
from trustnode.watch.options import Options
from trustnode.watch.qbittorrent.api import Api
from trustnode.watch.qbittorrent.bans import Bans, instance_of
from trustnode.watch.qbittorrent.torrents import Torrents
from trustnode.watch.record import Record
from trustnode.watch.web import Web

_KNOWS_PRIVATE = (4, 5, 1)
_BANS_RANGES = (5, 3)


class Qbittorrent:
    name = "qBittorrent"

    def __init__(self, api: Api, options: Options, record: Record) -> None:
        self.record = record
        self._api = api
        self._torrents = Torrents(api, options.private)
        self._bans = Bans(api, record)
        self._private = options.private
        self._ranges = False

    @classmethod
    async def attach(
        cls, web: Web, login: Login, options: Options, record_of: Callable[[Instance], Record]
    ) -> "Qbittorrent":
        api = Api(web, login)
        await _version(api)  # or it is some other program
        return cls(api, options, record_of(await instance_of(api)))

    async def connect(self) -> About:
        version, numbers = await _version(self._api)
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
        return About(version, limits)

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

    async def enforce(self, wanted: Set[str], intruders: Mapping[str, Set[str]]) -> Enforced:
        return Enforced(await self._bans.enforce(wanted))  # which drops connected peers

    async def leave(self) -> bool:
        return bool(await self._bans.enforce(set()))

    async def close(self) -> None:
        """Only the bans change in qBittorrent."""


async def _version(api: Api) -> tuple[str, tuple[int, ...]]:
    version = (await api.call("app/version")).text.strip()
    if not (found := re.fullmatch(r"v(\d{1,4})\.(\d{1,4})\.(\d{1,4})[\w.+~-]{0,40}", version)):
        raise Refused(f"{api.name} is some other program: it names no version")
    return version.removeprefix("v"), tuple(map(int, found.groups()))
