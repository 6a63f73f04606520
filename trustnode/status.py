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
        "peers": len(dht.table.live),
        "statements": peer.holdings.statements,
        "outbox": peer.journal.undelivered(),
        "store_bytes": peer.database.size(),
        "problem": peer.upkeep.diagnosis(),
    }
