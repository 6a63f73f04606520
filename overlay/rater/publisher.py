"""One delivery: sign a subject's history, and get it committed by a majority of its managers.

1. Where our table or a recent lookup shows the managers, one `Round` with them does it.
2. Otherwise, or on any refusal, a lookup finds them, and a round follows.
3. If they hold a history of ours that we must go on from, we do, and there is another round.
"""

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from attrs import define

from overlay.config import Config
from overlay.dht.company import Company
from overlay.dht.routing import Table
from overlay.dht.service import Dht, majority
from overlay.host import Host
from overlay.rater.round import Round, Tally
from overlay.store.journal import Journal, Own
from overlay.transport.contact import Contact
from overlay.transport.rpc import Rpc
from protocols.errors import StoreError
from protocols.identity import Identity
from protocols.limits import CLOCK_BEHIND, K
from protocols.reasons import Reason, Refused
from protocols.records.keys import Key, make_key
from protocols.records.ratings import Topic
from protocols.records.statement import Statement, Verifier, sign
from protocols.records.validation import follows, includes
from protocols.wire.messages import ROOM

_MARKS_BYTES = 34  # what naming the presumed managers adds to a report
_MAX_ROUNDS = 4

log = logging.getLogger("trustnode")


class Delivery(NamedTuple):
    sequence: int
    replicas: int
    reason: Reason | None = None  # None if a majority has it


@define(slots=False)
class Publisher:
    _identity: Identity
    _config: Config
    _host: Host
    _journal: Journal
    _verifier: Verifier
    _dht: Dht
    _rpc: Rpc
    _table: Table
    _company: Company
    _on_acknowledged: Callable[[], None]

    async def publish(self, topic: Topic) -> Delivery:
        """The disk and the network work at once."""
        context, subject = topic
        key = make_key(self._config.network, "subject", subject, context)
        own = self._journal.get(topic)
        if not own.history.ratings:  # it was pruned while it waited
            return Delivery(0, 0)
        synced = self._host.offload(self._journal.sync)
        try:
            statement = self._sign(topic, own)
            if presumed := self._presume(key, statement):
                tally = await self._send(presumed, statement, own.confirmed, presumed=True)
                if tally.committed >= majority(presumed):
                    return Delivery(own.history.ratings, tally.committed)
            found = await self._dht.find(key)
            if found.out_of_reach or not found.managers:
                return Delivery(own.history.ratings, 0, Reason.NO_MANAGER)
            if self._company.clock.skew > CLOCK_BEHIND:  # a delivered date could not be mended
                return Delivery(own.history.ratings, 0, Reason.CLOCK_BEHIND)
            return await self._negotiate(topic, own, statement, found.managers)
        finally:
            await synced

    def _presume(self, key: Key, statement: Statement) -> list[Contact]:
        if len(statement.raw) + _MARKS_BYTES > ROOM or self._company.clock.off:
            return []
        if presumed := self._table.presume(key, not self._company.is_client):
            return presumed
        recalled = self._dht.recall.managers(key.id)
        return recalled if len(recalled) == K else []

    async def _send(
        self, managers: Sequence[Contact], statement: Statement, known: int, presumed: bool = False
    ) -> Tally:
        wary = presumed or self._company.clock.off
        sending = Round(self._rpc, self._identity.id, managers, presumed, wary)
        tally = await sending.run(statement, known)
        if tally.committed >= majority(managers):
            with suppress(StoreError):  # it is then delivered once more, which does no harm
                self._journal.acknowledge(statement)
            self._on_acknowledged()
        return tally

    async def _negotiate(
        self, topic: Topic, own: Own, statement: Statement, managers: Sequence[Contact]
    ) -> Delivery:
        sequence = own.history.ratings
        known = own.confirmed
        for _ in range(_MAX_ROUNDS):
            tally = await self._send(managers, statement, known)
            if tally.committed >= majority(managers):
                return Delivery(sequence, tally.committed)
            before = self._journal.get(topic).history.ratings
            held = self._ours(topic, tally.held)
            if held and _authoritative(held, own, tally):
                self._journal.resume_from(held)
            elif held and _only_appends(held, own, tally, managers):
                self._append_only(topic)
            else:
                break
            own = self._journal.get(topic)
            sequence += own.history.ratings - before
            known = held.history.ratings
            statement = self._sign(topic, own)
            await self._host.offload(self._journal.sync)
        return Delivery(sequence, tally.committed, tally.reasons.most_common(1)[0][0])

    def _append_only(self, topic: Topic) -> None:
        if left_out := self._journal.append_only(topic):
            log.warning(
                "%d ratings of %r are older than the published ones, and its managers take none "
                "in the past until they are upgraded: they are set aside, and offered again daily",
                left_out,
                topic[1],
            )

    def _sign(self, topic: Topic, own: Own) -> Statement:
        context, subject = topic
        now = max(self._host.time(), own.signed_at)
        return sign(self._identity, self._config.network, subject, context, own.history, now)

    def _ours(self, topic: Topic, raws: Sequence[bytes]) -> Statement | None:
        """The newest statement of ours, on this topic, among those that managers showed."""
        ours = []
        for raw in raws:
            with suppress(Refused):
                held = self._verifier.open(raw, self._host.time())
                if (held.rater, held.context, held.subject) == (self._identity.name, *topic):
                    ours.append(held)
        return max(ours, key=lambda held: held.precedence, default=None)


def _authoritative(held: Statement, own: Own, tally: Tally) -> bool:
    """Whether to resume from it. An old statement that a manager replays must not rewind us."""
    if held.history.ratings > own.confirmed:
        return True
    forked = own.acknowledged and not includes(own.acknowledged.history, held.history)
    return bool(forked) and not tally.committed and len(tally.held) == tally.reasons.total()


def _only_appends(held: Statement, own: Own, tally: Tally, managers: Sequence[Contact]) -> bool:
    """Whether the managers refuse what we added, since we added it in the past."""
    refused = not tally.committed and tally.reasons[Reason.CONFLICT] >= majority(managers)
    return refused and not follows(held.history, own.history)
