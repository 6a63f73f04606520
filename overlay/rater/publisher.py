"""Signs a subject's history, and gets it committed by a majority of its managers.

1. Where our table or a recent lookup shows the managers, one `QuorumWrite` to them does it.
2. Otherwise, or on any refusal, a lookup finds them, and a write follows.
3. If they hold a history of ours that we must go on from, we do, and write again.
"""

import asyncio
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from attrs import define

from overlay.dht.routing import prefixes_of
from overlay.dht.service import Dht, majority
from overlay.environment import Environment
from overlay.store.journal import Journal, Own
from overlay.tasks import settle
from overlay.transport.contact import Contact
from overlay.transport.rpc import Rpc
from protocols.errors import StoreError
from protocols.limits import CLOCK_BEHIND, K
from protocols.reasons import Reason, Refused
from protocols.records.keys import Key, make_key
from protocols.records.ratings import Topic
from protocols.records.statement import Statement, sign
from protocols.records.validation import includes
from protocols.wire.messages import ROOM, ReportReply, ReportRequest

_PRESUMED_BYTES = 5 * K  # what naming the presumed managers adds to a report
_MAX_WRITES = 4


class Delivery(NamedTuple):
    sequence: int
    replicas: int
    reason: Reason | None = None  # None if a majority has it


@define(slots=False)
class QuorumWrite:
    """A QuorumWrite sends a report to the managers, until a majority has it or no more can.

    It asks the nearest majority first, and the rest after them, or after twice the quickest one's
    time. Once a manager refuses or is slow, it asks all. Managers that the report only *presumes*
    are not waited for if slow, and are given up, with nobody more asked, if they seem to be wrong.
    """

    _rpc: Rpc
    _me: bytes
    _managers: Sequence[Contact]
    _report: ReportRequest
    _wary: bool  # we may be cut off or misdated, and our own copy alone could start a fork

    def __attrs_post_init__(self) -> None:
        self.committed = 0
        self.reasons = Counter[Reason]()  # of the managers that did not commit
        self.held: list[bytes] = []  # the statements that they hold instead, unverified
        self._unasked = sorted(self._managers, key=lambda manager: manager.id == self._me)
        self._awaited = {manager.id for manager in self._managers}
        self._needed = majority(self._managers)
        self._is_troubled = False
        self._loop = asyncio.get_running_loop()
        self._started = self._loop.time()
        self._over: asyncio.Future[None] = self._loop.create_future()

    @property
    def succeeded(self) -> bool:
        return self.committed >= self._needed

    async def run(self) -> None:
        if self._holds_back and self._awaited == {self._me}:
            self.reasons[Reason.OWN_CLOCK] += 1
            return
        self._ask(self._needed)
        try:
            await self._over
        finally:
            self._loop.call_soon(self._ask)

    @property
    def _holds_back(self) -> bool:
        """Tells whether our own store must wait for another manager's commit."""
        return self._wary and not self.committed

    def _ask(self, most: int | None = None) -> None:
        for manager in self._unasked[:most]:
            if manager.id == self._me and self._holds_back:
                break
            self._unasked.remove(manager)
            done = partial(self._on_reply, manager)
            self._rpc.request(manager, self._report, done, partial(self._on_slow, manager))

    def _on_reply(self, manager: Contact, reply: ReportReply | Refused) -> None:
        if reply.reason:
            self.reasons[reply.reason] += 1
            self._is_troubled = True
            if isinstance(reply, ReportReply) and reply.held:
                self.held.append(reply.held)
        else:
            self.committed += 1
            if self.committed == 1:
                self._loop.call_later(self._loop.time() - self._started, self._ask)
        self._awaited.discard(manager.id)
        self._advance()

    def _on_slow(self, manager: Contact) -> None:
        if self._report.presumed:
            self._awaited.discard(manager.id)
        self._is_troubled = True
        self._advance()

    def _advance(self) -> None:
        hopeless = self.committed + len(self._awaited) < self._needed
        abandoned = self._report.presumed and (self.reasons or hopeless)
        if abandoned:
            self._unasked.clear()
        elif self._is_troubled:
            self._ask()
        may_answer = self._awaited - {self._me} if self._holds_back else self._awaited
        if self.succeeded or abandoned or not may_answer:
            settle(self._over)


@define
class Publisher:
    _env: Environment
    _journal: Journal
    _dht: Dht

    async def publish(self, topic: Topic) -> Delivery:
        """Delivers the subject's history, and syncs the disk meanwhile."""
        context, subject = topic
        key = make_key(self._env.network, "subject", subject, context)
        own = self._journal.get(topic)
        if not own.history.ratings:  # it was pruned while it waited
            return Delivery(0, 0)
        synced = self._env.host.offload(self._journal.sync)
        try:
            statement = self._sign(topic, own)
            if presumed := self._presume(key, statement):
                write = await self._write(presumed, statement, own.confirmed, presumed=True)
                if write.succeeded:
                    return Delivery(own.history.ratings, write.committed)
            found = await self._dht.find(key)
            if found.out_of_reach or not found.managers:
                return Delivery(own.history.ratings, 0, Reason.NO_MANAGER)
            if self._dht.known_peers.clock.skew > CLOCK_BEHIND:  # once delivered, a date is final
                return Delivery(own.history.ratings, 0, Reason.CLOCK_BEHIND)
            return await self._negotiate(topic, own, statement, found.managers)
        finally:
            await synced

    def _presume(self, key: Key, statement: Statement) -> list[Contact]:
        peers = self._dht.known_peers
        if len(statement.raw) + _PRESUMED_BYTES > ROOM or peers.clock.off:
            return []
        if presumed := peers.table.presume(key, not peers.is_client):
            return presumed
        cached = self._dht.cached_managers(key)
        return cached if len(cached) == K else []

    async def _write(
        self, managers: Sequence[Contact], statement: Statement, known: int, presumed: bool = False
    ) -> QuorumWrite:
        report = ReportRequest(statement.raw, known, prefixes_of(managers) if presumed else [])
        wary = presumed or self._dht.known_peers.clock.off
        write = QuorumWrite(self._dht.rpc, self._env.identity.id, managers, report, wary=wary)
        await write.run()
        if write.succeeded:
            with suppress(StoreError):  # it is then delivered once more, which does no harm
                self._journal.acknowledge(statement)
        return write

    async def _negotiate(
        self, topic: Topic, own: Own, statement: Statement, managers: Sequence[Contact]
    ) -> Delivery:
        sequence = own.history.ratings
        known = own.confirmed
        for _ in range(_MAX_WRITES):
            write = await self._write(managers, statement, known)
            if write.succeeded:
                return Delivery(sequence, write.committed)
            held = self._ours(topic, write.held)
            if not (held and _is_authoritative(held, own, write)):
                break
            before = self._journal.get(topic).history.ratings
            self._journal.resume_from(held)
            own = self._journal.get(topic)
            sequence += own.history.ratings - before
            known = held.history.ratings
            statement = self._sign(topic, own)
            await self._env.host.offload(self._journal.sync)
        return Delivery(sequence, write.committed, write.reasons.most_common(1)[0][0])

    def _sign(self, topic: Topic, own: Own) -> Statement:
        context, subject = topic
        now = max(self._env.host.time(), own.signed_at)
        return sign(self._env.identity, self._env.network, subject, context, own.history, now)

    def _ours(self, topic: Topic, raws: Sequence[bytes]) -> Statement | None:
        """Returns the newest statement of ours, on this topic, among those that managers showed."""
        ours = []
        for raw in raws:
            with suppress(Refused):
                held = self._env.verifier.open(raw, self._env.host.time())
                if (held.rater, held.context, held.subject) == (self._env.identity.name, *topic):
                    ours.append(held)
        return max(ours, key=lambda held: held.precedence, default=None)


def _is_authoritative(held: Statement, own: Own, write: QuorumWrite) -> bool:
    """Tells whether to resume from it. A manager that replays an old one must not rewind us."""
    if held.history.ratings > own.confirmed:
        return True
    forked = own.acknowledged and not includes(own.acknowledged.history, held.history)
    return bool(forked) and not write.committed and len(write.held) == write.reasons.total()
