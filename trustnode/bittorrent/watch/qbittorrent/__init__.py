"""Keeps our bans among the user's, in the list of banned addresses of qBittorrent 4.5 and later.

A ban is saved as ours before it goes in, and until it is out, so a crash orphans none. What was in
the list before we wanted it is the user's, and stays.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Mapping, Set
from contextlib import aclosing, asynccontextmanager, suppress

import msgspec

from overlay.addresses import Address, show
from protocols.addresses import is_plain_ipv4
from protocols.errors import StoreError
from protocols.limits import DAY
from trustnode.bittorrent import log
from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch.client import Enforcement, PollResult, TorrentClient, name_some
from trustnode.bittorrent.watch.identify import ClientSigns, StateOpener
from trustnode.bittorrent.watch.login import Login
from trustnode.bittorrent.watch.options import WatchOptions
from trustnode.bittorrent.watch.qbittorrent.api import Preferences, QbittorrentApi
from trustnode.bittorrent.watch.qbittorrent.torrents import QbittorrentPoller
from trustnode.bittorrent.watch.qbittorrent.user_bans import UserBans, saved_user_bans
from trustnode.blocklists.lines import span_in_line
from trustnode.blocklists.range_map import cidrs

_KNOWS_PRIVATE = (4, 5, 1)
_BANS_RANGES = (5, 3)
_ONE_BY_ONE = 64  # bans, at most: each such ban makes qBittorrent copy its whole filter
_UNSAVED = 15.0  # seconds, within which qBittorrent writes a change to its disk
_OURS = "bans.json"
_LIFTED = "lifted.json"  # when we lifted each ban


@asynccontextmanager
async def open_qbittorrent(
    options: WatchOptions, login: Login, open_state: StateOpener
) -> AsyncIterator[TorrentClient]:
    async with aclosing(QbittorrentApi(options, login)) as api:
        await api.version()  # which tells if it is some other program
        preferences = await api.preferences()
        bans = set(map(_subject, preferences.bans))
        signs = ClientSigns(preferences.traits, bans, lambda one: _ours(one) | saved_user_bans(one))
        async with open_state(signs) as state:
            yield Qbittorrent(api, state)


class Qbittorrent(TorrentClient):
    def __init__(self, api: QbittorrentApi, state: ClientState) -> None:
        self.options = api.options
        self.state = state
        self._api = api
        self._poller = QbittorrentPoller(api)
        self._users = UserBans(state)
        self._bans_ranges = False
        self._lines: dict[str, str] = {}  # the subject of each line of the list, as last read
        self._ours = _ours(state)
        self._on_disk = self._ours - state.markers(_OURS)  # those of ours that need no marker
        self._lifted = state.load(_LIFTED, dict[str, float], dict[str, float]())
        self._wanted: Set[str] = set()  # in the last round
        self._placed: Set[str] = set()  # ours, as the last round left them
        self._unsaved: Set[str] = set()  # lifted too lately for qBittorrent to have saved that

    async def connect(self) -> tuple[str, list[str]]:
        version, numbers = await self._api.version()
        self._bans_ranges = numbers >= _BANS_RANGES
        self._ours = self._ours | self._unsaved  # if it was killed, it has brought those back
        self._placed = set()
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
        preferences = await self._read_list()
        return await self._poller.poll(preferences.enable_multi_connections_from_same_ip)

    async def wasted_bytes(self, torrent: str) -> int | None:
        return await self._poller.wasted_bytes(torrent)

    async def call_peer(self, torrent: str, peer: Address) -> None:
        await self._poller.call_peer(torrent, peer)

    def can_ban(self, subject: str) -> bool:
        return self._bans_ranges or "/" not in subject

    def manual_bans(self) -> Set[str]:
        return set(self._lines.values()) - self._ours

    async def doubtful_bans(self) -> Set[str]:
        """Counts lifted bans, which an open dialog can save back, and those of every state."""

        def ours_in_any_state() -> set[str]:
            ours = set()
            for folder in self.state.folder.parent.glob("qbittorrent-*"):
                with suppress(StoreError):
                    ours |= _ours(ClientState(folder))
            return ours

        ours = await asyncio.to_thread(ours_in_any_state)
        return ours | self._lifted.keys() | self._users.doubtful

    async def lift_all(self) -> bool:
        await self._read_list()
        return bool((await self.enforce(set(), {})).lifted)

    async def enforce(self, wanted: Set[str], banned_peers: Mapping[str, str]) -> Enforcement:
        """Edits the list. qBittorrent drops a peer that it bans, so `banned_peers` is not used."""
        if wanted != self._wanted:  # the user may have made the same ban since the poll
            await self._read_list()
        present = set(self._lines.values())
        new = wanted - present
        lapsed = (self._ours & present) - wanted
        if undone := new & self._placed:
            name = min(undone).removeprefix("ip:")
            log.info("banning %s again; to let it in, run `trustnode allow %s`", name, name)
        if staying := (self._wanted & present) - wanted - self._ours:
            log.info(
                "the node no longer blocks %s, but we did not record that ban as ours, so it "
                "stays until you remove it in qBittorrent",
                name_some(staying),
            )
        self._wanted = wanted
        reclaimed = await self._users.classify(present - self._ours, wanted)
        await self._save_ours(self._ours | new | reclaimed)
        if new or lapsed:
            await self._change(new, lapsed)
        lifted = lapsed.difference(self._lines.values())
        await self._save_lifted(lifted, present)
        await self._save_ours((self._ours & wanted) | (lapsed - lifted))
        self._placed = self._ours
        return Enforcement(lifted)

    async def _change(self, new: Set[str], lapsed: Set[str]) -> None:
        addresses = [subject.removeprefix("ip:") for subject in sorted(new)]
        if lapsed or len(new) > _ONE_BY_ONE or any("/" in subject for subject in new):
            await self._read_list()  # again, since all of it is replaced
            kept = [line for line, subject in self._lines.items() if subject not in lapsed]
            change = msgspec.json.encode({"banned_IPs": "\n".join(kept + addresses)})
            await self._api.call("POST", "app/setPreferences", json=change.decode())
        else:  # this call bans the whole address, but only if a port comes with it
            peers = "|".join(show((address, 1)) for address in addresses)
            await self._api.call("POST", "transfer/banPeers", peers=peers)
        await self._read_list()

    async def _read_list(self) -> Preferences:
        preferences = await self._api.preferences()
        self._lines = {line: self._lines.get(line) or _subject(line) for line in preferences.bans}
        return preferences

    async def _save_ours(self, ours: set[str]) -> None:
        await self.state.save(_OURS, ours, markers=ours - self._on_disk)
        self._ours = ours
        if _OURS not in self.state.unwritten:
            self._on_disk = ours

    async def _save_lifted(self, lifted: Set[str], present: Set[str]) -> None:
        """Remembers a lifted ban for a day, or for as long as it stays if it has come back."""
        now = time.time()
        kept = {one: at for one, at in self._lifted.items() if now - at < DAY or one in present}
        self._lifted = kept | dict.fromkeys(lifted, now)
        recent = {subject for subject, at in self._lifted.items() if now - at < _UNSAVED}
        self._unsaved = recent - (present - lifted)
        await self.state.save(_LIFTED, self._lifted)


def _ours(state: ClientState) -> set[str]:
    return state.markers(_OURS).union(state.load(_OURS, set[str], ()))


def _subject(line: str) -> str:
    """Returns a line's subject. qBittorrent respells a range as `first - last`."""
    if is_plain_ipv4(f"ip:{line}"):  # most are, and parsing thousands would stall the loop
        return f"ip:{line}"
    ranges = list(cidrs(span)) if (span := span_in_line(line)) else []
    return f"ip:{ranges[0]}" if len(ranges) == 1 else line
