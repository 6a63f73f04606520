"""Fetches from one manager those statements of a key that we lack.

The manager may be hostile. It gets a bounded number of tags and a deadline that only verified
statements extend, and its first false statement ends the transfer.
"""

from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

from attrs import define

from overlay import limits
from overlay.environment import Environment
from overlay.tasks import each
from overlay.transport.contact import Contact
from overlay.transport.rpc import Declined, Rpc
from overlay.transport.window import Priority
from protocols.batching import batches
from protocols.limits import CLOCK_AHEAD, MAX_RATERS
from protocols.reasons import Reason, Refused
from protocols.records.keys import Summary, digest_of
from protocols.records.statement import TAG_BYTES, Record, tag_of
from protocols.wire.messages import ROOM, TAGS_PER_PAGE, GetRequest, TagsRequest

_IN_FLIGHT = 12  # requests, or a quarter of what our line takes if that is more
_PER_GET = ROOM // 200  # so many statements of one rating fit a reply
_FIRST_SECONDS = 2 * limits.REQUEST_TIMEOUT
_SECONDS_PER_STATEMENT = 0.05
_OUT_OF_DATE = (Reason.FUTURE, Reason.EXPIRED)  # which is no lie: our clocks may differ
_TAG_SPACE = 1 << 8 * TAG_BYTES


class Transferred(NamedTuple):
    tags: list[bytes]  # what the manager listed
    whole: bool  # it was what the summary promised, and all that we lacked arrived
    skipped: int = 0  # of those, how many were out of date by our clock


@define
class Transfer:
    """A Transfer brings in the records of one key, from one manager or several."""

    _env: Environment
    _rpc: Rpc
    _key: bytes
    _have: Container[bytes]  # the tags that need not be fetched
    _take: Callable[[Record], None]  # it raises `Refused` for a verified record of another key
    _ahead: float = CLOCK_AHEAD  # seconds from now; a record signed later is skipped
    _priority: Priority = Priority.REQUEST

    def take_share(self, raws: Sequence[bytes]) -> None:
        """Takes the records that came with a lookup. What it passes over is left for `fetch`."""
        try:
            for raw in raws:
                if tag_of(raw) not in self._have:
                    self._open(raw)
        except Refused as refusal:
            self._env.stats.drops[refusal.reason] += 1

    async def fetch(self, source: Contact, summary: Summary) -> Transferred:
        tags: list[bytes] = []
        missed = skipped = 0

        async def list_range(bounds: tuple[int, int]) -> None:
            low, end = bounds
            high = (end - 1).to_bytes(TAG_BYTES)
            while low < end:
                asked = TagsRequest(self._key, low.to_bytes(TAG_BYTES), high)
                page = (await self._rpc.call(source, asked, self._priority)).tags
                tags.extend(page)
                if len(tags) > MAX_RATERS or not all(asked.low <= tag <= high for tag in page):
                    raise Refused(Reason.ENDLESS_LISTING)
                low = int.from_bytes(max(page)) + 1 if len(page) == TAGS_PER_PAGE else end

        async def get(wanted: list[bytes]) -> None:
            nonlocal missed, skipped
            while wanted:
                reply = await self._rpc.call(source, GetRequest(self._key, wanted), self._priority)
                if not 0 < reply.handled <= len(wanted):
                    raise Refused(Reason.MALFORMED_MESSAGE)
                asked, wanted = set(wanted[: reply.handled]), wanted[reply.handled :]
                taken = 0
                for raw in reply.records:
                    if (tag := tag_of(raw)) not in asked:
                        raise Refused(Reason.UNASKED_STATEMENT)
                    asked.remove(tag)
                    taken += self._open(raw)
                skipped += len(reply.records) - taken
                extend(taken * _SECONDS_PER_STATEMENT)
                missed += len(asked)

        window = max(_IN_FLIGHT, int(self._rpc.window.size / 4))
        count = min(summary.statements, MAX_RATERS)
        parts = 1 if count < TAGS_PER_PAGE else 1 + count * 4 // (3 * TAGS_PER_PAGE)
        ranges = pairwise(_TAG_SPACE * part // parts for part in range(parts + 1))
        allowed = _FIRST_SECONDS + parts * _SECONDS_PER_STATEMENT
        with suppress(TimeoutError):
            try:
                async with self._rpc.clock.timeout(allowed) as extend:
                    await each(ranges, list_range, window)
                    tags = sorted(set(tags))
                    lacking = [tag for tag in tags if tag not in self._have]
                    await each(map(list, batches(lacking, _PER_GET)), get, window)
                return Transferred(tags, not missed and digest_of(tags) == summary.digest, skipped)
            except Refused as refusal:
                theirs = isinstance(refusal, Declined)
                self._env.stats.drops[Reason.FAILED_TRANSFER if theirs else refusal.reason] += 1
        return Transferred([], False)

    def _open(self, raw: bytes) -> bool:
        """Returns False if the record is out of date."""
        try:
            self._take(self._env.verifier.open_record(raw, self._env.host.time(), self._ahead))
        except Refused as refusal:
            if refusal.reason not in _OUT_OF_DATE:
                raise
            self._env.stats.drops[refusal.reason] += 1
            return False
        self._env.stats.statements_fetched += 1
        return True
