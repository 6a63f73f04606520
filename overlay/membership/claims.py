"""Turns an invitation into a seat: the guest claims it, and any member stands witness."""

import asyncio
from collections.abc import Callable

from attrs import define
from cachetools import TTLCache

from overlay.environment import Environment
from overlay.membership.membership import Membership
from overlay.transport.contact import Contact
from overlay.transport.rpc import Declined, Rpc
from protocols.identity import Identity, peer_id
from protocols.membership.records import Ticket, check_claim, make_claim, open_member_record
from protocols.reasons import Reason, Refused
from protocols.wire.messages import ClaimRequest, EmptyReply

REFUSALS = {
    Reason.USED_UP: "the invitation has been used; ask for a new one",
    Reason.CANCELLED: "the invitation has been cancelled; ask for a new one",
    Reason.EXPIRED: "the invitation has expired; ask for a new one",
    Reason.INVITER_OUT: "the inviter is no longer a member; ask another for an invitation",
    Reason.EXPELLED: "this node has been expelled, and no invitation admits its ID again",
    Reason.QUOTA: "the community has no room for another member",
}

_ASK_AGAIN = 60.0  # seconds after a refusal, if the member's records are still the same


@define(slots=False)
class Claims:
    _env: Environment
    _rpc: Rpc
    _membership: Membership
    _may_witness: Callable[[], bool]

    def __attrs_post_init__(self) -> None:
        self.refusal: Reason | None = None  # of our latest claim; one of REFUSALS
        self._refused = TTLCache[tuple[bytes, bytes], None](
            1024, _ASK_AGAIN, asyncio.get_running_loop().time
        )
        self._rpc.handle(ClaimRequest, self._on_claim)

    def forget_refusals(self) -> None:
        self.refusal = None
        self._refused.clear()

    async def claim(self, witness: Contact, its_digest: bytes) -> None:
        """Asks a member to admit us by our invitation. Raises `Refused` if it does not."""
        invitation = self._membership.invitation
        if invitation is None or (witness.id, its_digest) in self._refused:
            raise Refused(Reason.NOT_A_MEMBER)
        claim = make_claim(invitation.ticket, Identity(invitation.seed), self._env.identity)
        try:
            await self._rpc.call(witness, ClaimRequest(invitation.ticket.raw, claim))
        except Declined as declined:
            if declined.reason in REFUSALS and invitation is self._membership.invitation:
                self.refusal = declined.reason
                self._refused[witness.id, its_digest] = None
            raise
        self.refusal = None

    def _on_claim(self, asker: Contact, request: ClaimRequest) -> EmptyReply:
        if not self._may_witness():
            raise Refused(Reason.CATCHING_UP)
        claim = request.claim
        ticket = open_member_record(request.ticket, self._membership.keys.owner)
        is_for_it = isinstance(ticket, Ticket) and (ticket.id, ticket.key) == (
            claim.ticket,
            claim.key,
        )
        if not (isinstance(ticket, Ticket) and is_for_it and peer_id(claim.guest) == asker.id):
            raise Refused(Reason.MALFORMED_MESSAGE)
        check_claim(claim)
        self._membership.witness(ticket, claim, asker.id.hex())
        return EmptyReply()
