"""A node's health. This alone looks at all the parts of a peer, and it changes none."""

from typing import Annotated, Any, TypedDict

import overlay.peer
from overlay.addresses import show
from overlay.dht.reach import UNREACHABLE
from protocols.identity import work_of
from trustnode.fields import Count, PeerId, about

_REVOKED = "its key is revoked, so its word counts for nothing"


class Status(TypedDict):
    id: PeerId
    address: str
    network: str
    open: Annotated[bool, about("The network has no key: anyone who reaches it may read and rate")]
    client: Annotated[bool, about("It manages nothing")]
    client_reason: Annotated[str | None, about("Why it is a client, if it was not set to be one")]
    identity_work: Annotated[int, about("The bits of work that the key carries")]
    ready: Annotated[bool, about("Whether /readyz answers 200")]
    peers: Count
    clients: Annotated[int, about("Clients that use this node; they are not among the peers")]
    statements: Annotated[int, about("Held as a manager")]
    outbox: Annotated[int, about("Subjects whose own ratings await delivery")]
    store_bytes: Count
    problem: Annotated[str | None, about("Why it is alone, or cannot work or save")]
    model: Annotated[str, about("The model that answers when none is named")]


class Peer(TypedDict):
    id: PeerId
    address: str
    neighbour: Annotated[bool, about("It may share keys with us")]


class Monitor:
    def __init__(self, peer: overlay.peer.Peer, model: str) -> None:
        self.stats = peer.stats
        self._peer = peer
        self._model = model

    @property
    def is_ready(self) -> bool:
        return self._peer.company.is_ready and not self._peer.database.trouble()

    def status(self) -> Status:
        peer = self._peer
        diagnosis = _REVOKED if peer.card.revoked else peer.upkeep.diagnosis()
        unsaved = peer.database.trouble()
        return {
            "id": peer.identity.name,
            "address": show(peer.address),
            "network": peer.config.network,
            "open": peer.config.network_key is None,
            "client": peer.company.is_client,
            "client_reason": UNREACHABLE if peer.links.unreachable else None,
            "identity_work": work_of(peer.identity.public),
            "ready": peer.company.is_ready and not unsaved,
            "peers": len(peer.table.live),
            "clients": len(peer.company.clients.present()),
            "statements": peer.holdings.statements,
            "outbox": peer.journal.undelivered(),
            "store_bytes": peer.database.size(),
            "problem": "; ".join(filter(None, [diagnosis, unsaved])) or None,
            "model": self._model,
        }

    def gauges(self) -> dict[str, Any]:
        """The status, and the figures that only the metrics show."""
        return dict(self.status()) | {
            "quota_bytes": self._peer.config.quota,
            "quota_used_bytes": self._peer.holdings.used,
            "clock_skew_seconds": self._peer.company.clock.skew,
        }

    def peers(self) -> list[Peer]:
        """The live contacts, nearest first."""
        table = self._peer.table
        neighbours = set() if self._peer.company.is_client else {c.id for c in table.neighbours()}
        return [
            {"id": c.id.hex(), "address": show(c.address), "neighbour": c.id in neighbours}
            for c in table.closest(table.me.long_id, len(table.live))
        ]
