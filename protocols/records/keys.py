"""Where statements live in the DHT, and how replicas summarise what they hold there."""

from functools import lru_cache
from hashlib import blake2b, sha256
from typing import NamedTuple

import msgpack

from protocols.identity import ID_BYTES, as_peer_id
from protocols.limits import MAX_INDEXED, MAX_RATERS
from protocols.records.shelf import Kind
from protocols.records.statement import Statement

DIGEST_BYTES = 16


class Summary(NamedTuple):
    """What a manager holds under one key."""

    digest: bytes
    statements: int


class Key(NamedTuple):
    """A subject's statements, one for each rater; or a rater's index, one for each subject."""

    kind: Kind
    name: str
    context: str
    id: bytes

    @property
    def capacity(self) -> int:
        return MAX_RATERS if self.kind == "subject" else MAX_INDEXED

    @property
    def barred(self) -> bytes | None:
        """The peer that may not manage this key: a subject, while any other node serves."""
        return as_peer_id(self.name) if self.kind == "subject" else None

    def slot(self, statement: Statement) -> str:
        return statement.rater if self.kind == "subject" else statement.subject


@lru_cache(maxsize=4096)
def make_key(network: str, kind: Kind, name: str, context: str) -> Key:
    salted = msgpack.packb(["trustnode key", network, kind, name, context])
    return Key(kind, name, context, sha256(salted).digest()[:ID_BYTES])


def key_of(network: str, kind: Kind, statement: Statement) -> Key:
    name = statement.subject if kind == "subject" else statement.rater
    return make_key(network, kind, name, statement.context)


def digest_of(sorted_tags: list[bytes]) -> bytes:
    """A hash, not an XOR: a hostile manager could steer an XOR to the honest managers' value."""
    return blake2b(b"".join(sorted_tags), digest_size=DIGEST_BYTES).digest()


NO_STATEMENTS = digest_of([])
NOT_A_MANAGER = bytes(DIGEST_BYTES)
NO_SUMMARY = Summary(b"", 0)
