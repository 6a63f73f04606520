"""Holds a node's records of membership, and signs its own: as owner, inviter, witness or expeller.

What the user does is saved before it takes effect. What peers bring takes effect on a full disk
too, and is saved once there is room.
"""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from math import ceil

from attrs import define

from overlay.environment import Environment
from overlay.store.member_records import MemberRecords
from overlay.tasks import Watchers
from protocols.errors import InvalidInput, StoreError
from protocols.identity import Identity
from protocols.limits import MAX_TIME, MAX_USES
from protocols.membership.community import Community, Member
from protocols.membership.keys import NetworkKeys
from protocols.membership.record_set import RecordSet
from protocols.membership.records import (
    Admission,
    AnyRecord,
    Cancellation,
    Claim,
    Expulsion,
    Ownership,
    R,
    Ticket,
    sign_record,
)
from protocols.reasons import Reason, Refused
from protocols.records.ratings import number
from protocols.wire.invitation import Invitation

_LONGEST = 10**9  # seconds: over 30 years, and less than a date that is given by mistake
_FULL = "the community has no room for further records; expel whoever has filled it"


@define(slots=False)
class Membership:
    _env: Environment
    _stored: MemberRecords
    keys: NetworkKeys
    _peers_skew: Callable[[], float]  # by which several peers agree that our clock is wrong

    def __attrs_post_init__(self) -> None:
        self.watchers = Watchers[()]()  # told when the records or our invitation change
        self._me = self._env.identity
        self._is_current = False
        self.records: RecordSet
        self._load()

    @property
    def community(self) -> Community:
        return self.records.community

    @property
    def invitation(self) -> Invitation | None:
        """Gives the invitation with which this node joined, or is trying to."""
        return self._env.config.invitation

    @property
    def is_member(self) -> bool:
        return self._me.name in self.community.members

    @property
    def has_company(self) -> bool:
        """The node has invited or joined."""
        return bool(self.invitation or self._own_tickets())

    @property
    def anywhere(self) -> bool:
        """The node has invited or joined in a way that uses BitTorrent's DHT."""
        tickets = [*self._own_tickets(), *([self.invitation.ticket] if self.invitation else [])]
        return any(ticket.anywhere for ticket in tickets)

    def now(self) -> float:
        """Returns the time by which invitations expire: ours, unless the peers outvote it."""
        return self._env.host.time() + self._peers_skew()

    def switch_to(self, keys: NetworkKeys) -> None:
        """Takes up the keys that go with a new invitation in the settings."""
        if keys.owner != self.keys.owner:
            self.keys = keys
            self._load()
        self.watchers.notify()

    def take(self, records: Iterable[AnyRecord]) -> None:
        """Adds verified records, and confirms our own guests among them."""
        joined = self.records.extended(records)
        if joined.digest != self.records.digest:
            self._change_to(joined)

    def set_current(self, is_current: bool) -> None:
        """A node that is behind confirms no guest, since it may lack what speaks against one."""
        self._is_current = is_current
        if self._confirmations(self.community):
            self._change_to(self.records)

    def save(self) -> None:
        """Saves what is not saved yet, if the disk has room."""
        if self._saved_digest != self.records.digest:
            with suppress(StoreError):
                self._save(self.records)

    def witness(self, ticket: Ticket, claim: Claim, guest: str) -> None:
        """Admits the guest of a verified claim, or raises `Refused` with the reason."""
        if guest in self.community.members:
            return
        if reason := self.community.objection(ticket, guest, self.now()):
            raise Refused(reason)
        self.take([ticket, self._signed(Admission(self._me.public, claim, int(self.now())))])
        if guest not in self.community.members:
            raise Refused(Reason.QUOTA)

    async def issue(self, uses: int, expires: float, anywhere: bool) -> tuple[Ticket, bytes]:
        """Returns a ticket that lasts `expires` seconds, and the seed of its key."""
        parent, _ = self._my_seat("invite").seat
        end = ceil(min(self.now() + expires, MAX_TIME))
        seed = self._env.host.random.randbytes(32)
        key = Identity(seed).public
        ticket = self._signed(Ticket(self._me.public, parent, key, uses, end, anywhere))
        await self._commit([ticket])
        return ticket, seed

    async def cancel(self, ticket: Ticket | None) -> int:
        """Cancels one of our tickets, or all that are open. Returns how many were open."""
        if ticket and ticket.author != self._me.public:
            raise InvalidInput(f"only the inviter can cancel that invitation: {ticket.issuer}")
        community = self.community
        open_now = community.open_tickets(self.now())
        tickets = [ticket] if ticket else self._own_tickets()
        now = int(self.now())
        await self._commit(
            [
                record
                for one in tickets
                if community.uses_left(one) and one.id not in community.cancellations
                for record in (one, self._signed(Cancellation(self._me.public, one.id, now)))
            ]
        )
        return sum(one in open_now for one in tickets)

    async def expel(self, member: str) -> list[str]:
        """Returns the IDs that are shut out by it, the member's first."""
        if member in self.community.shut_out and any(
            (guest, one.author) == (member, self._me.public)
            for (_, guest), one in self.community.expulsions.items()
        ):
            return [member]
        self._check_expulsion(member)
        before = self.community
        expulsion = self._signed(Expulsion(self._me.public, bytes.fromhex(member)))
        after = self.records.extended([expulsion]).community
        fallen = [one for one in before.members.values() if one.id not in after.members]
        # We stand witness for those whom the member had only admitted, on others' invitations.
        innocent = [one for one in fallen if member not in (one.id, *before.inviters_of(one.id))]
        await self._commit(
            [expulsion, *(self._seconded(before.seats[one.seat]) for one in innocent)]
        )
        if stays := self.community.members.get(member):
            raise InvalidInput(
                f"your invitation of {member} no longer counts, but it stays a member, because "
                f"{stays.inviter} has invited it too; that member or an owner can expel it"
            )
        gone = [one for one in before.members if one not in self.community.members]
        return list(dict.fromkeys([member, *gone]))

    def _check_expulsion(self, member: str) -> None:
        community = self.community
        self._my_seat("expel")
        if member == self._me.name:
            raise InvalidInput("that is this node's own ID")
        if member in community.owners:
            raise InvalidInput(
                f"{member} is an owner: it has the network's key, and only a new network_key can "
                "shut it out"
            )
        if member not in community.members and member not in community.shut_out:
            raise InvalidInput(f"{member} is no member, as far as this node knows")
        if not community.may_expel(self._me.name, member):
            raise InvalidInput(f"only its inviter or an owner can expel {member}")

    def _my_seat(self, action: str) -> Member:
        if self._me.name in self.community.shut_out:
            raise InvalidInput(f"this node is shut out of its community, so it cannot {action}")
        if not self.is_member:
            raise InvalidInput(f"this node can {action} once a member has admitted it")
        return self.community.members[self._me.name]

    def _change_to(self, records: RecordSet) -> None:
        self.records = records.extended(self._confirmations(records.community))
        self.save()
        self.watchers.notify()

    def _confirmations(self, community: Community) -> list[Admission]:
        """Once we have confirmed a guest, its seat no longer depends on any other witness."""
        return [
            self._seconded(admission)
            for ticket in community.tickets.values()
            if self._is_current and ticket.author == self._me.public
            for admission in community.unconfirmed(ticket)
        ]

    def _seconded(self, admission: Admission) -> Admission:
        return self._signed(Admission(self._me.public, admission.claim, admission.at))

    def _signed(self, record: R) -> R:
        return sign_record(record, self._me, self.keys.owner)

    def _own_tickets(self) -> list[Ticket]:
        return [one for one in self.community.tickets.values() if one.author == self._me.public]

    async def _commit(self, records: Sequence[AnyRecord]) -> None:
        joined = self.records.extended(records)
        if not all(record.tag in joined.by_tag for record in records):
            raise InvalidInput(_FULL)
        self._save(joined)
        self.records = joined
        self.watchers.notify()
        await self._env.host.offload(self._stored.sync)

    def _load(self) -> None:
        keys = self.keys
        records = self._stored.load(keys.owner)
        self._saved = {record.tag for record in records}
        self._saved_digest = b""
        self.ownership = None  # our own record, if we are an owner
        if keys.signer:
            self.ownership = sign_record(Ownership(self._me.public), keys.signer, keys.owner)
            records.append(self.ownership)
        self.records = RecordSet(records)

    def _save(self, records: RecordSet) -> None:
        new = [record for tag, record in records.by_tag.items() if tag not in self._saved]
        self._stored.save(self.keys.owner, new, gone=self._saved - records.by_tag.keys())
        self._saved, self._saved_digest = set(records.by_tag), records.digest


def check_terms(uses: object, expires: object) -> tuple[int, float]:
    """Checks how often and for how many seconds a user wants an invitation to work."""
    count = number("uses", uses, 1, MAX_USES)
    if not count.is_integer():
        raise InvalidInput(f"uses must be a whole number, not {uses}")
    return int(count), number("expires, in seconds from now,", expires, 0, _LONGEST)
