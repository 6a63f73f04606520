"""Acts on libtorrent's alerts, which say who has connected and who sent good or corrupt pieces.

An alert is valid only until the next `pop_alerts`, and may come on any thread. So each becomes an
event, which is a call with copies of what it needs, and the events run in order on the event loop.
"""

from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from threading import Lock
from typing import Any

import libtorrent as lt
from attrs import Factory, define

from trustnode.bittorrent import log
from trustnode.bittorrent.guard.admission import Admission
from trustnode.bittorrent.guard.blame import BLOCK, SETTLING, Blame
from trustnode.bittorrent.guard.ratings import RatingSender
from trustnode.bittorrent.guard.readmission import Readmission
from trustnode.bittorrent.guard.rechecks import Rechecks
from trustnode.bittorrent.guard.senders import Senders, address_of, split_name

Event = Callable[[], None]

_PEER_BANNED = 91  # libtorrent's errors::peer_banned, which the bindings do not name
_BLOCKS = {lt.block_downloading_alert: Blame.requested, lt.block_finished_alert: Blame.arrived}


@define(kw_only=True)
class AlertHandler:
    _blame: Blame
    _senders: Senders
    _admission: Admission
    _ratings: RatingSender
    _rechecks: Rechecks
    _readmission: Readmission | None  # None in a dry run
    _events: deque[Event] = Factory(deque)
    _reading: Lock = Factory(Lock)

    def read(self, alerts: Iterable[lt.alert]) -> bool:
        """Queues the alerts' events, from any thread. Returns whether any event waits."""
        with self._reading:
            self._events.extend(list(filter(None, map(self._event_of, alerts))))
        return bool(self._events)

    def run_events(self, settling: float = SETTLING) -> None:
        """Runs the queued events, and then bans and rates the senders that they convict."""
        while self._events:
            self._events.popleft()()
        self._blame.review(settling)
        convicted, self._blame.convicted = self._blame.convicted, []
        for sender in convicted:
            address, gateway_port = split_name(sender)
            log.info("%s sent a corrupt piece", address)
            if gateway_port is None:  # else libtorrent's ban of that port is all it gets
                self._admission.ban_poisoner(address)
            self._ratings.rate_bad(sender)

    def _event_of(self, alert: Any) -> Event | None:
        if note_block := _BLOCKS.get(type(alert)):  # nearly all alerts are these
            piece = hash(alert.handle), alert.piece_index
            sender = self._senders.name_of(alert)
            return partial(note_block, self._blame, piece, alert.block_index, sender)
        match alert:
            case lt.piece_finished_alert():
                return partial(self._blame.passed, (hash(alert.handle), alert.piece_index))
            case lt.hash_failed_alert():
                blocks = _blocks_of(alert.handle, alert.piece_index)
                return partial(self._on_failure, alert.handle, alert.piece_index, blocks)
            case lt.incoming_connection_alert():
                address = address_of(alert.endpoint[0])
                self._senders.note_call(address, alert.endpoint[1])
                return partial(self._admission.check, address)
            case lt.peer_connect_alert() | lt.peer_blocked_alert():
                return partial(self._admission.check, address_of(alert.endpoint[0]))
            case lt.peer_ban_alert():
                return self._ban_event(alert, self._blame.banned)
            case lt.peer_disconnected_alert() if _is_ban(alert.error):
                return self._ban_event(alert, self._blame.smart_banned)
            case lt.torrent_checked_alert():
                return partial(self._on_check, hash(alert.handle))
            case lt.torrent_finished_alert():
                return self._ratings.hurry
            case lt.alerts_dropped_alert():
                log.warning("libtorrent dropped alerts; pieces in flight go unrated")
                return self._blame.forget
        return None

    def _ban_event(self, alert: Any, note_ban: Callable[[int, str], None]) -> Event:
        handle = alert.handle
        port = alert.endpoint[1]
        sender = self._senders.name_of(alert)

        def on_ban() -> None:
            note_ban(hash(handle), sender)
            if self._readmission:
                self._readmission.note_ban(handle, sender, port)

        return on_ban

    def _on_failure(self, handle: lt.torrent_handle, piece: int, blocks: frozenset[int]) -> None:
        self._blame.failed((hash(handle), piece), blocks)
        self._rechecks.note_failure(handle)

    def _on_check(self, torrent: int) -> None:
        self._blame.review(0.0, torrent)
        self._blame.forget(torrent)
        self._admission.refresh_soon()  # the torrent is about to seek peers


def layout_of(info: Any) -> lt.file_storage:
    files: lt.file_storage = info.layout() if hasattr(info, "layout") else info.files()  # 2.1, 2.0
    return files


def _is_ban(error: Any) -> bool:
    return bool(error.value() == _PEER_BANNED and error.category().name() == "libtorrent")


def _blocks_of(handle: lt.torrent_handle, piece: int) -> frozenset[int]:
    """Returns the piece's blocks that are not padding, or none if the torrent has gone."""
    blocks: set[int] = set()
    with suppress(RuntimeError):
        if info := handle.torrent_file():
            files = layout_of(info)
            offset = 0
            for part in info.map_block(piece, 0, info.piece_size(piece)):
                if not files.file_flags(part.file_index) & files.flag_pad_file:
                    blocks.update(range(offset // BLOCK, (offset + part.size - 1) // BLOCK + 1))
                offset += part.size
    return frozenset(blocks)
