"""The managers that the latest lookups found, so that later reads and reports go straight there.

A manager that has lost its place says so when it is asked. What is remembered ages all the same,
so that a lookup that was misled, or that ran in a partition, is not built on for long.
"""

from collections.abc import Callable
from typing import NamedTuple

from cachetools import FIFOCache

from overlay import limits
from overlay.dht.lookup import Found
from overlay.transport.contact import Contact

_KEYS = 16_384
_AGE = limits.LINK_IDLE  # since a lookup that began at our own table
_DOUBTED_AGE = 60.0  # since one in which several managers were silent


class _Memory(NamedTuple):
    managers: list[Contact]
    hint_until: float
    believe_until: float


class Recall:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._keys = FIFOCache[bytes, _Memory](_KEYS)

    def managers(self, key: bytes) -> list[Contact]:
        """Those who may be asked with no lookup."""
        memory = self._keys.get(key)
        return memory.managers if memory and self._now() < memory.believe_until else []

    def hints(self, key: bytes) -> list[Contact]:
        """Those at whom a lookup may begin."""
        memory = self._keys.get(key)
        return memory.managers if memory and self._now() < memory.hint_until else []

    def note(self, key: bytes, found: Found, afresh: bool) -> None:
        now = self._now()
        before = self._keys.pop(key, None)
        if found.managers and not found.out_of_reach:
            until = before.hint_until if before and not afresh else now + _AGE
            believed = min(until, now + _DOUBTED_AGE) if found.silent > 1 else until
            self._keys[key] = _Memory(found.managers, until, believed)
