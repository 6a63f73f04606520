"""Whom the node blocks: its whole list, and what only a question about one address reveals.

Hearsay and subscriptions are in no list that a client could hold, so their addresses are banned as
they turn up. So are those of a range that the client cannot ban.
"""

import asyncio
import json
from bisect import bisect_right
from collections.abc import Callable, Iterable
from functools import lru_cache
from heapq import nlargest
from math import inf
from time import monotonic
from typing import NamedTuple

from cachetools import TTLCache

from protocols.addresses import Span, span_named
from protocols.limits import DAY
from trustnode.api.remote import Remote
from trustnode.blocking.subscribed import Subscribed
from trustnode.subscribing.mirror import Mirror

ASK_AGAIN = 600.0  # seconds after which a peer that is let in is asked about again
REVIEW_EVERY = 10.0  # and one that is kept out
QUESTIONS = 8  # in one round, of either kind: each takes the node a search of the network
_LOCAL = 64  # further ones, about subscribed addresses, which the node answers by itself
MAX_MET = 10_000
_LIST = "/v1/blocklist?format=json&without_subscriptions=true"

_span_named = lru_cache(maxsize=16_384)(span_named)


class _Listed(NamedTuple):
    """Disjoint ranges in order, with the subject and the reason of each."""

    spans: list[Span]
    subjects: list[str]
    reasons: list[str]

    def find(self, subject: str) -> int | None:
        span = _span_named(subject)
        if span is None:
            return None
        place = bisect_right(self.spans, (span.version, span.first, inf)) - 1
        if place < 0:
            return None
        version, _, last = self.spans[place]
        return place if version == span.version and span.last <= last else None


class _Met(NamedTuple):
    reason: str
    listed: bool  # it is in a range of the list, and goes when that does
    since: float
    reviewed: float


class Rulings:
    def __init__(self, node: Remote, network: str) -> None:
        self.known = False  # until the node has given its list, no ban may be lifted
        self._node = node
        self._mirror = Mirror(node.data_dir, network)
        self._subscribed = Subscribed()
        self._reading = asyncio.Lock()
        self._tag: str | None = None
        self._listed = _Listed([], [], [])
        self._met: dict[str, _Met] = {}
        self._cleared: TTLCache[str, None] = TTLCache(100_000, ASK_AGAIN)
        self._waiting: dict[str, float] = {}  # met since the last questions, and bytes moved

    def wanted(self, holds: Callable[[str], bool]) -> set[str]:
        """The bans of a client that can hold only some subjects."""
        listed = set(filter(holds, self._listed.subjects))
        met = (name for name in self._met if holds(name) and self.listed_as(name) not in listed)
        return listed.union(met)

    def listed_as(self, subject: str) -> str | None:
        """The entry of the node's list that covers this address."""
        place = self._listed.find(subject)
        return None if place is None else self._listed.subjects[place]

    def meet(self, subject: str, moved: int) -> str | None:
        """Why this connected address is blocked, if we know that it is."""
        if met := self._met.get(subject):
            return met.reason
        if (place := self._listed.find(subject)) is not None:
            reason = self._listed.reasons[place]
            if self._listed.subjects[place] != subject:
                self._keep_out(subject, reason, listed=True)
            return reason
        if subject not in self._cleared:
            self._waiting[subject] = inf if self._subscribed.rule(subject) else moved
        return None

    async def read_list(self) -> bool:
        """True if it has changed."""
        async with self._reading:
            return await self._read_list()

    async def _read_list(self) -> bool:
        listed, self._tag = await asyncio.to_thread(self._fetch)
        changed = listed is not None and (listed != self._listed or not self.known)
        if listed is not None:
            self._listed = listed
            self._met = {
                name: met
                for name, met in self._met.items()
                if not met.listed or listed.find(name) is not None
            }
        self.known = True
        subscriptions = await self._node.call("GET", "/v1/subscriptions")
        subscribed = await asyncio.to_thread(self._mirror.of, subscriptions)
        if subscribed is not self._subscribed:
            self._subscribed = subscribed
            for subject in filter(subscribed.rule, list(self._cleared)):
                self._cleared.pop(subject, None)
        return changed

    async def ask(self) -> bool:
        """About the busiest new peers, and the bans that are due. True if a ban has changed."""
        now = monotonic()
        self._met = {name: met for name, met in self._met.items() if now - met.since < DAY}
        before = set(self._met)
        due = [
            (met.reviewed, name)
            for name, met in self._met.items()
            if not met.listed and now - met.reviewed > REVIEW_EVERY
        ]
        waiting = self._waiting
        self._waiting = {}
        new = nlargest(QUESTIONS, waiting, waiting.__getitem__)
        new += [name for name in waiting if waiting[name] == inf and name not in new][:_LOCAL]
        await self._ask_about(new + [name for _, name in sorted(due)[:QUESTIONS]])
        return before != self._met.keys()

    async def _ask_about(self, subjects: Iterable[str]) -> None:
        subjects = list(subjects)
        rulings = await asyncio.gather(*map(self._node.blocked, subjects))
        for subject, ruling in zip(subjects, rulings, strict=True):
            self._waiting.pop(subject, None)
            if ruling.blocked:
                self._keep_out(subject, ruling.reason, self._listed.find(subject) is not None)
            else:
                self._met.pop(subject, None)
                self._cleared[subject] = None

    def _keep_out(self, subject: str, reason: str, listed: bool) -> None:
        earlier = self._met.get(subject)
        now = monotonic()
        self._met[subject] = _Met(reason, listed, earlier.since if earlier else now, now)
        if len(self._met) > MAX_MET:
            del self._met[next(iter(self._met))]

    def _fetch(self) -> tuple[_Listed | None, str | None]:
        content, tag = self._node.client().get_changed(_LIST, self._tag)
        if content is None:
            return None, tag
        listed = _Listed([], [], [])
        for ruling in json.loads(content):
            if span := span_named(ruling["subject"]):
                listed.spans.append(span)
                listed.subjects.append(ruling["subject"])
                listed.reasons.append(ruling["reason"])
        return listed, tag
