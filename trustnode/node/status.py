"""Reports a node's health. It looks at all the parts of a peer, and changes none."""

from typing import Annotated, Any, TypedDict

import overlay.peer
from overlay.addresses import show
from protocols.identity import work_of
from trustnode.fields import Count, PeerId, about

_REVOKED = "its key is revoked, so its ratings count for nothing"


class Status(TypedDict):
    """A Status says how healthy a node is."""

    id: PeerId
    address: str
    network: str
    open: Annotated[bool, about("The network has no key: anyone who reaches it may read and rate")]
    client: Annotated[bool, about("It manages nothing")]
    client_reason: Annotated[str | None, about("Why it is a client, if it was not set to be one")]
    reachable: Annotated[bool | None, about("Whether others can call it; null until it is tested")]
    mapped_address: Annotated[str | None, about("The outside address that its router forwards")]
    advice: Annotated[str | None, about("Why some calls cannot get through, and what to do")]
    identity_work: Annotated[int, about("The bits of work that the key carries")]
    ready: Annotated[bool, about("Whether /readyz answers 200")]
    peers: Count
    clients: Annotated[int, about("Clients that use this node; they are not among the peers")]
    statements: Annotated[int, about("Held as a manager")]
    outbox: Annotated[int, about("Subjects whose own ratings await delivery")]
    store_bytes: Count
    problem: Annotated[str | None, about("Why it is alone, or cannot work or save")]
    model: Annotated[str, about("The model that answers when none is named")]


class PeerInfo(TypedDict):
    id: PeerId
    address: str
    neighbour: Annotated[bool, about("It may share keys with us")]


class Monitor:
    """A Monitor shows the peer to `status`, the page and the metrics."""

    def __init__(self, peer: overlay.peer.Peer, model: str) -> None:
        self.host = peer.host
        self.stats = peer.stats
        self.ratings = peer.store.ratings
        self.notes = peer.store.notes
        self._peer = peer
        self._model = model

    @property
    def is_ready(self) -> bool:
        return self._peer.known_peers.is_ready and not self._peer.store.database.trouble()

    @property
    def is_revoked(self) -> bool:
        return self._peer.store.declarations.revoked

    def status(self) -> Status:
        peer = self._peer
        diagnosis = _REVOKED if self.is_revoked else peer.diagnosis()
        unsaved = peer.store.database.trouble()
        mapped = peer.port_mapping.address
        return {
            "id": peer.identity.name,
            "address": show(peer.address),
            "network": peer.config.network,
            "open": peer.config.is_open,
            "client": peer.known_peers.is_client,
            "client_reason": peer.client_reason,
            "reachable": peer.known_peers.reachable,
            "mapped_address": show(mapped) if mapped else None,
            "advice": peer.advice(),
            "identity_work": work_of(peer.identity.public),
            "ready": self.is_ready,
            "peers": len(peer.table.live),
            "clients": len(peer.known_peers.clients.present()),
            "statements": peer.store.replicas.statements,
            "outbox": peer.store.journal.undelivered(),
            "store_bytes": peer.store.database.size(),
            "problem": "; ".join(filter(None, [diagnosis, unsaved])) or None,
            "model": self._model,
        }

    def gauges(self) -> dict[str, Any]:
        """Returns the status, and the figures that only the metrics show."""
        return dict(self.status()) | {
            "quota_bytes": self._peer.config.quota,
            "quota_used_bytes": self._peer.store.replicas.used,
            "clock_skew_seconds": self._peer.known_peers.clock.skew,
        }

    def peers(self) -> list[PeerInfo]:
        table = self._peer.table
        is_client = self._peer.known_peers.is_client
        neighbours = set() if is_client else {contact.id for contact in table.neighbours()}
        return [
            {"id": c.id.hex(), "address": show(c.address), "neighbour": c.id in neighbours}
            for c in table.closest(table.me.long_id, len(table.live))
        ]
