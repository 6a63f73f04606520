"""A node's health. This alone looks at all the parts of a peer, and it changes none."""

from typing import Any

from overlay.addresses import show
from overlay.peer import Peer
from protocols.identity import work_of


class Monitor:
    def __init__(self, peer: Peer, model: str) -> None:
        self.stats = peer.stats
        self._peer = peer
        self._model = model

    @property
    def is_ready(self) -> bool:
        return self._peer.company.is_ready

    def status(self) -> dict[str, Any]:
        peer = self._peer
        return {
            "id": peer.identity.name,
            "address": show(peer.address),
            "network": peer.config.network,
            "client": peer.config.client,
            "identity_work": work_of(peer.identity.public),
            "ready": self.is_ready,
            "peers": len(peer.table.live),
            "clients": len(peer.company.clients.present()),
            "statements": peer.holdings.statements,
            "outbox": peer.journal.undelivered(),
            "store_bytes": peer.database.size(),
            "problem": peer.upkeep.diagnosis(),
            "model": self._model,
        }

    def gauges(self) -> dict[str, Any]:
        """The status, and the figures that only the metrics show."""
        return self.status() | {
            "quota_bytes": self._peer.config.quota,
            "quota_used_bytes": self._peer.holdings.used,
            "clock_skew_seconds": self._peer.company.clock.skew,
        }

    def peers(self) -> list[dict[str, Any]]:
        """The live contacts, nearest first. Neighbours are those that may share keys with us."""
        table = self._peer.table
        neighbours = set() if self._peer.config.client else {c.id for c in table.neighbours()}
        return [
            {"id": c.id.hex(), "address": show(c.address), "neighbour": c.id in neighbours}
            for c in table.closest(table.me.long_id, len(table.live))
        ]
