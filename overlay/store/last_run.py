"""Records which network a store has taken part in. It can be read without the node too."""

import json
import sqlite3
from contextlib import closing, suppress
from hashlib import sha256
from pathlib import Path
from typing import NamedTuple

import msgspec

from overlay.store.database import Database, check_store, damaged, read_only
from overlay.store.datadir import STORE_FILE
from overlay.store.network import Network
from overlay.store.notes import Notes
from protocols.errors import InvalidInput, StoreError
from protocols.membership.keys import OPEN_PSK

_TOOK_PART = "SELECT 1 FROM keys UNION ALL SELECT 1 FROM own WHERE signed_at IS NOT NULL LIMIT 1"


class Terms(NamedTuple):
    """Terms holds the network's entry conditions, once a start of the node has noted them."""

    key_mark: str | None = None
    identity_work: int | None = None


class LastRun(msgspec.Struct, frozen=True):
    """A LastRun holds what the node's latest run noted about its network."""

    took_part: bool  # it holds statements, or has published some
    network: str = ""
    terms: Terms = Terms()
    contacts: tuple[str, ...] = ()

    @property
    def identity_work(self) -> int | None:
        return self.terms.identity_work

    @property
    def has_had_peers(self) -> bool:
        return self.took_part or bool(self.contacts)

    @property
    def is_closed(self) -> bool:
        return self.has_other_key(OPEN_PSK)

    def has_other_key(self, psk: bytes) -> bool:
        return self.terms.key_mark not in (None, _mark_of(psk))


def claim_for(database: Database, network: str) -> None:
    """A store that has taken part in one network must not carry its ratings into another."""
    notes = Notes(database).table("store", object)
    if (held := notes.get("network")) == network:
        return
    if held is not None and database.row(_TOOK_PART):
        raise InvalidInput(
            f"{database.path.parent} holds ratings of the network {held!r}, not "
            f"{network!r}; give each network a data directory of its own"
        )
    notes.update({"network": network, "contacts": None, "roll": None})


def note_terms(notes: Notes, psk: bytes, network: Network) -> None:
    """Notes the terms. After a change of key, the earlier peers no longer count as missing.

    If the node made the new key itself, none of them has it, so they are forgotten altogether.
    """
    terms = Terms(_mark_of(psk), network.identity_work)
    before = notes.single("terms", Terms, Terms()).get()
    changes: dict[str, object] = {"terms": terms}
    if before.key_mark != terms.key_mark:
        changes |= {"roll": None, "contacts": None} if network.is_own else {"roll": None}
    if before != terms:
        with suppress(StoreError):  # a node starts on a full disk too
            notes.table("store", object).update(changes)


def read_last_run(directory: Path) -> LastRun | None:
    """Returns None if no node has run there. It writes nothing, and the node may be running."""
    path = directory / STORE_FILE
    if not check_store(path):
        return None
    try:
        with closing(read_only(path)) as sql:
            rows = sql.execute("SELECT name, value FROM notes WHERE kind = 'store'")
            noted = {name: json.loads(value) for name, value in rows}
            noted["took_part"] = bool(sql.execute(_TOOK_PART).fetchone())
        return msgspec.convert(noted, LastRun) if "network" in noted else None
    except (sqlite3.Error, ValueError) as error:
        raise damaged(path, str(error)) from None


def _mark_of(psk: bytes) -> str:
    """Returns a hash that tells two network keys apart, and opens nothing."""
    return sha256(b"trustnode key mark" + psk).hexdigest()[:16]
