"""Mending the dates that a wrong clock gave to our own ratings.

Invariants:
- A rating made while the peers say that our clock is off gets their time as a *second date*.
- A rating that is dated in the future is brought back, unless they say so or the clock shows an
  impossible year. With no peer to confirm the clock, only an undelivered one is, and its date
  until then becomes its second date.
- A second date replaces the first once our own clock has moved in a way that bears it out.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from math import inf

from overlay.dates import Dates, Move
from overlay.dht import Dht
from overlay.journal import Journal
from overlay.tasks import Tasks
from protocols.errors import StoreError
from protocols.limits import CLOCK_AHEAD, DAY

_EARLIEST = 1_735_689_600.0  # 2025: a clock before it has been reset, whoever agrees with it
_LONGEST_PAUSE = 30 * DAY  # between two misdated ratings; past it, the clock had two errors
_TICK = 2.0


class Dating:
    def __init__(self, dht: Dht, journal: Journal, dates: Dates, tasks: Tasks) -> None:
        self.watchers: list[Callable[[], None]] = []  # told when the clock may have come right
        self._dht = dht
        self._journal = journal
        self._dates = dates
        self._steady = asyncio.get_running_loop().time
        self._offset = self._wall_offset()
        self._since = journal.last_id()  # later ratings were dated by the clock as it stands
        self._noted_at: dict[int, float] = {}  # the offset at each rating's second date, this run
        self._reviewed: tuple[bool, bool] | None = None  # whether it was off, and confirmed
        tasks.repeat(self._tick, _TICK)

    def check(self) -> None:
        """Cheap enough for the start of every report and query."""
        if self._reviewed is None or self._has_leapt():
            self.review()

    def review(self) -> None:
        with suppress(StoreError):  # the next review tries again
            self._review()

    async def _tick(self) -> float:
        self.review()
        return _TICK

    def _review(self) -> None:
        if self._has_leapt():
            self._since = self._journal.last_id()
            self._offset = self._wall_offset()
            self._reviewed = None
        vote = self._dht.clock
        now = self._dht.host.time()
        if vote.off:
            if self._reviewed is None:  # after a sleep, what we know of the peers' clocks is old
                self._weigh_second_dates(now, confirmed=False)
            if readings := self._dates.clock_readings(self._since):
                self._add_second_dates([(number, at + vote.skew) for number, at in readings])
                self._since = self._journal.last_id()
        elif (vote.off, vote.confirmed) != self._reviewed and now > _EARLIEST:
            self._weigh_second_dates(now, vote.confirmed)
            self._bring_back(now, vote.confirmed)
            for watcher in self.watchers:
                watcher()
        self._reviewed = vote.off, vote.confirmed

    def _add_second_dates(self, dates: list[tuple[int, float]]) -> None:
        self._dates.add_second_dates(dates)
        self._noted_at.update((number, self._offset) for number, _ in dates)

    def _weigh_second_dates(self, now: float, confirmed: bool) -> None:
        if second := self._dates.second_dates():
            borne_out = [move for move in second if self._bears_out(move, now)]
            self._dates.move(borne_out)
            self._dates.drop_second_dates(second if confirmed else borne_out)
        self._noted_at = {} if confirmed else {move.id: self._offset for move in second}

    def _bears_out(self, move: Move, now: float) -> bool:
        if not _EARLIEST < move.to <= now + CLOCK_AHEAD:
            return False
        leap = self._offset - self._noted_at.get(move.id, -inf)  # unknown while we were stopped
        if move.to > move.at:
            return leap > CLOCK_AHEAD
        return leap < -CLOCK_AHEAD or move.at > now + CLOCK_AHEAD

    def _bring_back(self, now: float, confirmed: bool) -> None:
        """The latest becomes of now, and the others keep their distances from it."""
        future = self._dates.after(now + CLOCK_AHEAD, delivered_too=confirmed)
        moves: list[Move] = []
        for number, at in reversed(future):
            later = moves[-1] if moves else Move(0, at, now)
            pause = later.at - at
            moves.append(Move(number, at, later.to - (pause if 0 < pause < _LONGEST_PAUSE else 0)))
        if confirmed:
            self._dates.disown_future(now)
        elif future:
            self._add_second_dates(future)
        self._dates.move(moves)

    def _has_leapt(self) -> bool:
        return abs(self._wall_offset() - self._offset) > CLOCK_AHEAD

    def _wall_offset(self) -> float:
        return self._dht.host.time() - self._steady()
