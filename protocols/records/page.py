"""Signs and reads the pages of a bulletin. Each has a number, and a later one replaces it.

0           the revocation of the key, which never expires
1           the first raters that it vouches for
2..255      the front: its latest opinions
256..2303   the back: its older accusations, under a key of their own
2304..2402  further vouches. These pages have format 2, and the others format 1.
"""

from collections.abc import Iterable
from math import inf
from sys import intern
from typing import Any, NamedTuple

import msgpack

from protocols.identity import ID_BYTES, SIGNATURE_BYTES, Identity, peer_id
from protocols.limits import (
    MAX_CONTEXT_BYTES,
    MAX_SUBJECT_BYTES,
    MAX_TIME,
    MAX_VOUCHES,
    OPINIONS_PER_PAGE,
    STATEMENT_LIFETIME,
    VOUCHES_PER_PAGE,
)
from protocols.reasons import Reason, Refused
from protocols.records.opinions import DIGITS, OLDER, Opinion, Section
from protocols.records.ratings import CAUSES, Topic

PREFIX = b"\x97\xa4page"  # how every page begins, and no statement
REVOCATION = 0
FRONT = range(2, 256)
BACK = range(256, 2304)
VOUCHES = (1, *range(BACK.stop, BACK.stop + MAX_VOUCHES // VOUCHES_PER_PAGE - 1))

_FIELDS = (str, int, bytes, float, int, str, list)
_OPINION = (str, int, int, int, int, int)
_UNIT = 10**DIGITS
_HEAVIEST = _UNIT / (1 - OLDER) + 1
_WEIGHTS = [number / _UNIT for number in range(int(_HEAVIEST) + 1)]  # shared, to save memory
_LASTING = 1
_WITHDRAWN = 2


class Page(NamedTuple):
    """A Page keeps its opinions packed, since a node may hold ten thousand pages."""

    rater: str
    number: int
    signed_at: float
    vouches: tuple[str, ...]
    raw: bytes

    @property
    def opinions(self) -> Section:
        """Unpacks the page's opinions, which are all of one context."""
        if self.number in VOUCHES:
            return {}
        *_, context, rows = msgpack.unpackb(self.raw[:-SIGNATURE_BYTES])
        return {(intern(context), subject): _opinion_of(*fields) for subject, *fields in rows}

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
    opinions: Section | None = None,
    vouches: Iterable[str] = (),
) -> Page:
    context = next((context for context, _ in opinions or ()), "")
    rows: list[object] = [bytes.fromhex(rater) for rater in vouches]
    rows += [_row_of(subject, opinion) for (_, subject), opinion in (opinions or {}).items()]
    fields = _version_of(number), identity.public, float(now), number, context, rows
    body = msgpack.packb(["page", *fields])
    return parse_page(body + identity.sign(page_domain(network) + body))


def parse_page(raw: bytes) -> Page:
    """Reads a page that was verified before."""
    return page_of(msgpack.unpackb(raw[:-SIGNATURE_BYTES]), raw)


def page_domain(network: str) -> bytes:
    return b"trustnode page" + bytes(msgpack.packb(network))


def page_of(fields: list[Any], raw: bytes) -> Page:
    """Checks all but the signature."""
    if fields[1] not in (1, 2):
        raise Refused(Reason.STATEMENT_VERSION)
    _require(tuple(map(type, fields)) == _FIELDS)
    _, version, public, signed_at, number, context, rows = fields
    _require(version == _version_of(number))
    _require(0 <= signed_at <= MAX_TIME and len(context.encode()) <= MAX_CONTEXT_BYTES)
    page = Page(intern(peer_id(public).hex()), number, signed_at, (), raw)
    if number == REVOCATION:
        _require(not rows)
        return page
    if number in VOUCHES:
        _require(len(rows) <= VOUCHES_PER_PAGE)
        _require(all(type(row) is bytes and len(row) == ID_BYTES for row in rows))
        return page._replace(vouches=tuple(row.hex() for row in rows))
    _require((number in FRONT or number in BACK) and len(rows) <= OPINIONS_PER_PAGE)
    for row in rows:
        _check_row(row, signed_at)
    return page


def opinions_in(pages: Iterable[Page]) -> dict[Topic, Opinion]:
    """An opinion that moves is on two pages for a moment, and the later page counts."""
    opinions: dict[Topic, Opinion] = {}
    for page in sorted(pages, key=lambda page: (page.signed_at, page.number)):
        opinions.update(page.opinions)
    return opinions


def vouches_in(pages: Iterable[Page]) -> tuple[str, ...]:
    in_order = sorted(pages, key=lambda page: page.number)
    return tuple(dict.fromkeys(rater for page in in_order for rater in page.vouches))


def _version_of(number: int) -> int:
    return 1 if number < BACK.stop else 2


def _row_of(subject: str, opinion: Opinion) -> list[object]:
    cause = CAUSES.index(opinion.cause) + 1 if opinion.cause else 0
    flags = _LASTING * opinion.lasting | _WITHDRAWN * opinion.withdrawn
    return [
        subject,
        opinion.at,
        round(opinion.good * _UNIT),
        round(opinion.bad * _UNIT),
        cause,
        flags,
    ]


def _check_row(row: Any, signed_at: float) -> None:
    _require(type(row) is list and tuple(map(type, row)) == _OPINION)
    subject, at, good, bad, cause, flags = row
    _require(0 < len(subject.encode()) <= MAX_SUBJECT_BYTES and 0 <= at <= signed_at)
    _require(min(good, bad, cause, flags) >= 0 and good + bad <= _HEAVIEST)


def _opinion_of(at: int, good: int, bad: int, cause: int, flags: int) -> Opinion:
    known = CAUSES[min(cause, len(CAUSES)) - 1] if cause else None  # a newer cause reads "other"
    lasting = bool(flags & _LASTING) and bad > good
    return Opinion(at, _WEIGHTS[good], _WEIGHTS[bad], known, lasting, bool(flags & _WITHDRAWN))


def _require(condition: bool) -> None:
    if not condition:
        raise Refused(Reason.MALFORMED_STATEMENT)
