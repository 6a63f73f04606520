"""Keeps the set of bans that a client should hold. A round's work grows only with what has changed.

Each change costs a client time in proportion to its whole list, and a large community makes one
every few seconds. So when the list is long, friends' bans are gathered, and go in together.
"""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Set
from math import inf
from time import monotonic

from overlay.pacing import paced
from protocols.addresses import Span, span_named
from trustnode.bittorrent.ban_cache import BanCache
from trustnode.blocklists.block_list import BlockList, CompactRuling
from trustnode.blocklists.range_map import cidrs, widened

REST_PER_BAN = 1 / 5000  # seconds between two changes for friends' bans: 50 for 250,000
BURST = 10  # such changes that need no rest, after a quiet time


class WantedBans:
    def __init__(self, bans: BanCache, can_ban: Callable[[str], bool]) -> None:
        self.subjects: set[str] = set()
        self.changed: set[str] = set()  # those that may have come or gone; the reader clears it
        self._bans = bans
        self._can_ban = can_ban
        self._blocks = BlockList()
        self._named: set[str] = set()  # by that list
        self._passing: Set[str] = set()  # the peers met, and the local bans
        self._testing: Set[str] = set()
        self._left_out: Set[str] = set()
        self._waiting: set[str] = set()  # changes that `subjects` does not show yet
        self._is_urgent = False
        self._rested_at = -inf

    def is_ban(self, subject: str) -> bool:
        """Says whether it is wanted for more than a test."""
        is_banned = subject in self._named or subject in self._passing
        return is_banned and subject not in self._left_out and self._can_ban(subject)

    def start_over(self) -> None:
        """Has the next update count all as changed, since the client may have."""
        self._waiting.update(self._named, self._passing)
        self._is_urgent = True

    async def update(self, testing: Set[str], left_out: Set[str], hurry: bool) -> None:
        """Adds the `testing` to the cache's bans, less the `left_out`. In a `hurry`, none waits."""
        blocks, passing = self._bans.blocks, self._bans.passing_subjects(self._can_ban)
        await self._follow(blocks)
        others = (passing ^ self._passing) | (testing ^ self._testing) | (left_out ^ self._left_out)
        self._passing, self._testing, self._left_out = passing, testing, left_out
        self._waiting |= others
        if self._waiting and (hurry or others or self._is_urgent or self._take_turn()):
            self.subjects -= self._waiting
            self.subjects.update(filter(self.is_ban, self._waiting), testing)
            self.changed |= self._waiting
            self._waiting = set()
        self._is_urgent = False

    def _take_turn(self) -> bool:
        """Says whether the client has rested enough for a change, and if so counts that one."""
        now, rest = monotonic(), REST_PER_BAN * len(self.subjects)
        if is_rested := now >= self._rested_at:
            self._rested_at = max(self._rested_at, now - (BURST - 1) * rest) + rest
        return is_rested

    async def _follow(self, blocks: BlockList) -> None:
        windows = blocks.changes_since(self._blocks)
        if windows is None:
            named = await asyncio.to_thread(set, _subjects_of(blocks.own_blocks()))
            self._waiting |= named ^ self._named
            self._named, self._is_urgent = named, True
        elif windows:
            old, new, is_own = await asyncio.to_thread(_compare, self._blocks, blocks, windows)
            self._named -= old
            self._named |= new
            self._waiting |= old ^ new
            self._is_urgent |= is_own or blocks.listed.edition != self._blocks.listed.edition
        self._blocks = blocks


def _compare(
    old: BlockList, new: BlockList, windows: list[Span]
) -> tuple[set[str], set[str], bool]:
    """Returns each list's subjects near the windows, and whether an own ban has come or gone."""
    before, after = (
        {block for window in paced(windows) for block in blocks.own_blocks(widened(window))}
        for blocks in (old, new)
    )
    is_own = any(ruling.template.basis == "own" for _, ruling in before ^ after)
    return set(_subjects_of(before)), set(_subjects_of(after)), is_own


def _subjects_of(blocks: Iterable[tuple[Span, CompactRuling]]) -> Iterator[str]:
    """Yields the CIDR ranges, and for a client without ranges the convicted hosts within them."""
    for span, ruling in paced(blocks):
        for cidr in cidrs(span):
            subject = f"ip:{cidr}"
            yield ruling.subject if ruling.subject == subject else subject  # to share its memory
        for host in ruling.template.hosts:
            if (inner := span_named(host)) and span.first <= inner.first <= inner.last <= span.last:
                yield host
