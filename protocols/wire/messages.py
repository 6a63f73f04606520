"""Defines the requests and replies that travel inside a link.

A message is a byte that says whether it is a reply, the request's number, and `[tag, fields…]` in
MessagePack. Each field is always present, and no other is accepted. Each list has a `max_length`,
because the decoder would otherwise reserve room for whatever length the sender claims.
"""

from collections.abc import Iterable, Iterator
from functools import reduce
from operator import or_
from struct import Struct as Layout
from typing import Annotated, Any, Generic, TypeVar, get_args

from msgspec import DecodeError, Meta, Struct
from msgspec.msgpack import Decoder, encode

from protocols.identity import ID_BYTES
from protocols.limits import K
from protocols.membership.record_set import BUCKET_DIGEST_BYTES, BUCKETS
from protocols.membership.records import Claim
from protocols.reasons import Reason, Refused
from protocols.records.keys import DIGEST_BYTES
from protocols.records.statement import TAG_BYTES
from protocols.wire.packets import MAX_PLAINTEXT, TOKEN_BYTES, Time, exactly

_HEAD = Layout(">?I")

ROOM = MAX_PLAINTEXT - 16  # bytes for a message's main field
REFERRALS = K + 2  # contacts in one reply: one of them may be the subject, and one dead
MAX_LOCAL = 2  # addresses of one peer on its LAN
SHARE_ROOM = ROOM - 40 * REFERRALS - 24  # bytes for records, beside IPv6 contacts and a summary
MAX_RECORDS = 16  # in one message; no more of the shortest fit
KEYS_PER_CHECK = ROOM // (ID_BYTES + 2)
KEYS_PER_OFFER = ROOM // (ID_BYTES + DIGEST_BYTES + 8)
TAGS_PER_PAGE = ROOM // (TAG_BYTES + 2)
SEEN_PER_PAGE = ROOM // (ID_BYTES + 2)
NEWS_PER_PAGE = ROOM // (ID_BYTES + 8)

Id = Annotated[bytes, exactly(ID_BYTES)]  # of a peer or a key
Digest = Annotated[bytes, exactly(DIGEST_BYTES)]
Tag = Annotated[bytes, exactly(TAG_BYTES)]
SetDigest = Annotated[bytes, exactly(BUCKET_DIGEST_BYTES)]
Unsigned = Annotated[int, Meta(ge=0)]
Unsigned32 = Annotated[int, Meta(ge=0, lt=2**32)]
Port = Annotated[int, Meta(ge=0, lt=2**16)]
Contacts = Annotated[list[bytes], Meta(max_length=REFERRALS)]
Records = Annotated[list[bytes], Meta(max_length=MAX_RECORDS)]  # signed statements or pages


class Reply(Struct, array_like=True, forbid_unknown_fields=True):
    """A reply has the tag of the first request that it answers."""


R = TypeVar("R", bound=Reply)
T = TypeVar("T")


class Request(Struct, Generic[R], array_like=True, forbid_unknown_fields=True):
    """A request names the class of its reply, and is harmless when it is repeated."""


class RefusalReply(Reply, tag=0):
    reason: Reason


class PingReply(Reply, tag=1):
    clock: Time
    sees_split: bool | None  # None if the peer must itself go by what others say


class PingRequest(Request[PingReply], tag=1):
    """Asks whether the peer lives."""


class EmptyReply(Reply, tag=2):
    """Says only that the request arrived."""


class ByeRequest(Request[EmptyReply], tag=2):
    """Says that the sender stops, so it is never answered."""


class ContactsReply(Reply, tag=3):
    contacts: Contacts


class FindNodeRequest(Request[ContactsReply], tag=3):
    key: Id


class FindValueReply(Reply, tag=4):
    contacts: Contacts
    digest: Digest
    count: Unsigned
    share: Records


class FindValueRequest(Request[FindValueReply], tag=4):
    key: Id
    digest: Digest  # of the records that the asker has
    until: Time  # it has those that were signed up to then
    share: Unsigned | None  # which share of the newer ones it wants, if any


class CheckReply(Reply, tag=5):
    digests: Annotated[list[Digest], Meta(max_length=KEYS_PER_CHECK)]


class CheckRequest(Request[CheckReply], tag=5):
    keys: Annotated[list[Id], Meta(max_length=KEYS_PER_CHECK)]


class TagsReply(Reply, tag=6):
    tags: Annotated[list[Tag], Meta(max_length=TAGS_PER_PAGE)]  # the first in the range


class TagsRequest(Request[TagsReply], tag=6):
    key: Id
    low: Tag
    high: Tag


class GetReply(Reply, tag=7):
    handled: Unsigned  # how many of the tags; the records of the others did not fit
    records: Records


class GetRequest(Request[GetReply], tag=7):
    key: Id
    tags: Annotated[list[Tag], Meta(max_length=MAX_RECORDS)]


class ReportReply(Reply, tag=8):
    reason: Reason | None  # None if the manager has committed the statement
    held: bytes  # the statement that it holds instead


class ReportRequest(Request[ReportReply], tag=8):
    statement: bytes
    confirmed: Unsigned  # the rater's last sequence that the managers acknowledged
    presumed: Annotated[list[Unsigned32], Meta(max_length=K)]  # how those managers' IDs begin


class StoreReply(Reply, tag=9):
    reasons: Annotated[list[Reason | None], Meta(max_length=MAX_RECORDS)]


class StoreRequest(Request[StoreReply], tag=9):
    for_index: bool  # the statements go under their raters' keys, and not their subjects'
    records: Records


class OfferReply(Reply, tag=10):
    pending: Annotated[list[Unsigned], Meta(max_length=KEYS_PER_OFFER)]  # positions, to offer again


class OfferRequest(Request[OfferReply], tag=10):
    keys: Annotated[list[tuple[Id, Digest, Unsigned]], Meta(max_length=KEYS_PER_OFFER)]  # and count


class SolvedReply(Reply, tag=11):
    result: bytes  # the manager's signed FCTrust value, or empty
    at_rest: bool


class SolvedRequest(Request[SolvedReply], tag=11):
    key: Id


class SeenReply(Reply, tag=12):
    address: bytes


class SeenRequest(Request[SeenReply], tag=12):
    """Asks from which address the request came."""


class ProbeReply(Reply, tag=13):
    seen: bytes  # the asker's address
    side_port: Port
    steady: bool  # the helper knows that it can be reached where it was called
    stranded: bool  # it cannot be reached, and has no server that can
    behind_nat: bool


class ProbeRequest(Request[ProbeReply], tag=13):
    echo: Annotated[bytes, exactly(TOKEN_BYTES + 1)]  # for the probes to carry
    opened: Port  # the helper's side port once the asker has sent to it, or else 0
    called: bytes  # the address to which this request was sent
    mapped: Port  # that the asker's router forwards, to be probed in place of the link's; or 0


class PeersReply(Reply, tag=14):
    servers: Contacts
    clients: Contacts  # that would serve if they could be reached
    neighbours: Annotated[list[bytes], Meta(max_length=2 * MAX_LOCAL)]  # on the asker's LAN


class PeersRequest(Request[PeersReply], tag=14):
    local: Annotated[list[bytes], Meta(max_length=MAX_LOCAL)]  # the asker's LAN addresses
    mapped: bytes  # the address that its router forwards to it, or empty


class AnnounceRequest(Request[EmptyReply], tag=15):
    token: Unsigned32  # new for each change of the asker's bulletin


class NewsReply(Reply, tag=16):
    cursor: Unsigned
    knew_cursor: bool
    changes: Annotated[list[tuple[Id, Unsigned32]], Meta(max_length=NEWS_PER_PAGE)]  # rater, token


class NewsRequest(Request[NewsReply], tag=16):
    cursor: Unsigned  # from this manager's last reply, or 0


class KnockReply(Reply, tag=17):
    digest: SetDigest
    objection: Reason | None


class KnockRequest(Request[KnockReply], tag=17):
    digest: SetDigest  # of the sender's records of membership
    objection: Reason | None  # why the sender does not admit the receiver


class MemberTagsRequest(Request[TagsReply], tag=18):
    digests: Annotated[list[SetDigest], exactly(BUCKETS)] | None  # None asks for an excerpt
    after: Tag


class MemberGetRequest(Request[GetReply], tag=19):
    tags: Annotated[list[Tag], Meta(max_length=MAX_RECORDS)]


class ClaimRequest(Request[EmptyReply], tag=20):
    ticket: bytes
    claim: Claim


class LastSeenReply(Reply, tag=21):
    ages: Annotated[list[Unsigned32 | None], Meta(max_length=SEEN_PER_PAGE)]  # seconds, in order


class LastSeenRequest(Request[LastSeenReply], tag=21):
    peers: Annotated[list[Id], Meta(max_length=SEEN_PER_PAGE)]


# Only these pass over a link that is not admitted.
AT_THE_DOOR = KnockRequest | MemberTagsRequest | MemberGetRequest | ClaimRequest

_REQUESTS: Decoder[Request[Any]] = Decoder(reduce(or_, Request.__subclasses__()))
_REPLIES: dict[type, Decoder[Any]] = {
    kind: Decoder(get_args(vars(kind)["__orig_bases__"][0])[0] | RefusalReply)
    for kind in Request.__subclasses__()
}


def pack(number: int, message: Request[Any] | Reply) -> bytes:
    return _HEAD.pack(isinstance(message, Reply), number) + encode(message)


def unpack_head(plain: bytes) -> tuple[bool, int]:
    """Returns whether the message is a reply, and its request's number."""
    if len(plain) <= _HEAD.size:
        raise Refused(Reason.MALFORMED_MESSAGE)
    return _HEAD.unpack_from(plain)


def unpack_request(plain: bytes) -> Request[Any]:
    return _unpack(_REQUESTS, plain)


def unpack_reply(plain: bytes, request: Request[R]) -> R | RefusalReply:
    decoder: Decoder[R | RefusalReply] = _REPLIES[type(request)]
    return _unpack(decoder, plain)


def _unpack(decoder: Decoder[T], plain: bytes) -> T:
    try:
        return decoder.decode(plain[_HEAD.size :])
    except (DecodeError, UnicodeError):
        raise Refused(Reason.MALFORMED_MESSAGE) from None


def pages(records: Iterable[bytes]) -> Iterator[list[bytes]]:
    """Yields the records in order, as many at a time as fit one message."""
    page: list[bytes] = []
    room = ROOM
    for raw in records:
        if page and len(raw) + 3 > room:
            yield page
            page, room = [], ROOM
        page.append(raw)
        room -= len(raw) + 3
    if page:
        yield page
