"""What replies show of the network: how long to wait for a peer, and how much gets lost."""

from cachetools import FIFOCache

from overlay import limits
from overlay.addresses import Address

_FIRST_PATIENCE = 0.25
_LONGEST_PATIENCE = 1.0
_REMEMBERED = 64  # replies, about, by which loss is judged


class _RoundTrip:
    """RFC 6298's estimator."""

    __slots__ = ("mean", "spread")

    def __init__(self, sample: float) -> None:
        self.mean = sample
        self.spread = sample / 2

    def add(self, sample: float) -> None:
        self.spread += (abs(sample - self.mean) - self.spread) / 4
        self.mean += (sample - self.mean) / 8


class Timing:
    def __init__(self) -> None:
        self.loss = 0.0  # of the latest answered requests, the share that it took a repeat for
        self._trips = FIFOCache[Address, _RoundTrip](limits.MAX_LINKS)
        self._usual: _RoundTrip | None = None

    @property
    def round_trip(self) -> float:
        return self._usual.mean if self._usual else 0.0

    def patience(self, address: Address, linked: bool) -> float:
        usual = self._usual
        if usual is None:
            return _FIRST_PATIENCE
        trip = self._trips.get(address, usual)
        patience = max(trip.mean + 4 * trip.spread, 1.5 * trip.mean, 2 * usual.mean)
        return min(max(patience, limits.MIN_PATIENCE) * (1 if linked else 2), _LONGEST_PATIENCE)

    def add(self, address: Address, sample: float, was_repeated: bool) -> None:
        self.loss += (was_repeated - self.loss) / _REMEMBERED
        if self._usual:
            self._usual.add(sample)
        else:
            self._usual = _RoundTrip(sample)
        if trip := self._trips.get(address):
            trip.add(sample)
        else:
            self._trips[address] = _RoundTrip(sample)
