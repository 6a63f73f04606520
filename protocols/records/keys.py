"""Says where statements live in the DHT, and how replicas summarise what they hold there."""

from functools import lru_cache
from hashlib import blake2b, sha256
from typing import Literal, NamedTuple

import msgpack

from protocols.identity import ID_BYTES, as_peer_id
from protocols.limits import MAX_INDEXED, MAX_RATERS
from protocols.records.history_set import Kind
from protocols.records.page import BACK, FRONT, VOUCHES, Page
from protocols.records.statement import Record

DIGEST_BYTES = 16

KeyKind = Kind | Literal["front", "back"]

_CAPACITY = {
    "subject": MAX_RATERS,
    "rater": MAX_INDEXED,
    "front": 1 + len(VOUCHES) + len(FRONT),
    "back": len(BACK),
}


class Summary(NamedTuple):
    """A Summary says what a manager holds under one key."""

    digest: bytes
    statements: int


class Held(NamedTuple):
    """Held says what a reader has of one key, so that its managers can send what it lacks."""

    digest: bytes
    until: float  # it has those that were signed up to then


class Key(NamedTuple):
    """A Key names a subject's statements, a rater's index, or one half of a rater's bulletin."""

    kind: KeyKind
    name: str
    context: str
    id: bytes

    @property
    def capacity(self) -> int:
        return _CAPACITY[self.kind]

    @property
    def holds_pages(self) -> bool:
        return self.kind in ("front", "back")

    @property
    def barred(self) -> bytes | None:
        """Returns the peer that may not manage this key: a subject, while any other node serves."""
        return as_peer_id(self.name) if self.kind == "subject" else None

    def slot(self, record: Record) -> str:
        if isinstance(record, Page):
            return str(record.number)
        return record.rater if self.kind == "subject" else record.subject


@lru_cache(maxsize=4096)
def make_key(network: str, kind: KeyKind, name: str, context: str = "") -> Key:
    salted = msgpack.packb(["trustnode key", network, kind, name, context])
    return Key(kind, name, context, sha256(salted).digest()[:ID_BYTES])


def news_key(network: str) -> Key:
    """Returns the key whose managers say whose bulletins have changed. No rater has it."""
    return make_key(network, "front", "")


def key_of(network: str, kind: KeyKind, record: Record) -> Key:
    """A statement has two keys, and `kind` chooses. A page has one."""
    if isinstance(record, Page):
        return make_key(network, "back" if record.number in BACK else "front", record.rater)
    if kind == "subject":
        return make_key(network, kind, record.subject, record.context)
    return make_key(network, "rater", record.rater, record.context)


def digest_of(sorted_tags: list[bytes]) -> bytes:
    """Hashes the tags. A hostile manager could steer an XOR to the honest managers' value."""
    return blake2b(b"".join(sorted_tags), digest_size=DIGEST_BYTES).digest()


NO_STATEMENTS = digest_of([])
NOT_A_MANAGER = bytes(DIGEST_BYTES)
NO_SUMMARY = Summary(b"", 0)
