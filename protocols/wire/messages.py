"""What travels inside a link: `[operation, request number, fields…]` in MessagePack.

Every list in a message is a list of byte strings. Fields past the known ones are ignored, so that
a later release can add some.
"""

from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any

import msgpack

from protocols.limits import K
from protocols.reasons import Reason, Refused
from protocols.wire.packets import MAX_PLAINTEXT

ROOM = MAX_PLAINTEXT - 16  # for a message's main field
TAGS_PER_PAGE = 151  # for an asker that names no size: it takes a shorter page for the last
TAGS_PER_GET = 16
REFERRALS = K + 2  # in one answer: one of them may be the subject, and one dead
SHARE_ROOM = ROOM - 40 * REFERRALS - 24  # for statements, beside IPv6 contacts and a summary


class Op(IntEnum):
    REPLY = 0
    REFUSAL = 1  # reason
    PING = 2  # → the peer's clock
    BYE = 3  # gets no reply
    FIND = 4  # key, whether to summarise, (share, digest, time) → contacts, digest, count, (share)
    CHECK = 5  # keys → their digests
    TAGS = 6  # key and page size, lowest tag, highest tag → the first tags in that range
    GET = 7  # key, tags → how many of the tags were dealt with, statements
    REPORT = 8  # statement, last acknowledged sequence, presumed managers → reason, held statement
    STORE = 9  # whether it is for the raters' index, statements → a reason for each
    OFFER = 10  # keys with digests → the positions of those still to be fetched
    SOLVED = 11  # key → a manager's signed result, (whether it is at rest)
    OFFER_PAGES = 12  # as OFFER, for the keys of bulletins, which a node may not know of
    SEEN = 13  # → the address from which the request came
    PROBE = 14  # echo, side port if opened, address called → ours, side port, steady, behind NAT
    SERVERS = 15  # → contacts, from a node that serves nobody since it cannot be reached
    ANNOUNCE = 16  # a new token: the asker's bulletin has changed
    NEWS = 17  # cursor → the next cursor, whether it knew that one, raters with their tokens


Shape = tuple[type, ...]

SHAPES: dict[int, tuple[Shape, Shape]] = {  # of the request, and of its reply
    Op.PING: ((), (float,)),
    Op.BYE: ((), ()),
    Op.FIND: ((bytes, bool), (list, bytes, int)),
    Op.CHECK: ((bytes,), (bytes,)),
    Op.TAGS: ((bytes, bytes, bytes), (bytes,)),
    Op.GET: ((bytes, bytes), (int, list)),
    Op.REPORT: ((bytes, int, bytes), (bytes, bytes)),
    Op.STORE: ((bool, list), (list,)),
    Op.OFFER: ((bytes,), (bytes,)),
    Op.SOLVED: ((bytes,), (bytes,)),
    Op.OFFER_PAGES: ((bytes,), (bytes,)),
    Op.SEEN: ((), (bytes,)),
    Op.PROBE: ((bytes, int, bytes), (bytes, int, bool, bool)),
    Op.SERVERS: ((), (list,)),
    Op.ANNOUNCE: ((bytes,), ()),
    Op.NEWS: ((bytes,), (bytes, bool, bytes)),
}

OPTIONAL: dict[int, tuple[Shape, Shape]] = {  # what may follow; an older release ignores it
    Op.PING: ((), (bool,)),
    Op.FIND: ((int, bytes, float), (list,)),
    Op.SOLVED: ((), (bool,)),
}


def decode(plain: bytes) -> tuple[int, int, list[Any]]:
    """MessagePack refuses a length that the buffer cannot hold, so the sender sizes nothing."""
    try:
        message = msgpack.unpackb(plain)
        op, number, *fields = message
    except (ValueError, TypeError):
        raise Refused(Reason.MALFORMED_MESSAGE) from None
    if type(message) is not list or type(op) is not int or type(number) is not int:
        raise Refused(Reason.MALFORMED_MESSAGE)
    return op, number, fields


def checked(fields: list[Any], shape: Shape, optional: Shape = ()) -> list[Any]:
    """The known fields. The optional ones come all or not at all."""
    if optional and tuple(map(type, fields[len(shape) :][: len(optional)])) == optional:
        shape += optional
    fields = fields[: len(shape)]
    if tuple(map(type, fields)) != shape:
        raise Refused(Reason.MALFORMED_MESSAGE)
    if list in shape:
        for field in fields:
            if type(field) is list and not set(map(type, field)) <= {bytes}:
                raise Refused(Reason.MALFORMED_MESSAGE)
    return fields


def request_in(op: int, fields: list[Any]) -> list[Any]:
    return checked(fields, SHAPES[op][0], OPTIONAL[op][0] if op in OPTIONAL else ())


def reply_in(op: int, fields: list[Any]) -> list[Any]:
    return checked(fields, SHAPES[op][1], OPTIONAL[op][1] if op in OPTIONAL else ())


def split(blob: bytes, size: int) -> list[bytes]:
    if len(blob) % size:
        raise Refused(Reason.MALFORMED_MESSAGE)
    return [blob[at : at + size] for at in range(0, len(blob), size)]


def pages(statements: Iterable[bytes]) -> Iterator[list[bytes]]:
    """The statements in order, as many to a page as fit one message."""
    page: list[bytes] = []
    room = ROOM
    for raw in statements:
        if page and len(raw) + 3 > room:
            yield page
            page, room = [], ROOM
        page.append(raw)
        room -= len(raw) + 3
    if page:
        yield page
