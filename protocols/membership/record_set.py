"""Holds the records that a node has, and finds where two nodes' sets differ.

A set is cut into buckets by its tags. Two nodes compare one digest, then one for each bucket, and
list only the buckets that differ.
"""

from collections.abc import Iterable
from hashlib import blake2b
from itertools import groupby

from protocols.limits import MAX_MEMBER_RECORDS
from protocols.membership.community import Community, seat_of_issuer
from protocols.membership.records import Admission, AnyRecord, Cancellation, Expulsion, Ticket

BUCKETS = 64
BUCKET_DIGEST_BYTES = 8


class RecordSet:
    """A RecordSet is never altered. All its records have been verified."""

    def __init__(self, records: Iterable[AnyRecord] = ()) -> None:
        self.by_tag = {record.tag: record for record in records}
        self.community = Community(self.by_tag.values())
        self._tags = sorted(self.by_tag)
        buckets = {bucket: b"".join(tags) for bucket, tags in groupby(self._tags, _bucket_of)}
        self.bucket_digests = [_digest(buckets.get(bucket, b"")) for bucket in range(BUCKETS)]
        self.digest = _digest(b"".join(self.bucket_digests))

    def extended(self, records: Iterable[AnyRecord]) -> "RecordSet":
        """Returns the set with these too. A full one first drops what the expelled have left."""
        new = [record for record in records if record.tag not in self.by_tag]
        if not new:
            return self
        joined = RecordSet([*self.by_tag.values(), *new])
        if len(joined.by_tag) <= MAX_MEMBER_RECORDS:
            return joined
        community = joined.community
        decisive = {*community.expulsions.values(), *community.cancellations.values()}

        def rank(record: AnyRecord) -> int:
            return 0 if record in decisive else 1 if _can_seat(community, record) else 2

        ranked = sorted(joined.by_tag.values(), key=rank)
        return RecordSet(ranked[: MAX_MEMBER_RECORDS + len(decisive)])

    def differing_tags(self, bucket_digests: list[bytes]) -> list[bytes]:
        """Returns, in order, our tags in those buckets for which another set has other digests."""
        differs = [a != b for a, b in zip(self.bucket_digests, bucket_digests, strict=True)]
        return [tag for tag in self._tags if differs[_bucket_of(tag)]]


def _can_seat(community: Community, record: AnyRecord) -> bool:
    if isinstance(record, Admission):
        ticket = community.tickets.get(record.claim.ticket)
        is_expelled = (record.claim.ticket, record.guest) in community.expulsions
        is_witnessed = is_expelled or record.author_id in community.members
        return bool(ticket and is_witnessed and _can_seat(community, ticket))
    if isinstance(record, Ticket):
        return community.is_taken(seat_of_issuer(record))
    return not isinstance(record, Cancellation | Expulsion)


def _bucket_of(tag: bytes) -> int:
    return tag[0] * BUCKETS // 256


def _digest(content: bytes) -> bytes:
    return blake2b(content, digest_size=BUCKET_DIGEST_BYTES).digest()
