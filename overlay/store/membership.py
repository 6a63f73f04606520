"""Which network a store has taken part in, for code that runs before or without its node."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

from overlay.store.database import Database, check_store, damaged, read_only
from overlay.store.datadir import STORE_FILE
from overlay.store.network import Network
from overlay.store.notes import Notes
from protocols.errors import StoreError
from protocols.wire.packets import pre_shared_key

_USED = "SELECT 1 FROM keys UNION ALL SELECT 1 FROM own WHERE signed_at IS NOT NULL LIMIT 1"


class Membership(NamedTuple):
    """As of the node's latest run. An older release noted neither the key nor the work."""

    network: str
    key_mark: str | None
    identity_work: int | None
    took_part: bool  # it holds statements, or has published some
    has_had_peers: bool

    @property
    def is_closed(self) -> bool:
        return self.has_other_key(pre_shared_key(None))

    def has_other_key(self, psk: bytes) -> bool:
        return self.key_mark not in (None, _mark_of(psk))


def note_membership(notes: Notes, psk: bytes, network: Network) -> None:
    """Under a new key, the peers of the old one are not missed. Nobody has a key of our making."""
    terms = [_mark_of(psk), network.identity_work]
    before = notes.read("store").get("terms", [None, None])
    with suppress(StoreError):  # a node starts on a full disk too
        if before[0] != terms[0]:
            notes.write("store", "roll", None)
            if network.is_own:
                notes.write("store", "contacts", None)
        if before != terms:
            notes.write("store", "terms", terms)


def read_membership(directory: Path) -> Membership | None:
    """None if no node has run there. It writes nothing, and the node may be running."""
    path = directory / STORE_FILE
    if not check_store(path):
        return None
    try:
        with closing(read_only(path)) as sql:
            rows = sql.execute("SELECT name, value FROM notes WHERE kind = 'store'")
            notes = {name: json.loads(value) for name, value in rows}
            took_part = bool(sql.execute(_USED).fetchone())
    except (sqlite3.Error, ValueError) as error:
        raise damaged(path, str(error)) from None
    key_mark, identity_work = notes.get("terms", (None, None))
    if not (network := notes.get("network")):
        return None
    has_had_peers = took_part or bool(notes.get("contacts"))
    return Membership(network, key_mark, identity_work, took_part, has_had_peers)


@contextmanager
def open_notes(directory: Path) -> Iterator[Notes]:
    """The caller holds the directory's lock."""
    with closing(Database(directory / STORE_FILE)) as database:
        yield Notes(database)
        database.sync()


def _mark_of(psk: bytes) -> str:
    """It tells two network keys apart, and opens nothing."""
    return sha256(b"trustnode key mark" + psk).hexdigest()[:16]
