"""Whom the node blocks: its whole list, and its subscriptions.

Subscriptions are too long for a client to hold, so their addresses are banned as they turn up. So
are those of a range that the client cannot ban.
"""

import asyncio
import json
from bisect import bisect_right
from collections.abc import Callable, Iterable
from functools import lru_cache
from math import inf
from time import monotonic
from typing import NamedTuple

from cachetools import TTLCache

from protocols.addresses import Span, span_named
from protocols.limits import DAY
from trustnode.api.remote import Remote
from trustnode.blocking.subscribed import Subscribed
from trustnode.subscribing.mirror import Mirror

REVIEW_EVERY = 10.0  # seconds between two questions about a subscribed address: it may be allowed
QUESTIONS = 64  # in one round, about new peers; and an eighth as many about those that are banned
MAX_MET = 10_000
_LIST = "/v1/blocklist?format=json&without_subscriptions=true"

_span_named = lru_cache(maxsize=16_384)(span_named)


class _Listed(NamedTuple):
    """Disjoint ranges in order, with the subject and the reason of each."""

    spans: list[Span]
    subjects: list[str]
    reasons: list[str]
    hosts: set[str]  # the convicted ones within ranges that have fallen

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
        self._listed = _Listed([], [], [], set())
        self._met: dict[str, _Met] = {}
        self._cleared: TTLCache[str, None] = TTLCache(100_000, REVIEW_EVERY)
        self._waiting: set[str] = set()  # subscribed addresses, met since the last questions

    def wanted(self, holds: Callable[[str], bool]) -> set[str]:
        """The bans of a client that can hold only some subjects."""
        listed = set(filter(holds, self._listed.subjects))
        met = (name for name in self._met if holds(name) and self.listed_as(name) not in listed)
        return listed.union(met, filter(holds, self._listed.hosts))

    def listed_as(self, subject: str) -> str | None:
        """The entry of the node's list that covers this address."""
        place = self._listed.find(subject)
        return None if place is None else self._listed.subjects[place]

    def meet(self, subject: str) -> str | None:
        """Why this connected address is blocked, if we know that it is."""
        if met := self._met.get(subject):
            return met.reason
        if (place := self._listed.find(subject)) is not None:
            reason = self._listed.reasons[place]
            if self._listed.subjects[place] != subject:
                self._keep_out(subject, reason, listed=True)
            return reason
        if subject not in self._cleared and self._subscribed.rule(subject):
            self._waiting.add(subject)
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
        self._subscribed = await asyncio.to_thread(self._mirror.of, subscriptions)
        return changed

    async def ask(self) -> bool:
        """About new subscribed peers, and the bans that are due. True if a ban has changed."""
        now = monotonic()
        self._met = {name: met for name, met in self._met.items() if now - met.since < DAY}
        before = set(self._met)
        due = [
            (met.reviewed, name)
            for name, met in self._met.items()
            if not met.listed and now - met.reviewed > REVIEW_EVERY
        ]
        new = sorted(self._waiting)[:QUESTIONS]
        self._waiting = set()
        await self._ask_about(new + [name for _, name in sorted(due)[: QUESTIONS // 8]])
        return before != self._met.keys()

    async def _ask_about(self, subjects: Iterable[str]) -> None:
        subjects = list(subjects)
        rulings = await asyncio.gather(*map(self._node.blocked, subjects))
        for subject, ruling in zip(subjects, rulings, strict=True):
            self._waiting.discard(subject)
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
        listed = _Listed([], [], [], set())
        for ruling in json.loads(content):
            if span := span_named(ruling["subject"]):
                listed.spans.append(span)
                listed.subjects.append(ruling["subject"])
                listed.reasons.append(ruling["reason"])
                listed.hosts.update(ruling["hosts"])
        listed.hosts.difference_update([host for host in listed.hosts if listed.find(host) is None])
        return listed, tag
