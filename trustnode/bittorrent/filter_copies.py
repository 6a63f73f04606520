"""Copying an `ip_filter`, which holds the GIL from start to end and cannot be done in parts."""

from collections.abc import Callable
from time import sleep, thread_time
from typing import NamedTuple

import libtorrent as lt

from trustnode.bittorrent.pacing import paced

LARGE = 0.01  # seconds that a copy takes, above which room is made for it first
CHUNK = 120_000  # bytes: malloc takes anything much larger from outside the thread's heap
CHUNKS = 400  # room for about 500,000 rules


class Copy(NamedTuple):
    rules: lt.ip_filter
    cost: float  # seconds for which it held the GIL; this also stands in for its size


def timed_copy(make: Callable[[], lt.ip_filter], expected_cost: float | None) -> Copy:
    """For a thread. Afterwards it sleeps, so that the others get the GIL for as long."""
    pin = None
    if expected_cost is None or expected_cost > LARGE:
        pin = _make_room(fill=expected_cost is not None)
    began = thread_time()
    rules = make()
    cost = thread_time() - began
    del pin
    sleep(cost)
    return Copy(rules, cost)


def copy_of(original: Copy) -> Copy:
    holder = lt.session_params()  # the bindings have no other way to copy a filter

    def make() -> lt.ip_filter:
        holder.ip_filter = original.rules
        return holder.ip_filter

    return timed_copy(make, original.cost)


def _make_room(fill: bool) -> object:
    """Growing a thread's heap page by page doubles the time of a large copy, so do it beforehand.

    The heap stays that large while the last chunk is kept. Filling it saves the page faults too,
    but uses the memory, so that is for a filter that is known to be large.
    """
    chunk = bytearray if fill else bytes
    return [chunk(CHUNK) for _ in paced(range(CHUNKS))][-1]
