"""Keeps token buckets for a bounded number of senders."""

from collections.abc import Hashable

from overlay.addresses import PUBLIC, Address, place_of

_MAX_BUCKETS = 16_384


class Throttle:
    def __init__(self, rate: float, burst: float) -> None:
        self._rate = rate
        self._burst = burst
        self._full_at: dict[Hashable, float] = {}  # when each bucket will have refilled

    def allow(self, sender: Hashable, now: float, cost: float = 1.0, spent: bool = False) -> bool:
        """A cost that is `spent` already is charged even past the burst."""
        full_at = max(self._full_at.get(sender, now), now) + cost / self._rate
        if full_at - now > self._burst / self._rate and not spent:
            return False
        if len(self._full_at) >= _MAX_BUCKETS:  # forget those who owe least
            owing = sorted(self._full_at.items(), key=lambda item: item[1])
            self._full_at = dict(owing[_MAX_BUCKETS // 2 :])
        self._full_at[sender] = full_at
        return True


class AddressThrottle:
    """An AddressThrottle takes only proven addresses, so that no forger uses up a peer's share."""

    def __init__(self, public: tuple[float, float], private: tuple[float, float]) -> None:
        self._public = Throttle(*public)
        self._private = Throttle(*private)

    def allow(self, address: Address, now: float, cost: float = 1.0, spent: bool = False) -> bool:
        place = place_of(address[0])
        if place.scope == PUBLIC:
            return self._public.allow(place.subnet, now, cost, spent)
        return self._private.allow(address, now, cost, spent)
