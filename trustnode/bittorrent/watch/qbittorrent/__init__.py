"""Keeps our bans among the user's, in the list of banned addresses of qBittorrent 4.5 and later.

A ban is saved as ours before it goes in, and until it is out, so a crash orphans none. What was in
the list before we wanted it is the user's, and stays.

qBittorrent gives its list only whole. So a long one is read before each change, and else seldom.
"""

import asyncio
from collections.abc import AsyncIterator, Mapping, Set
from contextlib import aclosing, asynccontextmanager, suppress
from time import monotonic

from overlay.addresses import Address, show
from protocols.errors import StoreError
from protocols.limits import HOUR
from trustnode.bittorrent import log
from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch.client import Enforcement, PollResult, TorrentClient, name_some
from trustnode.bittorrent.watch.identify import ClientSigns, StateOpener
from trustnode.bittorrent.watch.login import Login
from trustnode.bittorrent.watch.options import WatchOptions
from trustnode.bittorrent.watch.qbittorrent.api import QbittorrentApi
from trustnode.bittorrent.watch.qbittorrent.ban_list import BanList
from trustnode.bittorrent.watch.qbittorrent.record import BanRecord
from trustnode.bittorrent.watch.qbittorrent.torrents import QbittorrentPoller
from trustnode.bittorrent.watch.qbittorrent.unsaved_lifts import UnsavedLifts
from trustnode.bittorrent.watch.qbittorrent.user_bans import UserBans, saved_user_bans

READ_PER_SECOND = 100_000  # characters of the list, so 250,000 bans are read every 40 seconds
_KNOWS_PRIVATE = (4, 5, 1)
_BANS_RANGES = (5, 3)
_ONE_BY_ONE = 64  # bans, at most: each such ban makes qBittorrent copy its whole filter


@asynccontextmanager
async def open_qbittorrent(
    options: WatchOptions, login: Login, open_state: StateOpener
) -> AsyncIterator[TorrentClient]:
    async with aclosing(QbittorrentApi(options, login)) as api:
        await api.version()  # which tells if it is some other program
        bans = BanList()
        async with open_state(await _signs_of(api, bans)) as state:
            yield Qbittorrent(api, state, bans)


async def _signs_of(api: QbittorrentApi, bans: BanList) -> ClientSigns:
    """Reads the list into `bans`, and returns the signs."""
    preferences = await api.preferences()
    await bans.take(preferences.banned_IPs)
    return ClientSigns(
        preferences.traits, bans.subjects, lambda one: BanRecord(one).ours | saved_user_bans(one)
    )


class Qbittorrent(TorrentClient):
    def __init__(self, api: QbittorrentApi, state: ClientState, bans: BanList) -> None:
        self.options = api.options
        self.state = state
        self._api = api
        self._poller = QbittorrentPoller(api)
        self._list = bans
        self._record = BanRecord(state)
        self._users = UserBans(state)
        self._bans_ranges = False
        self._counts_by_port = False
        self._others = {one for one in bans.subjects if one not in self._record.ours}
        self._shared: Set[str] = set()  # those of the others that we wanted too
        self._unsettled: set[str] = set()  # the subjects that the next round must look at
        self._has_settled = False  # since we connected
        self._unsaved = UnsavedLifts(state)
        self._read_from = self._forget_from = 0.0

    async def connect(self) -> tuple[str, list[str]]:
        version, numbers = await self._api.version()
        self._bans_ranges = numbers >= _BANS_RANGES
        await self._claim(self._unsaved.subjects)  # if it was killed, it has brought those back
        self._unsettled |= self._record.ours
        self._has_settled = False
        self._read_from = 0.0
        limits = []
        if not self._bans_ranges:
            limits.append(
                "it cannot ban a range before 5.3, so the addresses of a blocked range or IPv6 /64 "
                "are banned one by one, as they connect"
            )
        if numbers < _KNOWS_PRIVATE and not self.options.private:
            limits.append(
                "it does not say which torrents are private before 4.5.1, so no peer is followed "
                "without --private"
            )
        return version, limits

    async def poll(self) -> PollResult:
        if monotonic() >= self._read_from:
            await self._read_list()
        return await self._poller.poll(self._counts_by_port)

    async def wasted_bytes(self, torrent: str) -> int | None:
        return await self._poller.wasted_bytes(torrent)

    async def call_peer(self, torrent: str, peer: Address) -> None:
        await self._poller.call_peer(torrent, peer)

    def can_ban(self, subject: str) -> bool:
        return self._bans_ranges or "/" not in subject

    def manual_bans(self) -> Set[str]:
        return self._others.copy()

    async def doubtful_bans(self) -> Set[str]:
        """Counts lifted bans, which an open dialog can save back, and those of every state."""

        def ours_in_any_state() -> set[str]:
            ours = set()
            for folder in self.state.folder.parent.glob("qbittorrent-*"):
                with suppress(StoreError):
                    ours |= BanRecord(ClientState(folder)).ours
            return ours

        ours = await asyncio.to_thread(ours_in_any_state)
        return ours | self._record.lifted.keys() | self._users.doubtful

    async def lift_all(self) -> bool:
        await self._read_list()
        return bool((await self.enforce(set(), set(), {})).lifted)

    async def enforce(
        self, wanted: Set[str], changed: Set[str], banned_peers: Mapping[str, str]
    ) -> Enforcement:
        """Edits the list. A banned peer that is connected may mean that its ban was removed.

        What this round's readings reveal waits for the next, whose `wanted` takes account of it.
        """
        subjects, self._unsettled = self._unsettled | changed, set()
        lifted: Set[str] = set()
        try:
            if subjects or banned_peers:  # the user may have made the same ban since the last read
                await self._read_list()
            if subjects or not self._has_settled:
                lifted = await self._settle(subjects, wanted)
            else:
                await self._unsaved.update(lifted, self._others)
        except BaseException:
            self._unsettled |= subjects
            raise
        self._has_settled = True
        if (now := monotonic()) >= self._forget_from:
            self._forget_from = now + HOUR
            await self._record.forget_lifts(self._list.subjects)
        return Enforcement(lifted)

    async def _settle(self, subjects: set[str], wanted: Set[str]) -> set[str]:
        """Puts in or takes out each subject that needs it. Returns those that it lifted."""
        present, ours = self._list.subjects, self._record.ours
        new = {one for one in subjects & wanted if one not in present}
        ended = (subjects & ours) - wanted
        lapsed = {one for one in ended if one in present}
        if self._has_settled and (undone := new & ours):
            name = min(undone).removeprefix("ip:")
            log.info("banning %s again; to let it in, run `trustnode allow %s`", name, name)
        if staying := (self._shared & self._others) - wanted:
            log.info(
                "the node no longer blocks %s, but we did not record that ban as ours, so it "
                "stays until you remove it in qBittorrent",
                name_some(staying),
            )
        self._shared = self._others & wanted
        await self._claim(new | await self._users.classify(self._others, wanted))
        if lapsed or len(new) > _ONE_BY_ONE or any("/" in subject for subject in new):
            await self._replace(new, lapsed)
        elif new:
            await self._add(new)
        stuck = {one for one in lapsed if one in present}
        await self._unsaved.update(lapsed - stuck, self._others)  # while they are still ours
        await self._record.release(ended - stuck, lifted=lapsed - stuck)
        self._unsettled -= subjects
        self._unsettled |= stuck | {one for one in subjects & wanted if one not in present}
        return lapsed - stuck

    async def _claim(self, subjects: set[str]) -> None:
        self._others -= subjects
        self._unsaved.note_bans(subjects)
        await self._record.claim(subjects)

    async def _replace(self, new: Set[str], lapsed: Set[str]) -> None:
        if new:  # saving them took a while, and a ban that the user made meanwhile would be lost
            await self._read_list()
        await self._api.set_bans(self._list.edited(new, lapsed))
        await self._read_list()

    async def _add(self, new: Set[str]) -> None:
        """This call bans the whole address, but only if a port comes with it."""
        peers = "|".join(show((subject.removeprefix("ip:"), 1)) for subject in sorted(new))
        await self._api.call("POST", "transfer/banPeers", peers=peers)
        await self._take(self._list.edited(new, ()))  # the next reading shows if it is otherwise

    async def _read_list(self) -> None:
        preferences = await self._api.preferences()
        self._counts_by_port = preferences.enable_multi_connections_from_same_ip
        await self._take(preferences.banned_IPs)
        self._read_from = monotonic() + self._list.size / READ_PER_SECOND

    async def _take(self, text: str) -> None:
        changed = await self._list.take(text)
        self._unsettled |= changed
        self._others -= changed
        self._others.update(
            one for one in changed - self._record.ours if one in self._list.subjects
        )
