"""Finding a key's managers, among liars and without waiting for the dead.

Invariants:
- Every answer starts a trail of its own, and no answer can end another's. So liars cannot lead a
  lookup away by naming closer accomplices: one honest trail is enough to find the managers.
- A subject manages its own key only if no other node is known at all.
- An overdue contact frees its place at once, and still counts if it answers in time.
- The lookup ends when the K closest that are not overdue have answered. If half of the K closest
  are overdue it gives them a little longer, and if all are, it waits them out. So does a
  read, if their silence would show that the network is split.
"""

import asyncio
from bisect import insort
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import NamedTuple

from attrs import define

from overlay import limits
from overlay.addresses import may_refer
from overlay.dht.leads import ANSWERED, ASKED, FAILED, IN_PLAY, NEW, OVERDUE, SUSPECT, Lead, Trail
from overlay.dht.losses import Losses
from overlay.dht.routing import Table, crowded_out
from overlay.stats import Stats
from overlay.tasks import settle
from overlay.transport.contact import Contact, unpack_contact
from overlay.transport.rpc import Reply, Rpc
from protocols.limits import K
from protocols.reasons import Reason, Refused
from protocols.records.keys import Held, Summary
from protocols.wire.messages import REFERRALS, Op

_FOLLOWED = 2  # leads of each answer: with 40% of the nodes hostile, honest trails still multiply
_GRACE = 0.25  # seconds more for overdue managers, or so many round trips:
_GRACE_TRIPS = 3
_NEAREST_FIRST = attrgetter("order")


class Found(NamedTuple):
    managers: list[Contact]  # nearest first; empty if no other node answered
    summaries: list[Summary]
    silent: int  # of the K closest that we have reason to think exist, how many did not answer
    out_of_reach: bool  # most of them have an IP version that our socket lacks
    shares: Sequence[Sequence[bytes]] = ()  # the statements that each sent along, unverified


@define(slots=False)
class Lookup:
    _rpc: Rpc
    _table: Table
    _losses: Losses
    _stats: Stats
    _reaches: Callable[[str], bool]
    _key: bytes
    _barred: bytes | None
    _held: Held | None  # by a reader, who wants summaries and what it lacks

    def __attrs_post_init__(self) -> None:
        self._position = int.from_bytes(self._key)
        self._trails: list[Trail] = []
        self._leads: dict[bytes, Lead] = {}
        self._nearest: list[Lead] = []
        self._queries = 0
        self._hopes: set[Lead] = set()  # worth waiting for while nobody has answered
        self._heard = False
        self._scheduled = False
        self._grace_has_begun = False
        self._grace_is_over = False
        self._loop = asyncio.get_running_loop()
        self._result: asyncio.Future[Found] = self._loop.create_future()

    async def run(self, with_me: bool, hints: Sequence[Contact] = ()) -> Found:
        """`hints` are the managers that an earlier lookup found."""
        table = self._table
        known = table.closest(self._position, 3 * K)
        if len(known) < K:  # we may have been cut off, and be back
            doubtful = {c.wire: c for c in (*table.lost.values(), *table.contacts())}
            known += [c for c in doubtful.values() if c.long_id not in table.live][-K:]
        self._reserve = known[K + 1 :]
        self._start = Trail(K + any(contact.id == self._barred for contact in known[:K]), [])
        self._trails.append(self._start)
        myself = [table.me] if with_me and table.me.id != self._barred else []
        self._know([*known[: K + 1], *myself, *(c for c in hints if c.id != table.me.id)])
        self._advance()
        return await self._result

    def _advance(self) -> None:
        """Walk the trails to their ends, then make sure of the K closest, then finish."""
        self._scheduled = False
        if self._result.done():
            return
        if self._reserve and any(lead.state not in IN_PLAY for lead in self._start.leads):
            self._call_reserve()
        self._trails = [trail for trail in self._trails if self._walk(trail)]
        if self._trails:
            return
        tried = self._try_closest()
        managers = [lead for lead in tried if lead.state in IN_PLAY]
        if self._reserve and len(managers) < K:
            self._call_reserve()
            self._advance()
            return
        if any(lead.state is ASKED for lead in managers) or (self._hopes and not self._heard):
            return
        closest = [lead for lead in tried if _exists(lead, managers)][:K]
        if not self._waits_for(closest):
            silent = sum(lead.state not in IN_PLAY for lead in closest)
            self._finish(managers if self._heard else [], silent)

    def _walk(self, trail: Trail) -> bool:
        """True while it waits for a lead."""
        while lead := trail.next_lead():
            trail.followed.append(lead)
            self._ask(lead)
        return trail.is_waiting

    def _try_closest(self) -> list[Lead]:
        """Ask those that could be managers, nearest first, until K are in play. Returns them."""
        tried = []
        chosen: list[Contact] = []
        answered = None
        for lead in self._nearest:
            contact = lead.contact
            barred = contact.id == self._barred and len(self._leads) > 1
            if barred or contact.id == answered or crowded_out(contact, chosen):
                continue
            if lead.state is NEW:
                if not lead.is_credible:
                    continue
                self._ask(lead)
            tried.append(lead)
            if lead.state in IN_PLAY:
                chosen.append(contact)
                answered = contact.id if lead.state is ANSWERED else None  # it may have two leads
                if len(chosen) == K:
                    break
        return tried

    def _waits_for(self, closest: list[Lead]) -> bool:
        """When many are overdue together, the fault may well be ours or the network's."""
        late = [lead.contact.long_id for lead in closest if lead.state is OVERDUE]
        if self._held and self._losses.would_split(len(self._table.live.keys() & late)):
            return True
        overdue = len(late)
        if not overdue or 2 * overdue < len(closest):
            return False
        if not self._grace_has_begun:
            self._grace_has_begun = True
            grace = max(_GRACE, _GRACE_TRIPS * self._rpc.timing.round_trip)
            self._loop.call_later(grace, self._end_grace)
        me = self._table.me
        heard = any(lead.state is ANSWERED and lead.contact is not me for lead in closest)
        return not (heard and self._grace_is_over)

    def _end_grace(self) -> None:
        self._grace_is_over = True
        self._advance()

    def _finish(self, managers: list[Lead], silent: int) -> None:
        reached = [self._reaches(lead.contact.ip) for lead in self._nearest[:K]]
        out_of_reach = 2 * reached.count(False) > len(reached)
        contacts = [lead.contact for lead in managers]
        summaries = [lead.summary for lead in managers]
        shares = [lead.statements for lead in managers]
        for lead in self._nearest:  # so that they are freed with no garbage collection
            lead.trails.clear()
        settle(self._result, Found(contacts, summaries, silent, out_of_reach, shares))

    def _ask(self, lead: Lead) -> None:
        if self._queries >= limits.MAX_LOOKUP_QUERIES or not self._reaches(lead.contact.ip):
            lead.state = FAILED
            return
        self._queries += 1
        self._hopes.add(lead)
        fields: tuple[object, ...] = self._key, self._held is not None
        if self._held and (share := self._free_share(lead)) is not None:
            lead.share = share
            fields += share, *self._held
        lead.state = SUSPECT if lead.contact.wire in self._table.strikes else ASKED
        events = partial(self._on_reply, lead), partial(self._on_overdue, lead)
        self._rpc.request(lead.contact, Op.FIND, fields, *events)

    def _free_share(self, lead: Lead) -> int | None:
        """If it seems to be a manager: the first share that no other such lead was asked for."""
        able = (other for other in self._nearest if other.contact.id != self._barred)
        likely = list(islice((other for other in able if other.state in IN_PLAY), K))
        if lead not in likely or lead.contact.wire in self._table.strikes:
            return None
        return min(set(range(K)) - {other.share for other in likely})

    def _on_overdue(self, lead: Lead) -> None:
        if lead.state is ASKED:
            lead.state = OVERDUE
        else:
            self._hopes.discard(lead)
        self._schedule()

    def _on_reply(self, lead: Lead, reply: Reply) -> None:
        self._hopes.discard(lead)
        if self._result.done():
            return
        if isinstance(reply, Refused):
            lead.state = FAILED
        else:
            wires, digest, count, *share = reply
            lead.state = ANSWERED
            lead.summary = Summary(digest, count)
            lead.statements = share[0] if share else ()
            if lead.contact.id != self._table.me.id:
                self._heard = True
                lead.named = wires[:REFERRALS]
                self._start_trail(lead)
        self._schedule()

    def _schedule(self) -> None:
        """One pass for all the answers that arrive together."""
        if not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self._advance)

    def _call_reserve(self) -> None:
        self._know(self._reserve)
        self._reserve = []

    def _know(self, contacts: Sequence[Contact]) -> None:
        for contact in contacts:
            lead = self._leads.get(contact.wire) or self._add_lead(contact)
            if not lead.is_known:
                lead.is_known = True
                insort(self._start.leads, lead, key=_NEAREST_FIRST)

    def _start_trail(self, answered: Lead) -> None:
        named = (self._leads.get(wire) or self._referral(answered, wire) for wire in answered.named)
        leads = [lead for lead in dict.fromkeys(named) if lead]
        if new := [lead for lead in leads if lead.state is NEW]:
            trail = Trail(_FOLLOWED, sorted(leads, key=_NEAREST_FIRST), answered.order[0])
            self._trails.append(trail)
            for lead in new:
                lead.trails.append(trail)

    def _referral(self, referrer: Lead, wire: bytes) -> Lead | None:
        try:
            contact = unpack_contact(wire)
            if not may_refer(referrer.contact.ip, contact.ip):
                raise Refused(Reason.PRIVATE_REFERRAL)
        except Refused as refusal:
            self._stats.drops[refusal.reason] += 1
            return None
        return None if contact.id == self._table.me.id else self._add_lead(contact)

    def _add_lead(self, contact: Contact) -> Lead:
        lead = Lead(contact, (contact.long_id ^ self._position, contact.wire), is_known=False)
        self._leads[contact.wire] = lead
        insort(self._nearest, lead, key=_NEAREST_FIRST)
        return lead


def _exists(lead: Lead, managers: list[Lead]) -> bool:
    """A silent contact that only a few of the managers name may be their invention."""
    if lead.is_known or lead.state is ANSWERED:
        return True
    return 2 * sum(lead.contact.wire in manager.named for manager in managers) >= len(managers)
