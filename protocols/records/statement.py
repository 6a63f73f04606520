"""A statement is a rater's whole history of one subject in one context, signed.

Invariants:
- A `Statement` is built only by `sign`, by `Verifier.open`, or by `parse` from bytes that passed
  one of them before.
- The signature covers the format version and the network's name.
- `precedence` is a total order, and replicas keep its maximum, so they merge in any order.
"""

from collections.abc import MutableMapping
from hashlib import blake2b
from struct import Struct
from struct import error as StructError
from typing import Any, NamedTuple

import msgpack
from cachetools import FIFOCache

from protocols.errors import InvalidInput
from protocols.identity import SIGNATURE_BYTES, Identity, peer_id, verify, work_of
from protocols.limits import (
    CLOCK_AHEAD,
    MAX_PAGE_BYTES,
    MAX_STATEMENT_BYTES,
    MAX_TIME,
    STATEMENT_LIFETIME,
)
from protocols.reasons import Reason, Refused
from protocols.records.chain import Chain, Run
from protocols.records.history import EMPTY, PLACE_STEPS, Frame, History
from protocols.records.packed import packed
from protocols.records.page import PREFIX, Page, page_domain, page_of, parse_page
from protocols.records.ratings import Topic, canonical_context, canonical_subject
from protocols.records.validation import possible

VERSION = 1
TAG_BYTES = 8

_RUN = Struct(">Id")  # length, start
_FRAME = Struct(">ddIId")  # start, end, ratings, good, total
_FIELDS = (int, bytes, str, str, float, int, float, float, int, bool, bytes, bytes)
_PLACE = Struct(">d")
_RETRACTED = 1  # the first 4 bits of a place's weight that holds a retraction: it is below 2⁻⁵¹¹
_REMEMBERED = 1024  # verified statements; a node often meets one under both of its keys


class Statement(NamedTuple):
    rater: str
    subject: str
    context: str
    signed_at: float
    history: History
    raw: bytes  # as it travels and is stored

    @property
    def topic(self) -> Topic:
        return self.context, self.subject

    @property
    def precedence(self) -> tuple[int, float, bytes]:
        return self.history.ratings, self.signed_at, self.raw

    @property
    def expires(self) -> float:
        return self.signed_at + STATEMENT_LIFETIME


Record = Statement | Page  # what a manager holds


def tag_of(raw: bytes) -> bytes:
    """Returns the short name by which replicas tell each other what they hold."""
    return blake2b(raw, digest_size=TAG_BYTES).digest()


def sign(
    identity: Identity, network: str, subject: str, context: str, history: History, now: float
) -> Statement:
    signed_at = float(max(now, history.last))
    head = [VERSION, identity.public, subject, context, signed_at]
    body = msgpack.packb(head + _history_fields(history))
    raw = body + identity.sign(_domain(network) + body)
    return Statement(identity.name, subject, context, signed_at, history, raw)


def parse(raw: bytes) -> Statement:
    """Reads a statement that was verified before."""
    return _statement(msgpack.unpackb(raw[:-SIGNATURE_BYTES]), raw)


def parse_record(raw: bytes) -> Record:
    return parse_page(raw) if raw.startswith(PREFIX) else parse(raw)


class Verifier:
    """A Verifier opens what peers send, by one network's rules. The cheap checks come first."""

    def __init__(
        self, network: str, work: int, verified: MutableMapping[bytes, Statement] | None = None
    ) -> None:
        """Verifiers with the same rules may share what they have `verified`."""
        self._domain = _domain(network)
        self._page_domain = page_domain(network)
        self._work = work
        self._verified = FIFOCache(_REMEMBERED) if verified is None else verified

    def open(self, raw: bytes, now: float, ahead: float = CLOCK_AHEAD) -> Statement:
        """`ahead` is how long after `now` it may have been signed."""
        statement = self._verified.get(raw)
        if statement is None:
            statement = self._verify(raw)
            short = packed(statement.history)
            same = short is statement.history
            self._verified[raw] = statement if same else statement._replace(history=short)
        _check_dates(statement, now, ahead)
        return statement

    def open_record(self, raw: bytes, now: float, ahead: float = CLOCK_AHEAD) -> Record:
        if not raw.startswith(PREFIX):
            return self.open(raw, now, ahead)
        if len(raw) > MAX_PAGE_BYTES:
            raise Refused(Reason.MALFORMED_STATEMENT)
        try:
            fields = msgpack.unpackb(raw[:-SIGNATURE_BYTES])
        except (ValueError, TypeError):
            raise Refused(Reason.MALFORMED_STATEMENT) from None
        page = page_of(fields, raw)
        self._check_signer(fields[2], raw, self._page_domain)
        _check_dates(page, now, ahead)
        return page

    def _verify(self, raw: bytes) -> Statement:
        if len(raw) > MAX_STATEMENT_BYTES:
            raise Refused(Reason.MALFORMED_STATEMENT)
        body = raw[:-SIGNATURE_BYTES]
        try:
            fields = msgpack.unpackb(body)
            if type(fields) is list and fields[0] != VERSION:
                raise Refused(Reason.STATEMENT_VERSION)
            if tuple(map(type, fields)) != _FIELDS:
                raise Refused(Reason.MALFORMED_STATEMENT)
            statement = _statement(fields, raw)
            rater, subject, context, signed_at, history, _ = statement
            if canonical_subject(subject) != subject or canonical_context(context) != context:
                raise Refused(Reason.MALFORMED_STATEMENT)
        except (ValueError, TypeError, IndexError, StructError, InvalidInput):
            raise Refused(Reason.MALFORMED_STATEMENT) from None
        if rater == subject:
            raise Refused(Reason.SELF_RATING)
        if not (possible(history) and history.last <= signed_at <= MAX_TIME):
            raise Refused(Reason.IMPOSSIBLE_CHAIN)
        self._check_signer(fields[1], raw, self._domain)
        return statement

    def _check_signer(self, public: bytes, raw: bytes, domain: bytes) -> None:
        if self._work and work_of(public) < self._work:
            raise Refused(Reason.IDENTITY_WORK)
        if not verify(public, raw[-SIGNATURE_BYTES:], domain + raw[:-SIGNATURE_BYTES]):
            raise Refused(Reason.BAD_SIGNATURE)


def _check_dates(record: Record, now: float, ahead: float) -> None:
    if record.signed_at > now + ahead:
        raise Refused(Reason.FUTURE)
    if record.expires <= now:
        raise Refused(Reason.EXPIRED)


def pack_history(history: History) -> bytes:
    """Returns an unsigned history, as the rater's own store keeps it."""
    return bytes(msgpack.packb(_history_fields(history))) if history.ratings else b""


def unpack_history(stored: bytes) -> History:
    return _history(*msgpack.unpackb(stored)) if stored else EMPTY


def _domain(network: str) -> bytes:
    return b"trustnode statement" + bytes(msgpack.packb(network))


def _statement(fields: list[Any], raw: bytes) -> Statement:
    _, public, subject, context, signed_at, *history = fields
    return Statement(peer_id(public).hex(), subject, context, signed_at, _history(*history), raw)


def _history_fields(history: History) -> list[object]:
    chain = history.chain
    return [
        history.ratings,
        float(history.score),
        _place_field(history),
        chain.reversals,
        chain.runs[0].good,
        b"".join([_RUN.pack(run.length, run.start) for run in chain.runs]),
        b"".join([_FRAME.pack(*frame) for frame in history.frames]),
    ]


def _history(
    ratings: int,
    score: float,
    place: float,
    reversals: int,
    is_good: bool,
    packed_runs: bytes,
    packed_frames: bytes,
) -> History:
    frames = tuple(map(Frame._make, _FRAME.iter_unpack(packed_frames)))
    good = sum([frame.good for frame in frames])
    runs, unfolded = [], [0, 0]
    for length, start in _RUN.iter_unpack(packed_runs):
        runs.append(Run(is_good, length, start))
        unfolded[is_good] += length
        is_good = not is_good
    chain = Chain(tuple(runs), reversals, good - unfolded[True], ratings - good - unfolded[False])
    history = History(ratings, good, frames[-1].end, score, place, chain, frames)
    return _with_retraction(history) if place else history


def _place_field(history: History) -> float:
    """Packs a retraction's counts into a weight near zero, since format 1 has no spare field."""
    if not history.withdrawn_good:
        return float(history.place)
    head = _RETRACTED << 12 | round(history.place * PLACE_STEPS)
    counts = history.withdrawn_good.to_bytes(3) + history.withdrawn_bad.to_bytes(3)
    return float(_PLACE.unpack(head.to_bytes(2) + counts)[0])


def _with_retraction(history: History) -> History:
    """Unpacks a retraction from the place's weight. Impossible counts leave it a plain weight."""
    bits = _PLACE.pack(history.place)
    mark, steps = divmod(int.from_bytes(bits[:2]), 1 << 12)
    good = int.from_bytes(bits[2:5])
    bad = int.from_bytes(bits[5:])
    if mark != _RETRACTED or not (0 < good <= history.good and bad <= history.bad):
        return history
    return history._replace(place=steps / PLACE_STEPS, withdrawn_good=good, withdrawn_bad=bad)
