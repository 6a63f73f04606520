"""libtorrent's alerts as plain events, and the settings that make a session post them."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import libtorrent as lt

from trustnode.bittorrent.blame import BLOCK, Blame
from trustnode.bittorrent.senders import Senders, address_of

Event = partial[None] | tuple[Any, ...]  # a call of Blame, or else a name and its arguments

QUEUE = 200_000  # alerts: two for each block, so 15 s of a gigabit link

_PEER_BANNED = 91  # libtorrent's errors::peer_banned, which the bindings do not name
_category = lt.alert_category
_NEEDED = (
    _category.status
    | _category.peer
    | _category.connect
    | _category.ip_block
    | _category.block_progress
    | _category.piece_progress
)
_BLOCKS = {lt.block_downloading_alert: Blame.requested, lt.block_finished_alert: Blame.arrived}
_APPEARANCES = {lt.peer_connect_alert, lt.incoming_connection_alert}
_CHATTER = {
    *_BLOCKS,
    *_APPEARANCES,
    lt.piece_finished_alert,
    lt.peer_disconnected_alert,
    lt.peer_blocked_alert,
}


class Subscription:
    """Adds to the host's alert mask and queue size, and later takes back only what it added."""

    def __init__(self, session: lt.session) -> None:
        self._session = session
        self._mask: int | None = None  # as we left it
        self._hosts_mask = 0
        self._hosts_queue = QUEUE

    def renew(self, settings: Mapping[str, Any]) -> bool:
        """True if the host has changed the mask, so that events may have been missed."""
        mask: int = settings["alert_mask"]
        queue = settings["alert_queue_size"]
        if queue < QUEUE:
            self._hosts_queue = queue
            self._session.apply_settings({"alert_queue_size": QUEUE})
        if mask == self._mask:
            return False
        self._hosts_mask = mask
        self._mask = mask | _NEEDED
        self._session.apply_settings({"alert_mask": self._mask})
        return mask != self._mask

    def cancel(self) -> None:
        settings = self._session.get_settings()
        if settings["alert_mask"] == self._mask:
            self._session.apply_settings({"alert_mask": self._hosts_mask})
        if settings["alert_queue_size"] == QUEUE:
            self._session.apply_settings({"alert_queue_size": self._hosts_queue})
        self._mask = None

    def for_host(self, alerts: Iterable[lt.alert]) -> list[lt.alert]:
        """All but the chatter that only we asked for."""
        return [a for a in alerts if type(a) not in _CHATTER or a.category() & self._hosts_mask]


def event_of(alert: Any, senders: Senders, blame: Blame) -> Event | None:
    """An alert is valid only until the next `pop_alerts`, so this copies what is needed."""
    kind = type(alert)
    if kind in _BLOCKS:
        piece = hash(alert.handle), alert.piece_index
        return partial(_BLOCKS[kind], blame, piece, alert.block_index, senders.name_of(alert))
    if kind is lt.piece_finished_alert:
        return partial(blame.passed, (hash(alert.handle), alert.piece_index))
    if kind is lt.hash_failed_alert:
        piece = hash(alert.handle), alert.piece_index
        return "failed", alert.handle, piece, _blocks_of(alert.handle, alert.piece_index)
    if kind is lt.incoming_connection_alert:
        senders.called(address_of(alert.endpoint[0]), alert.endpoint[1])
    if kind in _APPEARANCES or kind is lt.peer_blocked_alert:
        return "appeared", address_of(alert.endpoint[0])
    if kind is lt.peer_ban_alert:
        return "banned", blame.banned, alert.handle, senders.name_of(alert), alert.endpoint[1]
    if kind is lt.peer_disconnected_alert:
        error = alert.error
        if error.value() == _PEER_BANNED and error.category().name() == "libtorrent":
            return (
                "banned",
                blame.smart_banned,
                alert.handle,
                senders.name_of(alert),
                alert.endpoint[1],
            )
    if kind is lt.torrent_checked_alert:
        return "checked", hash(alert.handle)
    if kind is lt.torrent_finished_alert:
        return ("finished",)
    return ("dropped",) if kind is lt.alerts_dropped_alert else None


def layout_of(info: Any) -> lt.file_storage:
    files: lt.file_storage = info.layout() if hasattr(info, "layout") else info.files()  # 2.1, 2.0
    return files


def _blocks_of(handle: lt.torrent_handle, piece: int) -> frozenset[int]:
    """The blocks that must be downloaded: padding is not. Empty if the torrent has gone."""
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
