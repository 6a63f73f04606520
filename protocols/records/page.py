"""The signed pages of a rater's bulletin. Each has a number, and a later one replaces it.

0          the revocation of the key, which never expires
1          the raters that it vouches for
2..255     the front: its latest words
256..2303  the back: its older accusations, under a key of their own
"""

from collections.abc import Iterable, Mapping
from math import inf
from typing import Any, NamedTuple

import msgpack

from protocols.identity import ID_BYTES, SIGNATURE_BYTES, Identity, peer_id
from protocols.limits import (
    MAX_CONTEXT_BYTES,
    MAX_SUBJECT_BYTES,
    MAX_TIME,
    MAX_VOUCHES,
    STATEMENT_LIFETIME,
    WORDS_PER_PAGE,
)
from protocols.reasons import Reason, Refused
from protocols.records.ratings import CAUSES, Topic
from protocols.records.words import DIGITS, OLDER, Bulletin, Section, Word, by_host

VERSION = 1
PREFIX = b"\x97\xa4page"  # how every page begins, and no statement
REVOCATION = 0
VOUCHES = 1
FRONT = range(2, 256)
BACK = range(256, 2304)

_FIELDS = (str, int, bytes, float, int, str, list)
_WORD = (str, int, int, int, int, int)
_UNIT = 10**DIGITS
_HEAVIEST = _UNIT / (1 - OLDER) + 1
_LASTING = 1
_WITHDRAWN = 2


class Page(NamedTuple):
    rater: str
    number: int
    signed_at: float
    words: Section  # all of one context
    vouches: tuple[str, ...]
    raw: bytes

    @property
    def precedence(self) -> tuple[int, float, bytes]:
        return 0, self.signed_at, self.raw

    @property
    def expires(self) -> float:
        return inf if self.number == REVOCATION else self.signed_at + STATEMENT_LIFETIME


def sign_page(
    identity: Identity,
    network: str,
    number: int,
    now: float,
    words: Section | None = None,
    vouches: Iterable[str] = (),
) -> Page:
    context = next((context for context, _ in words or ()), "")
    rows: list[object] = [bytes.fromhex(rater) for rater in vouches]
    rows += [_row_of(subject, word) for (_, subject), word in (words or {}).items()]
    body = msgpack.packb(["page", VERSION, identity.public, float(now), number, context, rows])
    return parse_page(body + identity.sign(page_domain(network) + body))


def parse_page(raw: bytes) -> Page:
    """Read a page that was verified before."""
    return page_of(msgpack.unpackb(raw[:-SIGNATURE_BYTES]), raw)


def page_domain(network: str) -> bytes:
    return b"trustnode page" + bytes(msgpack.packb(network))


def page_of(fields: list[Any], raw: bytes) -> Page:
    """Checks all but the signature."""
    if fields[1] != VERSION:
        raise Refused(Reason.STATEMENT_VERSION)
    _require(tuple(map(type, fields)) == _FIELDS)
    _, _, public, signed_at, number, context, rows = fields
    _require(0 <= signed_at <= MAX_TIME and len(context.encode()) <= MAX_CONTEXT_BYTES)
    page = Page(peer_id(public).hex(), number, signed_at, {}, (), raw)
    if number == REVOCATION:
        _require(not rows)
        return page
    if number == VOUCHES:
        _require(len(rows) <= MAX_VOUCHES)
        _require(all(type(row) is bytes and len(row) == ID_BYTES for row in rows))
        return page._replace(vouches=tuple(row.hex() for row in rows))
    _require((number in FRONT or number in BACK) and len(rows) <= WORDS_PER_PAGE)
    words = [_word_of(row, signed_at) for row in rows]
    return page._replace(words={(context, subject): word for subject, word in words})


def _row_of(subject: str, word: Word) -> list[object]:
    cause = CAUSES.index(word.cause) + 1 if word.cause else 0
    flags = _LASTING * word.lasting | _WITHDRAWN * word.withdrawn
    return [subject, word.at, round(word.good * _UNIT), round(word.bad * _UNIT), cause, flags]


def bulletin_in(pages: Iterable[Page]) -> Bulletin:
    """A word that moves to another page is on both for a moment, and the later page counts."""
    pages = sorted(pages, key=lambda page: (page.signed_at, page.number))
    if any(page.number == REVOCATION for page in pages):
        return Bulletin(revoked=True)
    words: dict[Topic, Word] = {}
    for page in pages:
        words.update(page.words)
    vouches = next((page.vouches for page in pages if page.number == VOUCHES), ())
    return bulletin_of(words)._replace(vouches=vouches)


def bulletin_of(words: Mapping[Topic, Word]) -> Bulletin:
    accusations = {topic: word for topic, word in words.items() if word.accuses}
    others = [(topic, word) for topic, word in words.items() if topic not in accusations]
    withdrawn = {topic: word for topic, word in others if word.withdrawn}
    praise = {topic: word for topic, word in others if word.defends}
    return Bulletin(
        accusations, withdrawn, praise, by_host(withdrawn, accusations), by_host(praise)
    )


def _word_of(row: Any, signed_at: float) -> tuple[str, Word]:
    _require(type(row) is list and tuple(map(type, row)) == _WORD)
    subject, at, good, bad, cause, flags = row
    _require(0 < len(subject.encode()) <= MAX_SUBJECT_BYTES and 0 <= at <= signed_at)
    _require(min(good, bad, cause, flags) >= 0 and good + bad <= _HEAVIEST)
    known = CAUSES[min(cause, len(CAUSES)) - 1] if cause else None  # a newer cause reads "other"
    lasting = bool(flags & _LASTING) and bad > good
    return subject, Word(at, good / _UNIT, bad / _UNIT, known, lasting, bool(flags & _WITHDRAWN))


def _require(condition: bool) -> None:
    if not condition:
        raise Refused(Reason.MALFORMED_STATEMENT)
