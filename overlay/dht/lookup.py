"""Finds a key's managers, among liars and without waiting for the dead.

Invariants:
- Every answer starts a path of its own, and no answer can end another's. So liars cannot draw a
  lookup away by naming closer accomplices: one honest path is enough to find the managers.
- A subject manages its own key only if no other node is known at all.
- An overdue contact frees its place at once, and still counts if it answers in time.
- The lookup ends when the K closest that are not overdue have answered. If half of the K closest
  are overdue it gives them a little longer, and if all are, it waits them out. So does a
  read, if their silence would show that the network is split.
"""

import asyncio
from bisect import insort
from collections.abc import Sequence
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import Any, NamedTuple

from attrs import define

from overlay import limits
from overlay.addresses import may_refer
from overlay.dht.known_peers import KnownPeers
from overlay.dht.routing import crowded_out
from overlay.dht.shortlist import IN_PLAY, EntryState, LookupPath, ShortlistEntry
from overlay.environment import Environment
from overlay.tasks import settle
from overlay.transport.contact import Contact, unpack_contact
from overlay.transport.rpc import Rpc
from protocols.limits import K
from protocols.reasons import Reason, Refused
from protocols.records.keys import Held, Summary
from protocols.wire import messages

Answer = messages.ContactsReply | messages.FindValueReply

_FOLLOWED = 2  # contacts of each answer: with 40% of the nodes hostile, honest paths still multiply
_GRACE = 0.25  # seconds more for overdue managers, or so many round trips:
_GRACE_TRIPS = 3
NEW, ASKED, OVERDUE, SUSPECT, ANSWERED, FAILED = EntryState
_NEAREST_FIRST = attrgetter("order")


class Found(NamedTuple):
    managers: list[Contact]  # nearest first; empty if no other node answered
    summaries: list[Summary]
    silent: int  # of the K closest that we have reason to think exist, how many did not answer
    out_of_reach: bool  # most of them have an IP version that our socket lacks
    shares: Sequence[Sequence[bytes]] = ()  # the statements that each sent along, unverified


@define(slots=False)
class Lookup:
    _env: Environment
    _rpc: Rpc
    _known_peers: KnownPeers
    _key: bytes
    _barred: bytes | None
    _held: Held | None  # by a reader, who wants summaries and what it lacks

    def __attrs_post_init__(self) -> None:
        self._table = self._known_peers.table
        self._partition = self._known_peers.partition
        self._position = int.from_bytes(self._key)
        self._paths: list[LookupPath] = []
        self._entries: dict[bytes, ShortlistEntry] = {}
        self._nearest: list[ShortlistEntry] = []
        self._queries = 0
        self._awaited: set[ShortlistEntry] = set()  # worth waiting for while nobody has answered
        self._heard = False
        self._scheduled = False
        self._grace_has_begun = False
        self._grace_is_over = False
        self._loop = asyncio.get_running_loop()
        self._result: asyncio.Future[Found] = self._loop.create_future()

    async def run(self, hints: Sequence[Contact]) -> Found:
        """`hints` are the managers that an earlier lookup found."""
        table = self._table
        known = table.closest(self._position, 3 * K)
        if len(known) < K:  # we may have been cut off, and be back
            doubtful = {c.wire: c for c in (*table.lost.values(), *table.contacts())}
            known += [c for c in doubtful.values() if c.long_id not in table.live][-K:]
        self._reserve = known[K + 1 :]
        self._start = LookupPath(K + any(contact.id == self._barred for contact in known[:K]), [])
        self._paths.append(self._start)
        myself = [] if self._known_peers.is_client or table.me.id == self._barred else [table.me]
        self._know([*known[: K + 1], *myself, *(c for c in hints if c.id != table.me.id)])
        self._advance()
        return await self._result

    def _advance(self) -> None:
        """Walks the paths to their ends, then makes sure of the K closest, then finishes."""
        self._scheduled = False
        if self._result.done():
            return
        if self._reserve and any(entry.state not in IN_PLAY for entry in self._start.entries):
            self._use_reserve()
        self._paths = [path for path in self._paths if self._walk(path)]
        if self._paths:
            return
        tried = self._try_closest()
        managers = [entry for entry in tried if entry.state in IN_PLAY]
        if self._reserve and len(managers) < K:
            self._use_reserve()
            self._advance()
            return
        if any(entry.state is ASKED for entry in managers) or (self._awaited and not self._heard):
            return
        closest = [entry for entry in tried if _exists(entry, managers)][:K]
        if not self._waits_for(closest):
            silent = sum(entry.state not in IN_PLAY for entry in closest)
            self._finish(managers if self._heard else [], silent)

    def _walk(self, path: LookupPath) -> bool:
        """Returns whether the path still waits for an answer."""
        while entry := path.next_entry():
            path.followed.append(entry)
            self._ask(entry)
        return path.is_waiting

    def _try_closest(self) -> list[ShortlistEntry]:
        """Asks those that could be managers, nearest first, until K are in play. Returns them."""
        tried = []
        chosen: list[Contact] = []
        answered = None  # the last one's ID, which may have a second entry
        for entry in self._nearest:
            contact = entry.contact
            barred = contact.id == self._barred and len(self._entries) > 1
            if barred or contact.id == answered or crowded_out(contact, chosen):
                continue
            if entry.state is NEW:
                if not entry.is_credible:
                    continue
                self._ask(entry)
            tried.append(entry)
            if entry.state in IN_PLAY:
                chosen.append(contact)
                answered = contact.id if entry.state is ANSWERED else None
                if len(chosen) == K:
                    break
        return tried

    def _waits_for(self, closest: list[ShortlistEntry]) -> bool:
        """When many are overdue together, the fault may well be ours or the network's."""
        late = [entry.contact.long_id for entry in closest if entry.state is OVERDUE]
        if self._held and self._partition.would_split(len(self._table.live.keys() & late)):
            return True
        overdue = len(late)
        if not overdue or 2 * overdue < len(closest):
            return False
        if not self._grace_has_begun:
            self._grace_has_begun = True
            grace = max(_GRACE, _GRACE_TRIPS * self._rpc.round_trips.usual.mean)
            self._loop.call_later(grace, self._end_grace)
        me = self._table.me
        heard = any(entry.state is ANSWERED and entry.contact is not me for entry in closest)
        return not (heard and self._grace_is_over)

    def _end_grace(self) -> None:
        self._grace_is_over = True
        self._advance()

    def _finish(self, managers: list[ShortlistEntry], silent: int) -> None:
        reached = [self._env.host.reaches(entry.contact.ip) for entry in self._nearest[:K]]
        out_of_reach = 2 * reached.count(False) > len(reached)
        contacts = [entry.contact for entry in managers]
        summaries = [entry.summary for entry in managers]
        shares = [entry.statements for entry in managers]
        for entry in self._nearest:  # so that they are freed with no garbage collection
            entry.paths.clear()
        settle(self._result, Found(contacts, summaries, silent, out_of_reach, shares))

    def _ask(self, entry: ShortlistEntry) -> None:
        in_reach = self._env.host.reaches(entry.contact.ip)
        if self._queries >= limits.MAX_LOOKUP_QUERIES or not in_reach:
            entry.state = FAILED
            return
        self._queries += 1
        self._awaited.add(entry)
        request: messages.Request[Any] = messages.FindNodeRequest(self._key)
        if held := self._held:
            entry.share = self._free_share(entry)
            request = messages.FindValueRequest(self._key, held.digest, held.until, entry.share)
        entry.state = SUSPECT if entry.contact.wire in self._table.strikes else ASKED
        done = partial(self._on_reply, entry)
        self._rpc.request(entry.contact, request, done, partial(self._on_overdue, entry))

    def _free_share(self, entry: ShortlistEntry) -> int | None:
        """Returns, for a likely manager, the first share that no other such was asked for."""
        able = (other for other in self._nearest if other.contact.id != self._barred)
        likely = list(islice((other for other in able if other.state in IN_PLAY), K))
        if entry not in likely or entry.contact.wire in self._table.strikes:
            return None
        return min(set(range(K)) - {other.share for other in likely})

    def _on_overdue(self, entry: ShortlistEntry) -> None:
        if entry.state is ASKED:
            entry.state = OVERDUE
        else:
            self._awaited.discard(entry)
        self._schedule()

    def _on_reply(self, entry: ShortlistEntry, reply: Answer | Refused) -> None:
        self._awaited.discard(entry)
        if self._result.done():
            return
        if isinstance(reply, Refused):
            entry.state = FAILED
        else:
            entry.state = ANSWERED
            if isinstance(reply, messages.FindValueReply):
                entry.summary = Summary(reply.digest, reply.count)
                entry.statements = reply.share
            if entry.contact.id != self._table.me.id:
                self._heard = True
                entry.named = reply.contacts
                self._start_path(entry)
        self._schedule()

    def _schedule(self) -> None:
        """All the answers that arrive together share one pass."""
        if not self._scheduled:
            self._scheduled = True
            self._loop.call_soon(self._advance)

    def _use_reserve(self) -> None:
        self._know(self._reserve)
        self._reserve = []

    def _know(self, contacts: Sequence[Contact]) -> None:
        for contact in contacts:
            entry = self._entries.get(contact.wire) or self._add_entry(contact)
            if not entry.is_known:
                entry.is_known = True
                insort(self._start.entries, entry, key=_NEAREST_FIRST)

    def _start_path(self, answered: ShortlistEntry) -> None:
        named = (self._entries.get(one) or self._referral(answered, one) for one in answered.named)
        entries = [entry for entry in dict.fromkeys(named) if entry]
        if new := [entry for entry in entries if entry.state is NEW]:
            path = LookupPath(_FOLLOWED, sorted(entries, key=_NEAREST_FIRST), answered.order[0])
            self._paths.append(path)
            for entry in new:
                entry.paths.append(path)

    def _referral(self, referrer: ShortlistEntry, wire: bytes) -> ShortlistEntry | None:
        try:
            contact = unpack_contact(wire)
            if not may_refer(referrer.contact.ip, contact.ip):
                raise Refused(Reason.PRIVATE_REFERRAL)
        except Refused as refusal:
            self._env.stats.drops[refusal.reason] += 1
            return None
        return None if contact.id == self._table.me.id else self._add_entry(contact)

    def _add_entry(self, contact: Contact) -> ShortlistEntry:
        entry = ShortlistEntry(contact, (contact.long_id ^ self._position, contact.wire))
        self._entries[contact.wire] = entry
        insort(self._nearest, entry, key=_NEAREST_FIRST)
        return entry


def _exists(entry: ShortlistEntry, managers: list[ShortlistEntry]) -> bool:
    """A silent contact that only a few of the managers name may be their invention."""
    if entry.is_known or entry.state is ANSWERED:
        return True
    return 2 * sum(entry.contact.wire in manager.named for manager in managers) >= len(managers)
