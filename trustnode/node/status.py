"""A node's health, as `trustnode status` shows it."""

from typing import Any

from overlay.addresses import show
from overlay.peer import Peer
from protocols.identity import work_of


def status_of(peer: Peer) -> dict[str, Any]:
    dht = peer.dht
    return {
        "id": dht.identity.name,
        "address": show(peer.address),
        "network": dht.config.network,
        "client": dht.config.client,
        "identity_work": work_of(dht.identity.public),
        "ready": is_ready(peer),
        "peers": len(dht.table.live),
        "clients": len(dht.clients.present()),
        "statements": peer.holdings.statements,
        "outbox": peer.journal.undelivered(),
        "store_bytes": peer.database.size(),
        "problem": peer.upkeep.diagnosis(),
    }


def peers_of(peer: Peer) -> list[dict[str, Any]]:
    """The live contacts, nearest first. Neighbours are those that may share keys with us."""
    table = peer.dht.table
    neighbours = set() if peer.dht.config.client else {c.id for c in table.neighbours()}
    return [
        {"id": c.id.hex(), "address": show(c.address), "neighbour": c.id in neighbours}
        for c in table.closest(table.me.long_id, len(table.live))
    ]


def is_ready(peer: Peer) -> bool:
    """It has peers and agrees with their clocks, or it is a network's first node."""
    dht = peer.dht
    return not dht.clock.off if dht.has_managers else dht.is_first
