"""Asks the known managers of keys whether they have anything new.

A key is unchanged once half its managers say so: 4 of 8 meet every majority that can have committed
a report. One that is slow or refuses is replaced by another. In a small network all must say so,
since any one of them may be the other side of a split. All that is asked in one turn of the loop
shares one request to each manager.
"""

import asyncio
from collections.abc import Container, Sequence
from functools import partial

from attrs import Factory, define

from overlay.dht.routing import Table
from overlay.tasks import settle
from overlay.transport.contact import Contact
from overlay.transport.rpc import Rpc
from protocols.batching import batches
from protocols.reasons import Refused
from protocols.wire.messages import KEYS_PER_CHECK, CheckReply, CheckRequest

_LOSSY = 0.03  # of requests lost, from which one more manager is asked than must answer


@define(eq=False)
class _Question:
    key: bytes
    covered: Container[bytes]  # the digests that mean nothing new
    unasked: list[Contact]
    needed: int  # confirmations still
    unchanged: "asyncio.Future[bool]"
    awaited: set[bytes] = Factory(set)  # the managers that are asked, and not overdue


class Checks:
    def __init__(self, rpc: Rpc, table: Table) -> None:
        self._rpc = rpc
        self._table = table
        self._loop = asyncio.get_running_loop()
        self._unsent: dict[bytes, tuple[Contact, list[_Question]]] = {}

    def ask(
        self, key: bytes, covered: Container[bytes], managers: Sequence[Contact], everyone: bool
    ) -> "asyncio.Future[bool]":
        """Finds out whether the key is unchanged. It asks the managers in the order given."""
        needed = len(managers) if everyone else (len(managers) + 1) // 2
        me = self._table.me
        able = [manager for manager in managers if manager.wire not in self._table.strikes]
        if needed == 1:  # a peer must be among those who confirm, or we may just be cut off
            able = [manager for manager in able if manager is not me]
        able.sort(key=lambda manager: manager is not me and manager.wire not in self._unsent)
        question = _Question(key, covered, able, needed, self._loop.create_future())
        self._advance(question)
        return question.unchanged

    def _advance(self, question: _Question) -> None:
        if question.unchanged.done():
            return
        if question.needed <= 0 or len(question.awaited) + len(question.unasked) < question.needed:
            settle(question.unchanged, question.needed <= 0)
            return
        wanted = question.needed + (self._rpc.round_trips.loss > _LOSSY)
        while question.unasked and len(question.awaited) < wanted:
            manager = question.unasked.pop(0)
            question.awaited.add(manager.id)
            if not self._unsent:
                self._loop.call_soon(self._send)
            self._unsent.setdefault(manager.wire, (manager, []))[1].append(question)

    def _send(self) -> None:
        unsent = self._unsent
        self._unsent = {}
        for manager, questions in unsent.values():
            for batch in batches(questions, KEYS_PER_CHECK):
                request = CheckRequest([question.key for question in batch])
                done = partial(self._on_reply, manager, batch)
                self._rpc.request(manager, request, done, partial(self._pass_over, manager, batch))

    def _on_reply(
        self, manager: Contact, batch: Sequence[_Question], reply: CheckReply | Refused
    ) -> None:
        if not isinstance(reply, Refused):
            for question, digest in zip(batch, reply.digests, strict=False):
                if digest in question.covered:
                    question.needed -= 1
                else:
                    settle(question.unchanged, False)
        self._pass_over(manager, batch)

    def _pass_over(self, manager: Contact, batch: Sequence[_Question]) -> None:
        for question in batch:
            question.awaited.discard(manager.id)
            self._advance(question)
