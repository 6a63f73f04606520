"""Makes a session post the alerts that a guard needs."""

from collections.abc import Iterable, Mapping
from typing import Any

import libtorrent as lt

QUEUE = 200_000  # alerts: two for each block, so 15 s of a gigabit link

_NEEDED = (
    lt.alert_category.status
    | lt.alert_category.peer
    | lt.alert_category.connect
    | lt.alert_category.ip_block
    | lt.alert_category.block_progress
    | lt.alert_category.piece_progress
)
_FREQUENT = {
    lt.block_downloading_alert,
    lt.block_finished_alert,
    lt.piece_finished_alert,
    lt.peer_connect_alert,
    lt.incoming_connection_alert,
    lt.peer_disconnected_alert,
    lt.peer_blocked_alert,
}


class AlertMask:
    """An AlertMask adds to the application's mask and queue size, and later takes that back."""

    def __init__(self, session: lt.session) -> None:
        self._session = session
        self._mask: int | None = None  # as we left it
        self._their_mask = 0
        self._their_queue = QUEUE

    def extend(self, settings: Mapping[str, Any]) -> bool:
        """Returns True if the application has changed the mask, so that alerts may be missing."""
        mask: int = settings["alert_mask"]
        if settings["alert_queue_size"] < QUEUE:
            self._their_queue = settings["alert_queue_size"]
            self._session.apply_settings({"alert_queue_size": QUEUE})
        if mask == self._mask:
            return False
        self._their_mask = mask
        self._mask = mask | _NEEDED
        self._session.apply_settings({"alert_mask": self._mask})
        return mask != self._mask

    def restore(self) -> None:
        settings = self._session.get_settings()
        if settings["alert_mask"] == self._mask:
            self._session.apply_settings({"alert_mask": self._their_mask})
        if settings["alert_queue_size"] == QUEUE:
            self._session.apply_settings({"alert_queue_size": self._their_queue})
        self._mask = None

    def for_application(self, alerts: Iterable[lt.alert]) -> list[lt.alert]:
        """Returns all but the frequent alerts that only we asked for."""
        return [a for a in alerts if type(a) not in _FREQUENT or a.category() & self._their_mask]
