"""Fetching from one manager those statements of a key that we lack.

The manager may be hostile. It gets a bounded number of tags and a deadline that only verified
statements extend, and its first false statement ends the transfer.
"""

from collections.abc import Callable, Container, Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from attrs import define

from overlay import limits
from overlay.stats import Stats
from overlay.tasks import each
from overlay.transport.contact import Contact
from overlay.transport.rpc import Declined, Rpc
from overlay.transport.window import Turn
from protocols.batching import batches
from protocols.limits import CLOCK_AHEAD, MAX_RATERS
from protocols.reasons import Reason, Refused
from protocols.records.keys import Summary, digest_of
from protocols.records.statement import TAG_BYTES, Record, Verifier, tag_of
from protocols.wire.messages import ROOM, TAGS_PER_GET, Op, split

_IN_FLIGHT = 12  # requests, or a quarter of what our line takes if that is more
_PAGE = ROOM // TAG_BYTES  # tags
_USUAL_BYTES = 200  # of a statement of one rating: how many to ask for at a time
_FIRST_SECONDS = 2 * limits.REQUEST_TIMEOUT
_SECONDS_PER_STATEMENT = 0.05
_OUT_OF_DATE = (Reason.FUTURE, Reason.EXPIRED)  # which is no lie: our clocks may differ
_TAG_SPACE = 1 << 8 * TAG_BYTES


class Transferred(NamedTuple):
    tags: list[bytes]  # what the manager listed
    whole: bool  # it was what the summary promised, and all that we lacked arrived
    skipped: int = 0  # of those, how many were out of date by our clock


@define
class Transfers:
    _rpc: Rpc
    _verifier: Verifier
    _time: Callable[[], float]
    _stats: Stats

    def take_share(
        self,
        raws: Sequence[bytes],
        have: Container[bytes],
        take: Callable[[Record], None],
        ahead: float,
    ) -> None:
        """The statements that came with a lookup. What it passes over is left for `fetch`."""
        try:
            for raw in raws:
                if tag_of(raw) not in have:
                    self._take(raw, take, ahead)
        except Refused as refusal:
            self._stats.drops[refusal.reason] += 1

    async def fetch(
        self,
        source: Contact,
        key: bytes,
        summary: Summary,
        have: Container[bytes],
        take: Callable[[Record], None],
        ahead: float = CLOCK_AHEAD,
        turn: Turn = Turn.REQUEST,
    ) -> Transferred:
        """`take` gets each verified statement, and raises `Refused` if it is not of this key.

        One that has expired, or is signed more than `ahead` seconds from now, is skipped.
        """
        tags: list[bytes] = []
        missed = skipped = 0
        ask = partial(self._rpc.call, source, turn=turn)

        async def list_range(bounds: tuple[int, int]) -> None:
            low, high = bounds
            while low <= high:
                ends = low.to_bytes(TAG_BYTES), high.to_bytes(TAG_BYTES)
                (blob,) = await ask(Op.TAGS, key + bytes([_PAGE]), *ends)
                page = split(blob, TAG_BYTES)
                tags.extend(page)
                if len(tags) > MAX_RATERS or not all(ends[0] <= tag <= ends[1] for tag in page):
                    raise Refused(Reason.ENDLESS_LISTING)
                if len(page) < _PAGE:
                    return
                low = int.from_bytes(max(page)) + 1

        async def get(wanted: list[bytes]) -> None:
            nonlocal missed, skipped
            while wanted:
                dealt, raws = await ask(Op.GET, key, b"".join(wanted))
                if not (0 < dealt <= len(wanted) and len(raws) <= dealt):
                    raise Refused(Reason.MALFORMED_MESSAGE)
                asked = set(wanted[:dealt])
                wanted = wanted[dealt:]
                taken = 0
                for raw in raws:
                    if (tag := tag_of(raw)) not in asked:
                        raise Refused(Reason.UNASKED_STATEMENT)
                    asked.remove(tag)
                    taken += self._take(raw, take, ahead)
                skipped += len(raws) - taken
                extend(taken * _SECONDS_PER_STATEMENT)
                missed += len(asked)

        window = max(_IN_FLIGHT, int(self._rpc.window.size / 4))
        count = min(max(summary.statements, 0), MAX_RATERS)
        parts = 1 if count < _PAGE else 1 + count * 4 // (3 * _PAGE)
        ranges = [
            (_TAG_SPACE * i // parts, _TAG_SPACE * (i + 1) // parts - 1) for i in range(parts)
        ]
        allowed = _FIRST_SECONDS + parts * _SECONDS_PER_STATEMENT
        with suppress(TimeoutError):
            try:
                async with self._rpc.stopwatch.timeout(allowed) as extend:
                    await each(ranges, list_range, window)
                    tags = sorted(set(tags))
                    lacking = [tag for tag in tags if tag not in have]
                    size = min(ROOM // _USUAL_BYTES, TAGS_PER_GET)
                    await each(map(list, batches(lacking, size)), get, window)
                return Transferred(tags, not missed and digest_of(tags) == summary.digest, skipped)
            except Refused as refusal:
                theirs = isinstance(refusal, Declined)
                self._stats.drops[Reason.FAILED_TRANSFER if theirs else refusal.reason] += 1
        return Transferred([], False)

    def _take(self, raw: bytes, take: Callable[[Record], None], ahead: float) -> bool:
        """False if it is out of date."""
        try:
            take(self._verifier.open_record(raw, self._time(), ahead))
        except Refused as refusal:
            if refusal.reason not in _OUT_OF_DATE:
                raise
            self._stats.drops[refusal.reason] += 1
            return False
        self._stats.statements_fetched += 1
        return True
