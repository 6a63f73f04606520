"""One round of a report: a statement goes to its managers, and their answers are counted.

The round is over when a majority has committed it, or no more can. Who is asked goes by its stage,
also after that:

    CALM -- a manager refuses, or is slow --> TROUBLED
    either -- the presumed managers seem to be the wrong ones --> ABANDONED
"""

import asyncio
from collections import Counter
from collections.abc import Sequence
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from attrs import define

from overlay.dht.routing import marks_of
from overlay.dht.service import majority
from overlay.tasks import settle
from overlay.transport.contact import Contact
from overlay.transport.rpc import Reply, Rpc
from protocols.reasons import Reason, Refused, reason_from
from protocols.records.statement import Statement
from protocols.wire.messages import Op


class Stage(Enum):
    CALM = auto()  # the nearest majority first; the rest after it, or after twice its quickest
    TROUBLED = auto()  # everyone at once
    ABANDONED = auto()  # nobody more


class Tally(NamedTuple):
    committed: int
    reasons: Counter[Reason]  # of the managers that did not
    held: list[bytes]  # the statements that they hold instead, unverified


@define(slots=False)
class Round:
    _rpc: Rpc
    _me: bytes
    _managers: Sequence[Contact]
    _presumed: bool  # they must confirm that they are the managers, and are not waited for if slow
    _wary: bool  # we may be cut off or misdated, and our own copy alone could start a fork

    def __attrs_post_init__(self) -> None:
        self._stage = Stage.CALM
        self._unasked = sorted(self._managers, key=lambda manager: manager.id == self._me)
        self._awaited = {manager.id for manager in self._managers}
        self._needed = majority(self._managers)
        self._committed = 0
        self._reasons = Counter[Reason]()
        self._held: list[bytes] = []
        self._loop = asyncio.get_running_loop()
        self._started = self._loop.time()
        self._over: asyncio.Future[None] = self._loop.create_future()

    async def run(self, statement: Statement, known: int) -> Tally:
        """`known` is our last sequence that the managers confirmed."""
        if self._holds_back and self._awaited == {self._me}:
            return Tally(0, Counter([Reason.OWN_CLOCK]), [])
        self._fields = statement.raw, known, marks_of(self._managers) if self._presumed else b""
        self._ask(self._needed)
        try:
            await self._over
        finally:
            self._loop.call_soon(self._ask)
        return Tally(self._committed, self._reasons.copy(), self._held.copy())

    @property
    def _holds_back(self) -> bool:
        """Whether our own store must wait for another manager's commit."""
        return self._wary and not self._committed

    def _ask(self, most: int | None = None) -> None:
        for manager in self._unasked[:most]:
            if self._stage is Stage.ABANDONED or (manager.id == self._me and self._holds_back):
                break
            self._unasked.remove(manager)
            events = partial(self._on_reply, manager), partial(self._on_slow, manager)
            self._rpc.request(manager, Op.REPORT, self._fields, *events)

    def _on_reply(self, manager: Contact, reply: Reply) -> None:
        match reply:
            case Refused(reason=reason):
                self._reasons[reason] += 1
            case [b"", _]:
                self._committed += 1
                if self._committed == 1:
                    self._loop.call_later(self._loop.time() - self._started, self._ask)
            case [word, held]:
                self._reasons[reason_from(word)] += 1
                self._held += [held] if held else []
        self._awaited.discard(manager.id)
        self._advance(troubled=bool(self._reasons))

    def _on_slow(self, manager: Contact) -> None:
        if self._presumed:
            self._awaited.discard(manager.id)
        self._advance(troubled=True)

    def _advance(self, troubled: bool) -> None:
        hopeless = self._committed + len(self._awaited) < self._needed
        if self._presumed and (self._reasons or hopeless):
            self._stage = Stage.ABANDONED
        elif troubled and self._stage is Stage.CALM:
            self._stage = Stage.TROUBLED
        if self._stage is Stage.TROUBLED:
            self._ask()
        may_answer = self._awaited - {self._me} if self._holds_back else self._awaited
        if self._committed >= self._needed or self._stage is Stage.ABANDONED or not may_answer:
            settle(self._over)
