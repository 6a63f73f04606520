"""Judges the hosts of one range together. That can earn only a pause: they may be a crowd."""

from collections import defaultdict
from collections.abc import Collection
from functools import lru_cache
from heapq import nlargest
from ipaddress import collapse_addresses
from typing import Any, NamedTuple

from protocols.addresses import network_of, subject_of
from protocols.drain.evidence import Evidence
from protocols.drain.suspect import SHOWN, Suspect
from protocols.limits import DAY

MANY = 3  # hosts that lag, before their range is judged
MAX_COPIES = 64  # of one torrent. Beyond that, no claim of progress in the range is believed
UNTESTED = 6  # hosts' allowances that pause a range, where the client can test none of them
RECENT = 7 * DAY  # hosts that have taken nothing for longer do not count
RETURN_WITHIN = 600.0  # seconds in which a tested host may enter its paused range, to answer


class RangePause(NamedTuple):
    until: float
    reason: str
    strikes: int  # pauses in a row


def lag_in_range(member: Suspect, now: float) -> float:
    """Returns what a host adds to its range's lag. One host alone cannot condemn a range."""
    if member.was_lagging and now - member.stopped_at < RECENT:
        return 1.0
    return min(1.0, member.lag(now))


def why_pause(members: Collection[Suspect], can_drop: bool, since: float, now: float) -> str | None:
    """Returns the reason for a pause, if any. Lag is one only if some has been added `since`."""
    if len(members) < MANY:
        return None
    active = [one for one in members if _has_taken(one, now - RECENT)]
    # One that is connected and yet to be tested can still explain itself.
    lagging = [one for one in active if lag_in_range(one, now) and not _is_untested(one)]
    if (
        len(lagging) >= max(MANY, len(active) / 2)
        and sum(lag_in_range(one, now) for one in lagging) >= (1 if can_drop else UNTESTED)
        and any(lag_in_range(one, now) and _has_taken(one, since) for one in active)
    ):
        return f"{len(lagging)} of its hosts took data that they did not show"
    copies = defaultdict[str, float](float)
    for member in members if len(members) > MAX_COPIES / 4 else ():  # none keeps over 4 of them
        for torrent, account in member.accounts.items():
            copies[torrent] += account.owed(now) / account.copy
    if (most := max(copies.values(), default=0)) > MAX_COPIES:
        return f"its hosts took {most:,.0f} copies of a torrent"
    return None


def evidence_of_range(
    name: str, members: Collection[Suspect], pause: RangePause, now: float
) -> Evidence:
    takers = [one for one in members if lag_in_range(one, now)] or members
    parts = [one.evidence("paused", pause.reason, now, 0.0) for one in takers]
    return Evidence(
        subject=name,
        outcome="paused",
        reason=pause.reason,
        at=now,
        until=pause.until,
        lost=sum(part.lost for part in parts),
        dealings=nlargest(
            SHOWN, (one for part in parts for one in part.dealings), lambda d: d.sent
        ),
        tests=sorted(at for part in parts for at in part.tests)[-SHOWN:],
    )


def paused_parts(name: str, members: Collection[Suspect], now: float) -> list[str]:
    """Returns the range as subjects, less the hosts that have shown progress or are in a test."""
    return _without(name, frozenset(one.host for one in members if _is_spared(one, now)))


@lru_cache(maxsize=256)
def _without(name: str, hosts: frozenset[str]) -> list[str]:
    spared: list[Any] = list(map(network_of, hosts))
    parts: list[Any] = [network_of(name)]
    for hole in collapse_addresses(spared):
        around = next(part for part in parts if hole.subnet_of(part))
        parts.remove(around)
        parts += around.address_exclude(hole)
    return list(map(subject_of, parts))


def _has_taken(member: Suspect, since: float) -> bool:
    return any(one.sent and one.at > since for one in member.accounts.values())


def _is_untested(member: Suspect) -> bool:
    is_connected = any(one.is_connected for one in member.accounts.values())
    return is_connected and not (member.unanswered or member.was_lagging)


def _is_spared(member: Suspect, now: float) -> bool:
    accounts = member.accounts.values()
    if any(
        one.test and (one.test.back_at or now - one.test.at < RETURN_WITHIN) for one in accounts
    ):
        return True
    if lag_in_range(member, now):
        return False
    return any(a.shown or a.given or (a.is_connected and a.progress.claimed) for a in accounts)
