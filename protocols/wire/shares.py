"""Splits a key's newest statements among its managers, which send them along with a lookup.

A reader asks each manager for another share. Where they hold the same, a small set or the news of
a large one then arrives whole, with no further request.
"""

from collections.abc import Iterable

from protocols.limits import K
from protocols.wire.messages import SHARE_ROOM

Brief = tuple[float, str, int]  # of a statement: when it was signed, its slot, and its bytes

MOST_SHARED = 4 * K  # no more of the shortest statements fit all the shares

_HEADER = 3  # bytes for each statement in a message
_SENT_TWICE = 2  # shares, so that a little news survives a lost reply


def slots_in_share(newest_first: Iterable[Brief], number: int, after: float) -> list[str]:
    shares: list[list[str]] = []
    room = 0
    for signed_at, slot, size in newest_first:
        if signed_at > after and size + _HEADER <= SHARE_ROOM:
            if size + _HEADER > room:
                shares.append([])
                room = SHARE_ROOM
            shares[-1].append(slot)
            room -= size + _HEADER
    if len(shares) <= _SENT_TWICE:
        number %= K // 2
    return shares[number] if 0 <= number < len(shares) else []
