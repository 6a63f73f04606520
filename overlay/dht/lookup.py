"""Finding a key's managers, along disjoint paths (S/Kademlia) and without waiting for the dead.

Each contact that a lookup hears of is a *lead*, which moves through these states:

    NEW -> ASKED -> OVERDUE     From ASKED, OVERDUE and SUSPECT, a reply leads to ANSWERED,
        -> SUSPECT              and a refusal or a timeout to FAILED.
        -> FAILED

Invariants:
- A contact is asked by one path only, and its referrals feed that path alone. One honest path is
  enough to find the managers.
- A subject manages its own key only if no other node is known at all.
- An overdue contact frees its place at once, and still counts if it answers in time.
- The lookup ends when the K closest that are not overdue have answered. If most of the K closest
  are overdue, the fault is more likely ours or the network's, and it waits for them.
"""

import asyncio
from bisect import insort
from collections.abc import Callable, Iterable
from enum import Enum, auto
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from attrs import Factory, define

from overlay import limits
from overlay.addresses import may_refer
from overlay.dht.routing import Table, crowded_out
from overlay.stats import Stats
from overlay.tasks import settle
from overlay.transport.contact import Contact, unpack_contact
from overlay.transport.rpc import Reply, Rpc
from protocols.limits import K
from protocols.reasons import Reason, Refused
from protocols.records.keys import NO_SUMMARY, Summary
from protocols.wire.messages import Op

REFERRALS = K + 2  # in one answer: one of them may be the subject, and one dead

_WIDTHS = (3, 3, 2)  # leads that each path keeps ahead; together K, so a near key takes one round
_NEAREST_FIRST = attrgetter("order")


class State(Enum):
    NEW = auto()
    ASKED = auto()
    OVERDUE = auto()
    SUSPECT = auto()  # asked, but not waited for: it has lately been silent
    ANSWERED = auto()
    FAILED = auto()


NEW, ASKED, OVERDUE, SUSPECT, ANSWERED, FAILED = State
_IN_PLAY = (NEW, ASKED, ANSWERED)


class Found(NamedTuple):
    managers: list[Contact]  # nearest first; empty if no other node answered
    summaries: list[Summary]
    silent: int  # of the K closest that we heard of, how many did not answer
    out_of_reach: bool  # most of them have an IP version that our socket lacks


@define(eq=False)
class _Path:
    width: int
    leads: list["_Lead"] = Factory(list)  # nearest first
    known: set[bytes] = Factory(set)


@define(eq=False)
class _Lead:
    """One ID at one address, so that no liar can hide a peer behind a false address."""

    contact: Contact
    order: tuple[int, bytes]
    path: _Path  # the one that first heard of it, and from then on the one that asked it
    state: State = NEW
    summary: Summary = NO_SUMMARY


@define(slots=False)
class Lookup:
    _rpc: Rpc
    _table: Table
    _stats: Stats
    _reaches: Callable[[str], bool]
    _key: bytes
    _barred: bytes | None
    _summarise: bool

    def __attrs_post_init__(self) -> None:
        self._position = int.from_bytes(self._key)
        self._paths = [_Path(width) for width in _WIDTHS]
        self._leads: dict[bytes, _Lead] = {}
        self._nearest: list[_Lead] = []
        self._queries = 0
        self._hopes: set[_Lead] = set()  # worth waiting for while nobody has answered
        self._heard = self._scheduled = False
        self._loop = asyncio.get_running_loop()
        self._result: asyncio.Future[Found] = self._loop.create_future()

    async def run(self, with_me: bool) -> Found:
        table = self._table
        known = table.closest(self._position, 3 * K)
        if len(known) < K:  # we may have been cut off, and be back
            doubtful = {c.wire: c for c in (*table.lost.values(), *table.contacts())}
            known += [c for c in doubtful.values() if c.long_id not in table.live][-K:]
        self._reserve = known[K + 1 :]
        self._deal(known[: K + 1])
        if with_me and table.me.id != self._barred:
            self._add_lead(table.me, self._paths[0])
        self._advance()
        return await self._result

    def _advance(self) -> None:
        """Walk the paths to their ends, then make sure of the K closest, then finish."""
        self._scheduled = False
        if self._result.done():
            return
        waiting = [path for path in self._paths if self._walk(path)]
        if waiting:
            return
        tried = self._try_closest()
        managers = [lead for lead in tried if lead.state in _IN_PLAY]
        closest = [lead.state for lead in tried[:K]]
        silent = sum(state not in _IN_PLAY for state in closest)
        if self._reserve and (silent or len(managers) < K):
            self._deal(self._reserve)
            self._reserve = []
            self._advance()
            return
        awaited = any(lead.state is ASKED for lead in managers)
        mostly_overdue = 2 * closest.count(OVERDUE) >= len(closest) > 0
        hoping = self._hopes and not self._heard
        if not (awaited or mostly_overdue or hoping):
            self._finish(managers if self._heard else [], silent)

    def _walk(self, path: _Path) -> bool:
        """Ask the path's closest few. True while it waits for one."""
        ahead = []
        for lead in path.leads:
            if lead.state is NEW:
                self._ask(lead, path)
            if lead.path is path and lead.state in _IN_PLAY:
                ahead.append(lead.state)
                if len(ahead) == path.width:
                    break
        return ASKED in ahead

    def _try_closest(self) -> list[_Lead]:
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
                self._ask(lead, lead.path)
            tried.append(lead)
            if lead.state in _IN_PLAY:
                chosen.append(contact)
                answered = contact.id if lead.state is ANSWERED else None  # it may have two leads
                if len(chosen) == K:
                    break
        return tried

    def _finish(self, managers: list[_Lead], silent: int) -> None:
        reached = [self._reaches(lead.contact.ip) for lead in self._nearest[:K]]
        out_of_reach = 2 * reached.count(False) > len(reached)
        contacts = [lead.contact for lead in managers]
        summaries = [lead.summary for lead in managers]
        settle(self._result, Found(contacts, summaries, silent, out_of_reach))

    def _ask(self, lead: _Lead, path: _Path) -> None:
        lead.path = path
        if self._queries >= limits.MAX_LOOKUP_QUERIES or not self._reaches(lead.contact.ip):
            lead.state = FAILED
            return
        self._queries += 1
        self._hopes.add(lead)
        lead.state = SUSPECT if lead.contact.wire in self._table.strikes else ASKED
        events = partial(self._on_reply, lead), partial(self._on_overdue, lead)
        self._rpc.request(lead.contact, Op.FIND, (self._key, self._summarise), *events)

    def _on_overdue(self, lead: _Lead) -> None:
        if lead.state is ASKED:
            lead.state = OVERDUE
        else:
            self._hopes.discard(lead)
        self._schedule()

    def _on_reply(self, lead: _Lead, reply: Reply) -> None:
        self._hopes.discard(lead)
        if self._result.done():
            return
        if isinstance(reply, Refused):
            lead.state = FAILED
        else:
            wires, digest, count = reply
            lead.state = ANSWERED
            lead.summary = Summary(digest, count)
            if lead.contact.id != self._table.me.id:
                self._heard = True
                fresh = [wire for wire in wires[:REFERRALS] if wire not in lead.path.known]
                self._learn(lead.path, self._referrals(lead.contact, fresh))
        self._schedule()

    def _schedule(self) -> None:
        """One pass for all the answers that arrive together."""
        if not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self._advance)

    def _deal(self, contacts: list[Contact]) -> None:
        for index, path in enumerate(self._paths):
            self._learn(path, contacts[index :: len(self._paths)])

    def _learn(self, path: _Path, contacts: Iterable[Contact]) -> None:
        for contact in contacts:
            if contact.wire not in path.known:
                path.known.add(contact.wire)
                lead = self._leads.get(contact.wire) or self._add_lead(contact, path)
                if lead.state is NEW:
                    insort(path.leads, lead, key=_NEAREST_FIRST)

    def _add_lead(self, contact: Contact, path: _Path) -> _Lead:
        lead = _Lead(contact, (contact.long_id ^ self._position, contact.wire), path)
        self._leads[contact.wire] = lead
        insort(self._nearest, lead, key=_NEAREST_FIRST)
        return lead

    def _referrals(self, referrer: Contact, wires: list[bytes]) -> list[Contact]:
        contacts = []
        for wire in wires:
            try:
                contact = unpack_contact(wire)
                if not may_refer(referrer.ip, contact.ip):
                    raise Refused(Reason.PRIVATE_REFERRAL)
            except Refused as refusal:
                self._stats.drops[refusal.reason] += 1
            else:
                if contact.id != self._table.me.id:
                    contacts.append(contact)
        return contacts
