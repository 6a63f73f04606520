"""FCTrust's distributed solving (§3.3): each manager computes its subjects' T from their raters'.

Invariants:
- There is no global round. Eq. 7 is a contraction, so passes in any order reach the Ledger's T.
- A rating counts only once its rater's index has it. That keeps each rater's row under 1, and so
  keeps the contraction, even if a rater hides dealings.
- A rater's T is the median over all its managers, where one with no value counts as the least T.
- A reader takes only values computed from the very ratings that it sees. Otherwise it solves alone.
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
from overlay.host import Host
from overlay.limits import SIDE_READ_AGE
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from overlay.stats import Stats
from overlay.store.holdings import Holdings
from overlay.store.journal import Journal
from overlay.tasks import Tasks, each, settle
from overlay.transport.contact import Contact
from overlay.transport.rpc import Reply, Respond, Rpc
from protocols.batching import batches
from protocols.identity import Identity
from protocols.models.base import Agreed, Model
from protocols.models.fctrust import FCTrust
from protocols.models.fctrust.signed import (
    LEAST,
    MOST,
    Result,
    basis_of,
    median,
    open_result,
    settled,
    sign_result,
)
from protocols.models.graph import TOLERANCE
from protocols.reasons import Reason, Refused
from protocols.records.keys import Key, make_key
from protocols.records.shelf import Kind, Shelf
from protocols.wire.messages import Op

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
_open = lru_cache(maxsize=8192)(open_result)


class Poll(NamedTuple):
    values: list[float]
    at_rest: bool  # some say so, and none denies it; an older release says neither
    someone_left: bool


@define(slots=False)
class Results:
    """Asks a subject's managers what they computed."""

    _me: str
    _network: str
    _journal: Journal
    _reader: Reader
    _dht: Dht
    _rpc: Rpc
    _host: Host
    _stats: Stats

    async def solved(self, model: Model, subject: str, context: str) -> Agreed | None:
        """What answers `View.solved`."""
        if not (isinstance(model, FCTrust) and model.same_solution(_MODEL)):
            return None
        key = make_key(self._network, "subject", subject, context)
        ((shelf, _, _),) = await self._reader.read([key], SIDE_READ_AGE)
        mine = self._journal.get((context, subject)).history
        if mine.ratings and shelf.get(self._me) != mine:
            return None  # our own rating is still on its way
        managers = (await self._dht.locate(key.id, key.barred)).managers
        if not managers:
            return None
        poll = await self.poll(key, managers, await self.basis(shelf))
        if not settled(poll.values, len(managers)):
            return None
        return Agreed(median(poll.values, len(managers)), poll.at_rest)

    async def basis(self, shelf: Shelf) -> bytes:
        if len(shelf) <= _RATERS_ON_LOOP:
            return basis_of(shelf)
        return await self._host.offload(partial(basis_of, shelf))

    async def poll(self, key: Key, managers: list[Contact], basis: bytes | None = None) -> Poll:
        """The managers' values, until the median stands."""
        values: list[float] = []
        replies: list[Reply] = []
        over: asyncio.Future[None] = asyncio.get_running_loop().create_future()

        def heard(manager: Contact, reply: Reply) -> None:
            if over.done():
                return
            replies.append(reply)
            if isinstance(reply, list) and reply[0]:
                try:
                    result = _open(reply[0], manager.id, key.id)
                    if basis in (None, result.basis):
                        values.append(result.trust)
                except Refused as refusal:
                    self._stats.drops[refusal.reason] += 1
            if len(replies) == len(managers) or settled(values, len(managers)):
                settle(over)

        for manager in managers:
            self._rpc.request(manager, Op.SOLVED, (key.id,), partial(heard, manager))
        await over
        at_rest = {reply[1] for reply in replies if isinstance(reply, list) and len(reply) > 1}
        someone_left = any(isinstance(r, Refused) and r.reason in _GONE for r in replies)
        return Poll(values, at_rest == {True}, someone_left)


class _Unreadable(Exception):
    """Part of what a value rests on could not be fetched."""


@define(slots=False)
class Solver:
    _identity: Identity
    _network: str
    _holdings: Holdings
    _reader: Reader
    _dht: Dht
    _others: Results
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._results: dict[bytes, Result] = {}
        self._signed: dict[bytes, bytes] = {}
        self._managers: dict[bytes, list[Contact]] = {}
        self._located = self._began = self._now()
        self._trusts: dict[Key, float] = {}  # raters' T, as heard in this pass
        self._rest = SHORTEST_REST
        self._idle = 0.0
        self._calm = 0  # passes since a value moved or a statement arrived
        self._wake = self._tasks.repeat(self._step)

    def on_write(self, key: Key) -> None:
        self._calm = 0
        self._wake.set()

    def on_solved(self, asker: Contact, respond: Respond, key: bytes) -> tuple[bytes, bool]:
        return self._signed.get(key, b""), self._calm >= _CALM_PASSES

    async def _step(self) -> float:
        """One pass over the subjects that we manage. A new statement ends only the idle time."""
        await asyncio.sleep(self._rest)
        self._began = self._now()
        self._trusts = {}
        if self._began - self._located > _MANAGERS_AGE:
            self._managers = {}
            self._located = self._began
        moved = False
        unsolved = set(self._results)
        for keys in self._holdings.key_pages():
            ours = [key for key in keys if key.kind == "subject" and await self._manages(key)]
            await self._fetch([k for key in ours for k in (key, self._index_of(key))])  # together
            for key in ours:
                with suppress(_Unreadable):
                    moved |= self._publish(key, await self._solve(key))
                    unsolved.discard(key.id)
            await asyncio.sleep(0)
        for gone in unsolved:
            del self._results[gone], self._signed[gone]
        self._rest = max(SHORTEST_REST, _REST_PER_WORK * (self._now() - self._began))
        self._calm = 0 if moved or unsolved else self._calm + 1
        self._idle = 0.0 if moved or unsolved else 2 * self._idle + SHORTEST_REST
        self._idle = min(self._idle, max(LONGEST_REST - self._rest, 0.0))
        return self._idle

    def _publish(self, key: Key, result: Result) -> bool:
        """True if it is news."""
        held = self._results.get(key.id)
        if (
            held
            and held.basis == result.basis
            and isclose(held.trust, result.trust, rel_tol=TOLERANCE)
        ):
            return False
        self._calm = 0
        self._results[key.id] = result
        self._signed[key.id] = sign_result(self._identity, key.id, result)
        return True

    async def _solve(self, key: Key) -> Result:
        """ReCalFeedbackCr and ReCalGlobalTrust."""
        shelf, given = await self._read([key, self._index_of(key)])
        earned: list[float] = []
        for batch in batches(list(shelf), _RATERS_AT_ONCE):
            raters = [rater for rater in batch if shelf[rater].mean]
            indexes = await self._read([self._key("rater", r, key.context) for r in raters])
            qualities: dict[Key, float] = {}
            for rater, said in zip(raters, indexes, strict=True):
                if quality := _MODEL.indexed_quality(key.name, said, given):
                    qualities[self._key("subject", rater, key.context)] = quality
                    await asyncio.sleep(0)  # an index may hold hundreds of long histories
            await each([k for k in qualities if k not in self._trusts], self._hear, _POLLS_AT_ONCE)
            earned += [quality * self._trusts[rater] for rater, quality in qualities.items()]
            await asyncio.sleep(0)
        return Result(await self._others.basis(shelf), min(LEAST + fsum(earned), MOST))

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
        return await self._reader.read(keys, self._now() - self._began + SHORTEST_REST / 2)

    async def _read(self, keys: list[Key]) -> list[Shelf]:
        readings = await self._fetch(keys)
        if not all(reading.complete for reading in readings):
            raise _Unreadable
        return [reading.shelf for reading in readings]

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
        return make_key(self._network, kind, name, context)
