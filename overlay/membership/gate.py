"""Decides which links are admitted. Only those carry anything but the messages of membership.

Invariants:
- In a closed network, a link is admitted only while neither side objects to the other.
- No link to a guest is admitted while we are catching up. An owner cannot have been expelled.
- In an open network every link is admitted, unless its peer is shut out of our community.
- Until somebody has invited, no records are compared: owners know each other by their handshakes.
"""

from contextlib import suppress
from weakref import WeakKeyDictionary

from attrs import define

from overlay.membership.membership import Membership
from overlay.transport.links import Link, Links
from overlay.transport.rpc import Rpc
from protocols.membership.record_set import BUCKET_DIGEST_BYTES
from protocols.membership.records import Ownership, open_member_record
from protocols.reasons import Reason, Refused
from protocols.wire.messages import KnockReply, KnockRequest
from protocols.wire.packets import COMMUNITY_BYTES, Credentials

_OWNERS_ONLY = bytes(BUCKET_DIGEST_BYTES)  # stands for the digest of any set without tickets


@define
class Exchanged:
    """What the two sides of a link have last told each other, or presume from the handshake."""

    digest: bytes  # of the peer's records
    its_objection: Reason | None
    our_objection: Reason | None
    is_serving: bool  # the peer is, as far as we can tell
    epoch: int  # ours, when we last spoke
    is_fresh: bool = True  # we have not fallen behind since, and no knock has gone unanswered


@define(slots=False)
class Gate:
    _links: Links
    _rpc: Rpc
    _membership: Membership

    def __attrs_post_init__(self) -> None:
        self.is_started = False  # the other parts of the peer are ready for links
        self.is_current = False  # we have caught up
        self.epoch = 0  # counts the changes that no member may miss
        self.exchanged = WeakKeyDictionary[Link, Exchanged]()
        self._links.credentials = self._credentials

    @property
    def is_serving(self) -> bool:
        return self.is_started and self.is_current and self._membership.is_member

    @property
    def digest(self) -> bytes:
        records = self._membership.records
        return records.digest if records.community.tickets else _OWNERS_ONLY

    def is_fellow(self, link: Link) -> bool:
        """Tells whether the peer names our community, as all do in a closed network."""
        return link.credentials.community == self._membership.keys.owner[:COMMUNITY_BYTES]

    def differs(self, link: Link) -> bool:
        return self.exchanged[link].digest != self.digest

    def owes_word(self, link: Link) -> bool:
        return self.exchanged[link].our_objection != self._objection_to(link)

    def is_held_up(self, link: Link) -> bool:
        """Tells whether two members wait only for one of them to catch up."""
        objections = {self._objection_to(link), self.exchanged[link].its_objection}
        are_members = self._membership.is_member and link.name in self._membership.community.members
        return are_members and not link.admitted and objections <= {None, Reason.CATCHING_UP}

    def doubt_all(self) -> None:
        """Stops relying on what peers have told us so far."""
        for exchanged in self.exchanged.values():
            exchanged.is_fresh = exchanged.is_serving = False

    def meet(self, link: Link) -> None:
        """Presumes from a handshake what a knock would say, so most links need none."""
        theirs = link.credentials
        is_owner = self._membership.ownership is not None
        self.exchanged[link] = Exchanged(
            digest=theirs.digest,
            its_objection=None if theirs.is_serving or is_owner else Reason.CATCHING_UP,
            our_objection=None if self.is_serving or theirs.ownership else Reason.CATCHING_UP,
            is_serving=theirs.is_serving,
            epoch=self.epoch,
        )
        is_known = link.name in self._membership.community.owners
        if theirs.ownership and not is_known and self.is_fellow(link):
            with suppress(Refused):
                raw = Ownership(link.public, theirs.ownership).raw
                self._membership.take([open_member_record(raw, self._membership.keys.owner)])
        self.review(link)

    def word_for(self, link: Link) -> tuple[bytes, Reason | None]:
        """Returns the fields of a knock or of its reply, and notes that they are told."""
        self.exchanged[link].our_objection = objection = self._objection_to(link)
        return self.digest, objection

    def hear(self, link: Link, word: KnockRequest | KnockReply) -> None:
        exchanged = self.exchanged[link]
        exchanged.digest, exchanged.its_objection = word.digest, word.objection
        exchanged.epoch, exchanged.is_fresh = self.epoch, True
        if not self._membership.ownership:  # nobody objects to an owner, serving or not
            exchanged.is_serving = word.objection is None
        self.review(link)

    def review(self, link: Link) -> None:
        if self._links.by_address.get(link.contact.address) is not link:
            return
        if self._membership.keys.is_open:
            admitted = self.is_started and link.name not in self._membership.community.shut_out
        else:
            admitted = not (self._objection_to(link) or self.exchanged[link].its_objection)
        was_admitted, link.admitted = link.admitted, admitted
        if link.previous:
            link.previous.admitted = admitted and link.previous.name == link.name
        if admitted and not was_admitted:
            self._rpc.on_admitted(link)

    def _objection_to(self, link: Link) -> Reason | None:
        community = self._membership.community
        if not self.is_serving:
            serves_owners = self.is_started and self._membership.is_member
            return None if serves_owners and link.name in community.owners else Reason.CATCHING_UP
        if link.name in community.members:
            return None
        return Reason.SHUT_OUT if link.name in community.shut_out else Reason.NOT_A_MEMBER

    def _credentials(self) -> Credentials:
        membership = self._membership
        return Credentials(
            community=membership.keys.owner[:COMMUNITY_BYTES],
            ownership=membership.ownership.signature if membership.ownership else b"",
            digest=self.digest,
            is_serving=self.is_serving,
        )
