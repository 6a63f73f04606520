"""Talks with each peer about membership, until both have the same records or one is refused.

Whoever has seen an invitation can make a handshake, and so can an expelled node. In a *knock*, the
two sides tell each other the digest of their records and any objection. Each then fetches what it
lacks, and a guest claims its invitation.
"""

import asyncio
from collections.abc import Callable, Sequence
from contextlib import suppress

from attrs import define, field

from overlay.addresses import Address
from overlay.dht.known_peers import KnownPeers
from overlay.environment import Environment
from overlay.membership.catching_up import CatchingUp
from overlay.membership.claims import REFUSALS, Claims
from overlay.membership.comparing import Comparing
from overlay.membership.exchange import Exchange
from overlay.membership.gate import Gate
from overlay.membership.membership import Membership
from overlay.transport.contact import ANYONE, Contact
from overlay.transport.links import Link
from overlay.transport.rpc import Rpc
from overlay.transport.throttle import Throttle
from protocols.reasons import Reason, Refused
from protocols.wire.messages import KnockReply, KnockRequest, MemberGetRequest

LATELY = 45.0  # seconds in which a peer that is there has been heard

_ROUNDS = (1.0, 12.0)  # with one address: a second, and a burst that is enough to get in
_REMINDERS = (0.1, 3.0)  # likewise, to a peer that goes on as if it were admitted
_SPACING = 0.5  # seconds before we look whether a further round is allowed
_FOR_A_WITNESS = 8.0  # seconds that a guest waits for a member that is catching up
_FOR_CATCHING_UP = 4.5  # that a call waits for either side, which waits for dead addresses
_JUST_NOW = 2.0
_LOOK = 0.02
_FALLEN = "this node is shut out, as when its inviter is expelled; any member can invite it again"


@define
class _Talk:
    task: "asyncio.Task[None]" = field(init=False)
    link: Link | None = None  # set when there is news since its latest round began
    must_knock: bool = False


@define(slots=False)
class Doorkeeper:
    _env: Environment
    _rpc: Rpc
    _known_peers: KnownPeers
    _membership: Membership
    _remembered: Callable[[], Sequence[Address]]  # where members were last met

    def __attrs_post_init__(self) -> None:
        env, membership = self._env, self._membership
        self._links = self._known_peers.links
        self._loop = asyncio.get_running_loop()
        self._talks: dict[Address, _Talk] = {}
        self._rounds = Throttle(*_ROUNDS)
        self._reminders = Throttle(*_REMINDERS)
        self._community = membership.community  # as of the last change
        self.gate = gate = Gate(self._links, self._rpc, membership)
        self.catching_up = CatchingUp(
            env, membership, self._remembered, call=self._knock_at, set_current=self._set_current
        )
        self._exchange = Exchange(env, self._rpc, membership)
        self._claims = Claims(env, self._rpc, membership, may_witness=lambda: gate.is_serving)
        self._comparing = Comparing(
            membership, gate, self._exchange, self._claims, self.catching_up
        )
        membership.watchers.append(self._on_change)
        self.heard_watchers = self._rpc.heard_watchers  # told before a message is served
        self._rpc.gatekeeper = self
        self._rpc.handle(KnockRequest, self._on_knock)

    @property
    def refusal(self) -> str | None:
        """Says why a member has refused our invitation, unless another has let us in."""
        is_in = self._membership.is_member and any(
            self.gate.exchanged[link].its_objection is None for link in self._links_to_members()
        )
        return REFUSALS[self._claims.refusal] if self._claims.refusal and not is_in else None

    @property
    def problem(self) -> str | None:
        """Says why this node is out of its community, if members have told it so."""
        community, me = self._membership.community, self._env.identity.name
        if any(guest == me for _, guest in community.expulsions) and me in community.shut_out:
            return REFUSALS[Reason.EXPELLED]
        if me in community.shut_out and self._claims.refusal in (None, Reason.INVITER_OUT):
            return _FALLEN
        return self.refusal

    async def catch_up(self) -> None:
        """Learns who is in, and a guest claims its invitation. Owners alone need not wait."""
        membership = self._membership
        if membership.invitation or membership.community.has_guests:
            await self.catching_up.run()
        deadline = self._loop.time() + _FOR_A_WITNESS
        while self._awaits_witness() and self._loop.time() < deadline:
            await asyncio.sleep(_LOOK)

    def start(self) -> None:
        """Admits links from the loop's next turn on, so the caller can first prepare for them."""

        def admit() -> None:
            self.gate.is_started = True
            self._forget(self._community.shut_out)  # the last run's contacts may be among them
            self._review_all()

        self._loop.call_soon(admit)

    def start_afresh(self) -> None:
        """Forgets what was learnt under an earlier invitation."""
        self._claims.forget_refusals()
        self.catching_up.fall_behind()

    async def call(self, address: Address) -> bool:
        """Knocks at an address for a few seconds. Returns whether a link there is admitted."""
        began = self._loop.time()
        await self._knock_at(address)
        deadline = self._loop.time() + _FOR_CATCHING_UP
        while (link := self._links.by_address.get(address)) and link.heard >= began:
            if not self.gate.is_held_up(link) or self._loop.time() >= deadline:
                return link.admitted
            await asyncio.sleep(_LOOK)
        return False

    def talk(self, link: Link, knock: bool = False) -> "asyncio.Task[None]":
        """Returns the task that deals with all that is due between us and the peer."""
        address = link.contact.address
        if (talk := self._talks.get(address)) is None:
            talk = self._talks[address] = _Talk()
            talk.task = self._env.tasks.spawn(self._talk(address, talk))
        talk.link = self._links.by_address.get(address, link)
        talk.must_knock |= knock
        return talk.task

    def on_handshake(self, link: Link) -> None:
        self.gate.meet(link)
        is_plain = link.admitted and not (self._community.tickets or self.gate.differs(link))
        if self.gate.is_fellow(link) and not is_plain:
            self.talk(link, knock=self.gate.exchanged[link].its_objection is not None)

    def on_stranger(self, link: Link) -> None:
        """Tells a peer that it is not admitted, since it takes itself to be."""
        latest = self._links.by_address.get(link.contact.address)
        is_due = self._reminders.allow(link.contact.address, self._loop.time())
        if is_due and latest and self.gate.is_fellow(latest):
            self.talk(latest, knock=True)

    async def _knock_at(self, address: Address) -> None:
        with suppress(Refused):
            await self._rpc.call(Contact(ANYONE, address), MemberGetRequest([]))  # makes the link
            link = self._links.by_address.get(address)
            if link and self.gate.is_fellow(link):
                await asyncio.wait([self.talk(link, knock=True)], timeout=_FOR_A_WITNESS)

    def _on_knock(self, asker: Contact, request: KnockRequest) -> KnockReply:
        link = self._links.by_address.get(asker.address)
        if not (link and link.contact.id == asker.id and self.gate.is_fellow(link)):
            raise Refused(Reason.NOT_A_MEMBER)
        self.gate.hear(link, request)
        self.talk(link)
        return KnockReply(*self.gate.word_for(link))

    def _on_change(self) -> None:
        before = self._community
        self._community = now = self._membership.community
        if self._membership.is_member and not (before.tickets or now.tickets):
            return  # we have met another owner, which concerns no other link
        fallen = now.shut_out - before.shut_out
        if fallen or not before.tickets:
            self.gate.epoch += 1
        self._review_all()
        self._forget(fallen)

    def _forget(self, names: frozenset[str]) -> None:
        for name in sorted(names):
            self._known_peers.on_shut_out(bytes.fromhex(name))

    def _set_current(self, is_current: bool) -> None:
        self.gate.is_current = is_current
        if not is_current:
            self.gate.doubt_all()
        self._membership.set_current(is_current)
        self._review_all(knock=not is_current)

    def _review_all(self, knock: bool = False) -> None:
        gate, since = self.gate, self._loop.time() - LATELY
        for link in list(self._links.by_address.values()):
            gate.review(link)
            is_due = knock or gate.owes_word(link) or not (link.admitted or gate.is_current)
            if is_due and link.heard > since and gate.is_fellow(link):
                self.talk(link, knock)

    async def _talk(self, address: Address, talk: _Talk) -> None:
        try:
            while talk.link:
                while not self._rounds.allow(address, self._loop.time()):
                    await asyncio.sleep(_SPACING)
                link, must_knock = talk.link, talk.must_knock
                talk.link, talk.must_knock = None, False
                if self.gate.is_fellow(link):
                    with suppress(Refused, TimeoutError):
                        await self._round(link, must_knock)
        finally:
            del self._talks[address]

    async def _round(self, link: Link, must_knock: bool) -> None:
        gate = self.gate
        if must_knock or gate.owes_word(link) or not gate.exchanged[link].is_fresh:
            gate.exchanged[link].is_fresh = False
            gate.hear(link, await self._rpc.call(link.contact, KnockRequest(*gate.word_for(link))))
        self._catch_up_for(link)
        await self._comparing.compare(link)

    def _catch_up_for(self, link: Link) -> None:
        """A node that is behind catches up as soon as that matters, and somebody is in reach."""
        community = self._membership.community
        matters = community.tickets or link.name not in community.owners
        is_in_reach = self._loop.time() - link.heard < _JUST_NOW
        if matters and is_in_reach and self.gate.is_started and not self.gate.is_current:
            self.catching_up.begin()

    def _awaits_witness(self) -> bool:
        """Tells whether a member has answered, and has yet to say yes or no to our claim."""
        is_settled = self._membership.is_member or self._claims.refusal
        return not is_settled and bool(self._links_to_members())

    def _links_to_members(self) -> list[Link]:
        members = self._membership.community.members
        return [link for link in self._links.by_address.values() if link.name in members]
