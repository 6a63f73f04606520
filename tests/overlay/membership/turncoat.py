"""An expelled node that fights back."""

from contextlib import suppress

from overlay.transport.contact import ANYONE, Contact
from protocols.identity import Identity
from protocols.limits import DAY
from protocols.membership.records import (
    Admission,
    Cancellation,
    Expulsion,
    Ticket,
    make_claim,
    sign_record,
)
from protocols.reasons import Reason, Refused
from protocols.wire import messages
from tests.overlay.simulation import key_for

# What it answers to a knock: its real digest, "I have the same records", or "you are shut out".
LIES = ("none", "agrees", "bluffs")


class Turncoat:
    """It takes no expulsion from others, admits every link, and signs what it likes."""

    def __init__(self, net, node, lie="none"):
        self.net, self.node, self.peer = net, node, node.peer
        membership, gate, rpc = self.peer.membership, self.peer.doorkeeper.gate, self.peer.rpc
        self._take = take = membership.take
        membership.take = lambda records: take(r for r in records if not isinstance(r, Expulsion))

        def admit(link):
            if not link.admitted:
                link.admitted = True
                rpc.on_admitted(link)

        def word_for(link):
            exchanged = gate.exchanged[link]
            digest = exchanged.digest if lie == "agrees" else membership.records.digest
            return digest, Reason.SHUT_OUT if lie == "bluffs" else None

        gate.review, gate.word_for, gate.owes_word = admit, word_for, lambda link: False
        gate.is_current = True
        self.peer.doorkeeper.catching_up.fall_behind = lambda: None
        if lie == "bluffs":
            rpc.handle(messages.ClaimRequest, lambda asker, request: messages.EmptyReply())

    def expel(self, names):
        me = self.peer.identity.public
        self._take([self._signed(Expulsion(me, bytes.fromhex(name))) for name in names])

    def backdate(self):
        """Seats new identities a year ago: by a ticket of its own, and by the one it came by."""
        net, me, came_by = self.net, self.peer.identity.public, self.peer.config.invitation
        key, then = net.identity(), int(net.now() - 365 * DAY)
        ticket = self._signed(Ticket(me, came_by.ticket.id, key.public, 9, then + 60, False))
        claims = [make_claim(ticket, key, net.identity()) for _ in range(2)]
        if came_by.ticket.uses == 1:
            claims.append(make_claim(came_by.ticket, Identity(came_by.seed), net.identity()))
        records = [Admission(me, claim, then) for claim in claims]
        records.append(Cancellation(me, came_by.ticket.id, then))
        self._take([ticket, *map(self._signed, records)])

    def pester(self, address):
        """Knocks, and tries to read and to write."""
        slander = self.net.statement("slander", (0.0,), rater=self.peer.identity)
        for request in (
            messages.KnockRequest(self.peer.membership.records.digest, None),
            messages.CheckRequest([key_for("shop").id]),
            messages.ReportRequest(slander.raw, 0, []),
        ):
            self.peer.tasks.spawn(self._call(address, request))

    async def _call(self, address, request):
        with suppress(Refused):
            await self.peer.rpc.call(Contact(ANYONE, address), request)

    def _signed(self, record):
        return sign_record(record, self.peer.identity, self.peer.membership.keys.owner)
