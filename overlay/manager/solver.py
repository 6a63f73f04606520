"""Solves FCTrust together (§3.3): each manager computes its subjects' T from their raters'.

Invariants:
- There is no global round. Eq. 7 is a contraction, so passes in any order reach the Ledger's T.
- A rating counts only once its rater's index has it. That keeps each rater's row under 1, and so
  keeps the contraction, even if a rater hides dealings.
- A rater's T is the median over all its managers, where one with no value counts as the least T.
- A reader takes only values computed from the very ratings that it sees. Otherwise it solves alone.
- The ratings of those who are shut out are left out, and a value names whom it left out.
- A manager says whether it is at rest. No manager can know of a change that is still upstream.
"""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import lru_cache, partial
from math import fsum, isclose
from typing import NamedTuple

from attrs import define

from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.limits import SIDE_READ_AGE
from overlay.manager.handlers import Manager
from overlay.membership.membership import Membership
from overlay.pacing import in_turns
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from overlay.store.journal import Journal
from overlay.tasks import each
from overlay.transport.contact import Contact
from protocols.batching import batches
from protocols.models.base import Agreed, Model
from protocols.models.fctrust import FCTrust, signed
from protocols.models.fctrust.signed import LEAST, MOST, Result, basis_of, median, settled
from protocols.models.graph import TOLERANCE
from protocols.reasons import Reason, Refused
from protocols.records.history_set import HistorySet, Kind
from protocols.records.keys import Key, make_key
from protocols.wire.messages import SolvedReply, SolvedRequest

Solved = Callable[[Model, str, str], Awaitable[Agreed | None]]  # model, subject, context

SHORTEST_REST = 1.0  # between passes while values move; by then a new rating is in its index too
LONGEST_REST = 60.0  # when nothing moves: how long a change upstream may go unseen, for each hop
_REST_PER_WORK = 3  # so that solving takes at most a quarter of a manager's time
_CALM_PASSES = 2  # make a manager at rest; in one, it may just have been ahead of the others
_MANAGERS_AGE = 60.0
_RATERS_AT_ONCE = 64
_RATERS_ON_LOOP = 1000  # more are digested on a thread
_POLLS_AT_ONCE = 4
_GONE = (Reason.TIMEOUT, Reason.UNREACHABLE)

_MODEL = FCTrust()  # managers must agree on β, θ, ts₀ and the horizon
_open = lru_cache(maxsize=8192)(signed.open_result)


class Poll(NamedTuple):
    values: list[float]
    at_rest: bool  # some say so, and none denies it
    someone_left: bool


@define(slots=False)
class SolverClient:
    """A SolverClient asks a subject's managers what they computed."""

    _env: Environment
    _journal: Journal
    reader: Reader
    dht: Dht
    membership: Membership

    async def solved(self, model: Model, subject: str, context: str) -> Agreed | None:
        """Answers `View.solved`."""
        if not (isinstance(model, FCTrust) and model.same_solution(_MODEL)):
            return None
        key = make_key(self._env.network, "subject", subject, context)
        (reading,) = await self.reader.read([key], SIDE_READ_AGE)
        shut_out = self.membership.community.shut_out
        history_set = reading.history_set.without(shut_out)
        mine = self._journal.get((context, subject)).history
        if mine.ratings and history_set.get(self._env.identity.name) != mine:
            return None  # our own rating is still on its way
        managers = (await self.dht.locate(key.id, key.barred)).managers
        if not managers:
            return None
        poll = await self.poll(key, managers, await self.basis(history_set, shut_out))
        if not settled(poll.values, len(managers)):
            return None
        return Agreed(median(poll.values, len(managers)), poll.at_rest)

    async def basis(self, history_set: HistorySet, shut_out: frozenset[str]) -> bytes:
        if len(history_set) <= _RATERS_ON_LOOP:
            return basis_of(history_set, shut_out)
        return await self._env.host.offload(partial(basis_of, history_set, shut_out))

    async def poll(self, key: Key, managers: list[Contact], basis: bytes | None = None) -> Poll:
        """Collects the managers' values until the median stands."""
        values: list[float] = []
        at_rest: set[bool] = set()
        someone_left = False
        for outcome in self.dht.rpc.call_each(managers, SolvedRequest(key.id)):
            manager, reply = await outcome
            if isinstance(reply, Refused):
                someone_left |= reply.reason in _GONE
                continue
            at_rest.add(reply.at_rest)
            try:
                result = _open(reply.result, manager.id, key.id) if reply.result else None
                if result and basis in (None, result.basis):
                    values.append(result.trust)
            except Refused as refusal:
                self._env.stats.drops[refusal.reason] += 1
            if settled(values, len(managers)):
                break
        return Poll(values, at_rest == {True}, someone_left)


class _Unreadable(Exception):
    """Part of what a value rests on could not be fetched, or no longer counts."""


@define(slots=False)
class Solver:
    _env: Environment
    _manager: Manager
    _others: SolverClient

    def __attrs_post_init__(self) -> None:
        self._dht = self._others.dht
        self._now = asyncio.get_running_loop().time
        self._results: dict[bytes, tuple[Result, bytes]] = {}  # each also as we signed it
        self._managers: dict[bytes, list[Contact]] = {}
        self._located = self._began = self._now()
        self._trusts: dict[Key, float] = {}  # raters' T, as heard in this pass
        self._rest = SHORTEST_REST
        self._idle = 0.0
        self._calm = 0  # passes since a value moved or a statement arrived
        self._shut_out = self._others.membership.community.shut_out
        self._wake = self._env.tasks.repeat(self._step)
        self._manager.watchers.append(self._on_write)
        self._others.membership.watchers.append(self._on_membership)
        self._dht.rpc.handle(SolvedRequest, self._on_solved)

    def _on_write(self, key: Key) -> None:
        self._calm = 0
        self._wake.set()

    def _on_membership(self) -> None:
        """Any value may rest on one who has gone, so all are solved anew."""
        if (shut_out := self._others.membership.community.shut_out) != self._shut_out:
            self._shut_out = shut_out
            self._results.clear()
            self._trusts = dict.fromkeys(self._trusts, LEAST)
            self._calm = 0
            self._wake.set()

    def _on_solved(self, asker: Contact, request: SolvedRequest) -> SolvedReply:
        _, raw = self._results.get(request.key, (None, b""))
        return SolvedReply(raw, self._calm >= _CALM_PASSES)

    async def _step(self) -> float:
        """Passes once over the subjects that we manage. A new statement ends only the idle time."""
        await asyncio.sleep(self._rest)
        self._began = self._now()
        self._trusts = {}
        if self._began - self._located > _MANAGERS_AGE:
            self._managers = {}
            self._located = self._began
        moved = False
        unsolved = set(self._results)
        async for keys in in_turns(self._manager.replicas.key_pages(), 1):
            ours = [key for key in keys if key.kind == "subject" and await self._manages(key)]
            await self._fetch([k for key in ours for k in (key, self._index_of(key))])  # together
            for key in ours:
                with suppress(_Unreadable):
                    moved |= self._publish(key, await self._solve(key))
                    unsolved.discard(key.id)
        for gone in unsolved:
            self._results.pop(gone, None)
        self._rest = max(SHORTEST_REST, _REST_PER_WORK * (self._now() - self._began))
        self._calm = 0 if moved or unsolved else self._calm + 1
        self._idle = 0.0 if moved or unsolved else 2 * self._idle + SHORTEST_REST
        self._idle = min(self._idle, max(LONGEST_REST - self._rest, 0.0))
        return self._idle

    def _publish(self, key: Key, result: Result) -> bool:
        """Returns whether the result is news."""
        held, _ = self._results.get(key.id, (None, b""))
        is_close = held and isclose(held.trust, result.trust, rel_tol=TOLERANCE)
        if held and is_close and held.basis == result.basis:
            return False
        self._calm = 0
        self._results[key.id] = result, signed.sign_result(self._env.identity, key.id, result)
        return True

    async def _solve(self, key: Key) -> Result:
        """Runs the paper's ReCalFeedbackCr and ReCalGlobalTrust."""
        shut_out = self._shut_out
        history_set, given = await self._read([key, self._index_of(key)])
        earned: list[float] = []
        async for batch in in_turns(batches(list(history_set), _RATERS_AT_ONCE), 1):
            raters = [rater for rater in batch if history_set[rater].mean]
            indexes = await self._read([self._key("rater", r, key.context) for r in raters])
            qualities: dict[Key, float] = {}
            # An index may hold hundreds of long histories.
            async for rater, said in in_turns(zip(raters, indexes, strict=True), 1):
                if quality := _MODEL.indexed_quality(key.name, said, given):
                    qualities[self._key("subject", rater, key.context)] = quality
            await each([k for k in qualities if k not in self._trusts], self._hear, _POLLS_AT_ONCE)
            earned += [quality * self._trusts[rater] for rater, quality in qualities.items()]
        basis = await self._others.basis(history_set, shut_out)
        if shut_out != self._shut_out:
            raise _Unreadable
        return Result(basis, min(LEAST + fsum(earned), MOST))

    async def _hear(self, rater: Key) -> None:
        managers = await self._locate(rater)
        if not managers:
            raise _Unreadable
        poll = await self._others.poll(rater, managers)
        if poll.someone_left:
            self._managers = {}
        self._trusts[rater] = median(poll.values, len(managers))

    async def _fetch(self, keys: list[Key]) -> list[Reading]:
        """No key is fetched twice in a pass."""
        return await self._others.reader.read(keys, self._now() - self._began + SHORTEST_REST / 2)

    async def _read(self, keys: list[Key]) -> list[HistorySet]:
        readings = await self._fetch(keys)
        if not all(reading.complete for reading in readings):
            raise _Unreadable
        return [
            reading.without(self._shut_out, key.kind, key.name).history_set
            for key, reading in zip(keys, readings, strict=True)
        ]

    async def _manages(self, key: Key) -> bool:
        return any(manager.id == self._dht.me.id for manager in await self._locate(key))

    async def _locate(self, key: Key) -> list[Contact]:
        managers = self._managers.get(key.id)
        if not managers:
            found = await self._dht.locate(key.id, key.barred)
            managers = self._managers[key.id] = found.managers
        return managers

    def _index_of(self, subject: Key) -> Key:
        return self._key("rater", subject.name, subject.context)

    def _key(self, kind: Kind, name: str, context: str) -> Key:
        return make_key(self._env.network, kind, name, context)
