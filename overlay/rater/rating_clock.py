"""Mends the dates that a wrong clock gave to our own ratings.

Invariants:
- A rating made while the peers say that our clock is off gets their time as a *second date*.
  So does one of an impossible year, when the clock leaps from it.
- A rating that is dated in the future is brought back, unless they say so or the clock shows an
  impossible year. With no peer to confirm the clock, only an undelivered one is, and its date
  until then becomes its second date.
- A second date replaces the first once our own clock has moved in a way that bears it out.
"""

import asyncio
from contextlib import suppress

from attrs import define

from overlay.dht.known_peers import KnownPeers
from overlay.environment import Environment
from overlay.store.rating_dates import Move, RatingDates
from overlay.tasks import Watchers
from protocols.errors import InvalidInput, StoreError
from protocols.limits import CLOCK_AHEAD, DAY

_EARLIEST = 1_735_689_600.0  # 2025: a clock before it has been reset, whoever agrees with it
_LONGEST_PAUSE = 30 * DAY  # between two misdated ratings; past it, the clock had two errors
_TICK = 2.0


@define(slots=False, kw_only=True)
class RatingClock:
    _env: Environment
    _dates: RatingDates
    _known_peers: KnownPeers

    def __attrs_post_init__(self) -> None:
        self.watchers = Watchers[()]()  # told when the clock may have come right
        self._steady = asyncio.get_running_loop().time
        self._offset = self._wall_offset()
        self._leapt = 0.0  # when the clock was last seen to leap
        self._since = self._dates.last_id()  # later ratings were dated by the clock as it stands
        self._noted_at: dict[int, float] = {}  # the offset at each rating's second date, this run
        self._reviewed: tuple[bool, bool] | None = None  # whether it was off, and confirmed
        self._reviewing = asyncio.Lock()
        self._env.tasks.repeat(self._tick, _TICK)

    async def check(self) -> None:
        """Reviews the dates if the clock has leapt. It is cheap, so every call may begin so."""
        if self._reviewed is None or self._has_leapt() or self._reviewing.locked():
            await self.review()

    def check_date(self, at: float) -> None:
        if (ahead := at - self._env.host.time()) > CLOCK_AHEAD:
            raise InvalidInput(f"a rating cannot be dated {ahead:.0f} seconds in the future")

    async def review(self) -> None:
        async with self._reviewing:
            with suppress(StoreError):  # the next review tries again
                await self._review()

    async def _tick(self) -> float:
        await self.review()
        return _TICK

    async def _review(self) -> None:
        if self._has_leapt():
            if self._steady() + self._offset < _EARLIEST:
                self._doubt_readings(self._wall_offset() - self._offset)
            self._since = self._dates.last_id()
            self._offset = self._wall_offset()
            self._leapt = self._steady()
            self._reviewed = None
        vote = self._known_peers.clock
        now = self._env.host.time()
        if vote.off:
            if self._reviewed is None:  # after a sleep, what we know of the peers' clocks is old
                await self._weigh_second_dates(now, confirmed=False)
            if vote.skew > 0 or self._is_surely_ahead():
                self._doubt_readings(vote.skew)
        elif (vote.off, vote.confirmed) != self._reviewed and now > _EARLIEST:
            await self._weigh_second_dates(now, vote.confirmed)
            await self._bring_back(now, vote.confirmed)
            self.watchers.notify()
        self._reviewed = vote.off, vote.confirmed

    def _is_surely_ahead(self) -> bool:
        """Asks for stronger evidence than a slow clock needs, as an earlier date can end a block.

        After a sleep the peers only seem behind until they are asked again. And of two servers,
        either may be the wrong one.
        """
        witnesses = self._known_peers.witnesses()
        asked_again = all(link.clock_read >= self._leapt for link in witnesses)
        return asked_again and (len(witnesses) > 1 or self._known_peers.is_client)

    def _doubt_readings(self, error: float) -> None:
        """Gives a second date to the ratings that the clock dated when behind by `error`."""
        if readings := self._dates.clock_readings(self._since):
            self._add_second_dates([(number, at + error) for number, at in readings])
            self._since = self._dates.last_id()

    def _add_second_dates(self, dates: list[tuple[int, float]]) -> None:
        self._dates.add_second_dates(dates)
        self._noted_at.update((number, self._offset) for number, _ in dates)

    async def _weigh_second_dates(self, now: float, confirmed: bool) -> None:
        if second := self._dates.second_dates():
            borne_out = [move for move in second if self._bears_out(move, now)]
            await self._dates.move(borne_out)
            self._dates.drop_second_dates(second if confirmed else borne_out)
        self._noted_at = {} if confirmed else {move.id: self._offset for move in second}

    def _bears_out(self, move: Move, now: float) -> bool:
        if not _EARLIEST < move.to <= now + CLOCK_AHEAD:
            return False
        if move.id not in self._noted_at:
            return True  # it may have moved while we were stopped
        leap = self._offset - self._noted_at[move.id]
        return leap > CLOCK_AHEAD if move.to > move.at else leap < -CLOCK_AHEAD

    async def _bring_back(self, now: float, confirmed: bool) -> None:
        """Dates the latest future rating now. The others keep their distances from it."""
        future = await self._dates.after(now + CLOCK_AHEAD, delivered_too=confirmed)
        moves: list[Move] = []
        for number, at in reversed(future):
            later = moves[-1] if moves else Move(0, at, now)
            pause = later.at - at
            moves.append(Move(number, at, later.to - (pause if 0 < pause < _LONGEST_PAUSE else 0)))
        if confirmed:
            await self._dates.disown_future(now)
        elif future:
            self._add_second_dates(future)
        await self._dates.move(moves)

    def _has_leapt(self) -> bool:
        return abs(self._wall_offset() - self._offset) > CLOCK_AHEAD

    def _wall_offset(self) -> float:
        return self._env.host.time() - self._steady()
