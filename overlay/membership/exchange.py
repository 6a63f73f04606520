"""Fetches the records of membership that a peer has and we lack, and answers such requests.

Invariants:
- A peer that is no member is shown only an excerpt, and only an excerpt is fetched from it.
- What a peer brings is taken only if the peer is a member, before or with it.
- It is taken all at once, since a part of a set can admit somebody whom the whole shuts out.
- What strangers can make us verify is bounded, for each subnet and for all together.
"""

import asyncio

from attrs import define
from cachetools import LRUCache

from overlay.environment import Environment
from overlay.membership.membership import Membership
from overlay.tasks import each
from overlay.transport.contact import Contact
from overlay.transport.rpc import Rpc
from overlay.transport.throttle import AddressThrottle, Throttle
from protocols.limits import MAX_MEMBER_RECORDS
from protocols.membership.excerpts import MAX_EXCERPT, excerpt
from protocols.membership.records import AnyRecord, open_member_record
from protocols.reasons import Reason, Refused
from protocols.records.statement import TAG_BYTES
from protocols.wire import messages
from protocols.wire.messages import GetReply, MemberGetRequest, MemberTagsRequest, TagsReply

_MOST = 2 * MAX_MEMBER_RECORDS  # in a full set, with its expulsions
_PATIENCE = 120.0  # seconds for one peer's set
_WIDTH = 8  # requests for records at a time

# In records verified: a second, and a burst. An honest excerpt has about ten.
_FOR_A_STRANGER = (20.0, 2500.0)
_FOR_STRANGERS = (200.0, 10_000.0)
_HELD_PER_UNIT = 20  # of our own records, with which an excerpt's must be weighed


@define(slots=False)
class Exchange:
    _env: Environment
    _rpc: Rpc
    _membership: Membership

    def __attrs_post_init__(self) -> None:
        # Verified, and not yet taken. Fetches from several peers at once share the work by it.
        self._fetched = LRUCache[tuple[bytes, bytes], AnyRecord](_MOST)
        self._excerpts = LRUCache[tuple[bytes, bytes], dict[bytes, AnyRecord]](64)
        self._per_stranger = AddressThrottle(_FOR_A_STRANGER, _FOR_A_STRANGER)
        self._all_strangers = Throttle(*_FOR_STRANGERS)
        self._rpc.handle(MemberTagsRequest, self._on_tags)
        self._rpc.handle(MemberGetRequest, self._on_get)

    async def fetch(self, peer: Contact, whole: bool) -> None:
        """Fetches the peer's `whole` set, or its excerpt. Raises `Refused` or TimeoutError."""
        membership, owner = self._membership, self._membership.keys.owner
        async with self._rpc.clock.timeout(_PATIENCE):
            listed = await self._list(peer, whole)
            tags = [tag for tag in listed if tag not in membership.records.by_tag]
            if tags and not self._is_member(peer):
                self._charge(peer, len(tags))
            records = await self._get(peer, tags, owner)
        for record in records:
            self._fetched.pop((owner, record.tag), None)
        name = peer.id.hex()
        if owner == membership.keys.owner and (
            name in membership.community.members
            or name in membership.records.extended(records).community.members
        ):
            membership.take(records)

    def _charge(self, stranger: Contact, records: int) -> None:
        """A guest knows only strangers, so for it they cannot use up each other's share."""
        now = asyncio.get_running_loop().time()
        cost = records + len(self._membership.records.by_tag) / _HELD_PER_UNIT
        if not self._per_stranger.allow(stranger.address, now, cost) or (
            self._membership.is_member and not self._all_strangers.allow(None, now, cost)
        ):
            raise Refused(Reason.RATE_LIMITED)

    async def _list(self, peer: Contact, whole: bool) -> list[bytes]:
        digests = self._membership.records.bucket_digests if whole else None
        tags: list[bytes] = []
        while len(tags) <= (_MOST if whole else MAX_EXCERPT):
            request = MemberTagsRequest(digests, after=tags[-1] if tags else bytes(TAG_BYTES))
            page = (await self._rpc.call(peer, request)).tags
            tags += page
            if len(page) < messages.TAGS_PER_PAGE:
                return tags
        raise Refused(Reason.ENDLESS_LISTING)

    async def _get(self, peer: Contact, tags: list[bytes], owner: bytes) -> list[AnyRecord]:
        self._env.host.random.shuffle(tags)
        records: list[AnyRecord] = []
        width = min(_WIDTH, 1 + len(tags) // messages.MAX_RECORDS)
        await each(range(width), lambda _: self._get_some(peer, tags, owner, records), width)
        return records

    async def _get_some(
        self, peer: Contact, tags: list[bytes], owner: bytes, records: list[AnyRecord]
    ) -> None:
        """Takes from `tags` until none is left, and adds their records to `records`."""
        wanted: list[bytes] = []
        while tags or wanted:
            while tags and len(wanted) < messages.MAX_RECORDS:
                tag = tags.pop()
                if record := self._fetched.get((owner, tag)):
                    records.append(record)
                elif tag not in self._membership.records.by_tag:
                    wanted.append(tag)
            if wanted:
                reply = await self._rpc.call(peer, MemberGetRequest(wanted))
                got = [open_member_record(raw, owner) for raw in reply.records]
                if not got or [record.tag for record in got] != wanted[: len(got)]:
                    raise Refused(Reason.FAILED_TRANSFER)
                self._fetched.update({(owner, record.tag): record for record in got})
                records += got
                wanted = wanted[len(got) :]

    def _on_tags(self, asker: Contact, request: MemberTagsRequest) -> TagsReply:
        if request.digests is None:
            tags = sorted(self._excerpt_for(asker))
        elif self._is_member(asker):
            tags = self._membership.records.differing_tags(request.digests)
        else:
            raise Refused(Reason.NOT_A_MEMBER)
        return TagsReply([tag for tag in tags if tag > request.after][: messages.TAGS_PER_PAGE])

    def _on_get(self, asker: Contact, request: MemberGetRequest) -> GetReply:
        everything = self._membership.records.by_tag
        shown = everything if self._is_member(asker) else self._excerpt_for(asker)
        page = next(messages.pages(shown[tag].raw for tag in request.tags if tag in shown), [])
        return GetReply(len(page), page)

    def _is_member(self, asker: Contact) -> bool:
        return asker.id.hex() in self._membership.community.members

    def _excerpt_for(self, asker: Contact) -> dict[bytes, AnyRecord]:
        membership = self._membership
        key = membership.records.digest, asker.id
        if key not in self._excerpts:
            records = excerpt(membership.community, self._env.identity.name, asker.id.hex())
            self._excerpts[key] = {record.tag: record for record in records}
        return self._excerpts[key]
