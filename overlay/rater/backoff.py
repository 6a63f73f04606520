"""When to try each failing thing again. One's failure never hurries another's next try."""

from collections.abc import Callable, Hashable
from math import inf
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)

FIRST_PAUSE = 1.0
LONGEST_PAUSE = 300.0


def longer(pause: float) -> float:
    return min(max(pause * 1.5, FIRST_PAUSE), LONGEST_PAUSE)


class Backoff(Generic[T]):
    def __init__(self, now: Callable[[], float]) -> None:
        self._now = now
        self._waiting: dict[T, tuple[float, float]] = {}  # the next try, and the last pause

    def add(self, item: T) -> None:
        """It is ready at once, unless it is waiting already."""
        self._waiting.setdefault(item, (-inf, 0.0))

    def failed(self, item: T) -> None:
        pause = longer(self._waiting.get(item, (-inf, 0.0))[1])
        self._waiting[item] = self._now() + pause, pause

    def remove(self, item: T) -> None:
        self._waiting.pop(item, None)

    def clear(self) -> None:
        self._waiting.clear()

    def ready(self) -> list[T]:
        now = self._now()
        return [item for item, (due, _) in self._waiting.items() if due <= now]

    def rest(self) -> float:
        """Seconds until the next is ready, and at least the first pause."""
        soonest = min(self._waiting.values(), default=(inf, 0.0))[0]
        return max(soonest - self._now(), FIRST_PAUSE)
