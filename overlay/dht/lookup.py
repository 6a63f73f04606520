"""kademlia's crawl, along disjoint paths (S/Kademlia) and without waiting for the dead.

Invariants:
- A contact is asked by one path only, and its referrals feed that path alone. One honest path is
  enough to find the managers.
- A subject manages its own key only if no other node is known at all.
- An overdue contact frees its place at once, and still counts if it answers in time.
- The crawl ends when the K closest that are not overdue have answered. If most of the K closest are
  overdue, the fault is more likely ours or the network's, and it waits for them.
"""

import asyncio
from bisect import insort
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

from kademlia.crawling import NodeSpiderCrawl
from kademlia.node import Node, NodeHeap

from overlay import limits
from overlay.addresses import may_refer
from overlay.dht.routing import Table, crowded_out
from overlay.stats import Stats
from overlay.tasks import settle
from overlay.transport.contact import Contact, point, unpack_contact
from overlay.transport.rpc import Reply, Rpc
from protocols.limits import K
from protocols.reasons import Refused
from protocols.records.keys import Summary
from protocols.wire.messages import Op

REFERRALS = K + 2  # in one answer: one of them may be the subject, and one dead

_WIDTHS = (
    3,
    3,
    2,
)  # contacts that each path keeps ahead; together K, so a near key takes one round
_NEW, _ASKED, _OVERDUE, _SUSPECT, _ANSWERED, _FAILED = range(6)
_IN_PLAY = (_NEW, _ASKED, _ANSWERED)


class Found(NamedTuple):
    managers: list[Contact]  # nearest first; empty if no other node answered
    summaries: list[Summary]
    silent: int  # of the K closest that we heard of, how many did not answer
    out_of_reach: bool  # most of them have an IP version that our socket lacks


class _Lead:
    __slots__ = ("contact", "owner", "source", "state", "summary")

    def __init__(self, contact: Contact, source: "Shortlist") -> None:
        self.contact, self.source = contact, source
        self.owner: Shortlist | None = None
        self.state = _NEW
        self.summary = Summary(b"", 0)


class Shortlist(NodeHeap):
    """A sorted list is a valid heap. Entries differ by address too, so no liar can hide a peer."""

    heap: list[tuple[int, bytes, _Lead]]

    def __init__(self, node: Node, maxsize: int) -> None:
        super().__init__(node, maxsize)
        self.wires: set[bytes] = set()

    def push(self, nodes: Iterable[_Lead]) -> None:
        for lead in nodes:
            contact = lead.contact
            self.wires.add(contact.wire)
            insort(self.heap, (contact.long_id ^ self.node.long_id, contact.wire, lead))


class Crawl(NodeSpiderCrawl):
    def __init__(
        self,
        rpc: Rpc,
        table: Table,
        stats: Stats,
        key: bytes,
        barred: bytes | None,
        summarise: bool,
    ) -> None:
        super().__init__(rpc, point(key), [], K, len(_WIDTHS))
        self.nearest = Shortlist(self.node, K)
        self._rpc, self._table, self._stats = rpc, table, stats
        self._question = key, summarise
        self._barred = barred
        self._paths = [Shortlist(self.node, width) for width in _WIDTHS]
        self._leads: dict[bytes, _Lead] = {}
        self._queries = 0
        self._hopes: set[_Lead] = set()  # worth waiting for while nobody has answered
        self._heard = self._scheduled = False
        self._loop = asyncio.get_running_loop()
        self._result: asyncio.Future[Found] = self._loop.create_future()

    async def find(self, me: Contact | None = None) -> Found:
        """`me` takes part if this node is a manager of keys."""
        known = self._table.closest(self.node.long_id, 3 * K)
        if len(known) < K:  # we may have been cut off, and be back
            doubtful = {c.wire: c for c in (*self._table.lost.values(), *self._table.contacts())}
            known += [c for c in doubtful.values() if c.long_id not in self._table.live][-K:]
        self._reserve = known[K + 1 :]
        self._deal(known[: K + 1])
        if me is not None and me.id != self._barred:
            mine = self._leads[me.wire] = _Lead(me, self._paths[0])
            self.nearest.push([mine])
        self._advance()
        return await self._result

    def _deal(self, contacts: list[Contact]) -> None:
        for index, path in enumerate(self._paths):
            self._learn(path, contacts[index :: len(self._paths)])

    def _learn(self, path: Shortlist, contacts: Iterable[Contact]) -> None:
        leads = []
        for contact in contacts:
            if contact.wire in path.wires:
                continue
            path.wires.add(contact.wire)
            lead = self._leads.get(contact.wire)
            if lead is None:
                lead = self._leads[contact.wire] = _Lead(contact, path)
                self.nearest.push([lead])
            if lead.owner is None:
                leads.append(lead)
        path.push(leads)

    def _advance(self) -> None:
        self._scheduled = False
        if self._result.done():
            return
        busy = False
        for path in self._paths:
            busy |= self._walk(path)
        if busy:
            return
        managers: list[_Lead] = []
        chosen: list[Contact] = []
        closest = overdue = silent = 0
        for _, _, lead in self.nearest.heap:
            contact = lead.contact
            if (contact.id == self._barred and len(self._leads) > 1) or crowded_out(
                contact, chosen
            ):
                continue
            if chosen and contact.id == chosen[-1].id and managers[-1].state == _ANSWERED:
                continue  # one peer at two addresses
            if lead.state == _NEW:
                self._ask(lead, lead.source)
            closest += 1
            silent += closest <= K and lead.state not in _IN_PLAY
            overdue += closest <= K and lead.state == _OVERDUE
            if lead.state in _IN_PLAY:
                busy |= lead.state == _ASKED
                managers.append(lead)
                chosen.append(contact)
                if len(managers) == K:
                    break
        if self._reserve and (silent or len(managers) < K):
            reserve, self._reserve = self._reserve, []
            self._deal(reserve)
            self._advance()
        elif not (busy or 2 * overdue >= min(closest, K) > 0) and (self._heard or not self._hopes):
            summaries = [lead.summary for lead in managers]
            nearest = [lead.contact for _, _, lead in self.nearest.heap[:K]]
            foreign = sum(not self._rpc.links.reaches(contact.ip) for contact in nearest)
            if not self._heard:
                chosen, summaries = [], []
            settle(self._result, Found(chosen, summaries, silent, 2 * foreign > len(nearest)))

    def _walk(self, path: Shortlist) -> bool:
        """Ask the path's closest few. True while it waits for one."""
        ahead, busy = 0, False
        for _, _, lead in path.heap:
            if lead.state == _NEW:
                self._ask(lead, path)
            if lead.owner is path and lead.state in _IN_PLAY:
                busy |= lead.state == _ASKED
                ahead += 1
                if ahead == path.maxsize:
                    break
        return busy

    def _ask(self, lead: _Lead, path: Shortlist) -> None:
        lead.owner = path
        spent = self._queries >= limits.MAX_LOOKUP_QUERIES
        if spent or not self._rpc.links.reaches(lead.contact.ip):
            lead.state = _FAILED
            return
        self._queries += 1
        self._hopes.add(lead)
        lead.state = _SUSPECT if lead.contact.wire in self._table.strikes else _ASKED
        answered, overdue = partial(self._answered, lead), partial(self._overdue, lead)
        self._rpc.request(lead.contact, Op.FIND, self._question, answered, overdue)

    def _overdue(self, lead: _Lead) -> None:
        if lead.state == _ASKED:
            lead.state = _OVERDUE
        else:
            self._hopes.discard(lead)
        self._schedule()

    def _answered(self, lead: _Lead, reply: Reply) -> None:
        self._hopes.discard(lead)
        if self._result.done():
            return
        if isinstance(reply, Refused):
            lead.state = _FAILED
        else:
            wires, digest, count = reply
            lead.state, lead.summary = _ANSWERED, Summary(digest, count)
            if lead.contact.id != self._rpc.me.id and lead.owner is not None:
                self._heard = True
                fresh = [wire for wire in wires[:REFERRALS] if wire not in lead.owner.wires]
                self._learn(lead.owner, self._referrals(lead.contact, fresh))
        self._schedule()

    def _referrals(self, referrer: Contact, wires: list[bytes]) -> list[Contact]:
        contacts = []
        for wire in wires:
            try:
                contact = unpack_contact(wire)
                if not may_refer(referrer.ip, contact.ip):
                    raise Refused("private_referral")
            except Refused as refusal:
                self._stats.drops[refusal.reason] += 1
            else:
                if contact.id != self._rpc.me.id:
                    contacts.append(contact)
        return contacts

    def _schedule(self) -> None:
        """One pass for all the answers that arrive together."""
        if not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self._advance)
