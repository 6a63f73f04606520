"""Who is blocked: one row for each entry of the deny list, and for each host or range that
ratings block.

Subscribed lists are left out, since they may have half a million entries.
"""

import asyncio
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Literal, NamedTuple, TypedDict, get_args

from protocols.addresses import Span, span_named
from protocols.hosts import host_name
from trustnode.blocking.blocker import Blocker
from trustnode.blocking.briefs import Ban, Brief, in_full
from trustnode.blocking.lists import DENY, Entry, Lists
from trustnode.blocking.pacing import paced
from trustnode.blocking.ruling import Accuser
from trustnode.fields import Subject, Time, about
from trustnode.node.overview.paging import Wanted

Ground = Literal["own", "pinned", "vouched", "deny"]
GROUNDS: tuple[Ground, ...] = get_args(Ground)


class Block(TypedDict):
    subject: Subject
    basis: Annotated[str, about("own, pinned, vouched, deny or subscription")]
    accusers: tuple[Accuser, ...]
    note: Annotated[str, about("Of its deny entry; or the source of a subscribed list")]
    until: Annotated[Time | None, about("When it lapses; null if it lasts")]
    hosts: Annotated[tuple[Subject, ...], about("The convicted ones, if its range has fallen")]


Row = Ban | Entry  # it becomes a Block only when it is shown, since there may be very many


class Blocks(NamedTuple):
    rows: list[Row]  # the latest accusation first, and then the deny list
    counts: dict[str, int]  # by basis
    stale: bool
    unknown: bool


class BlockTable:
    def __init__(self) -> None:
        self.last: Blocks | None = None  # None before the first reading, and after a failed one
        self._kept: tuple[object, list[Row], dict[str, int]] = None, [], {}

    async def read(self, blocker: Blocker, lists: Lists) -> Blocks:
        try:
            snapshot = await blocker.snapshot(None)
        except Exception:
            self.last = None
            raise
        rows, counts = await asyncio.to_thread(self._draw, snapshot.rulings, lists.current())
        self.last = Blocks(rows, counts, snapshot.stale, snapshot.unknown)
        return self.last

    def _draw(self, rulings: list[Ban], entries: list[Entry]) -> tuple[list[Row], dict[str, int]]:
        drawn_from, rows, counts = self._kept
        if drawn_from != (rulings, entries):
            rows = _by_ratings(rulings)
            rows += [entry for entry in entries if entry.list == DENY]
            found = Counter(map(_basis, rows))
            counts = {ground: found[ground] for ground in GROUNDS}
            self._kept = (rulings, entries), rows, counts
        return rows, counts


def matching(rows: Sequence[Row], wanted: Wanted, names: Mapping[str, str]) -> list[Row]:
    """By subject, note, cause or accuser. An address also finds the ranges that hold it."""
    span = span_named(wanted.text)

    def matches(source: Row) -> bool:
        row = block_of(source)
        said = [
            text
            for one in row["accusers"]
            for text in (one.cause, names.get(one.rater), names.get(one.through or ""))
        ]
        return (
            wanted.is_in(row["subject"], row["note"], *said)
            or any(_begins(one.rater, wanted.text) for one in row["accusers"])
            or _overlaps(span, row["subject"])
        )

    rows = [row for row in rows if wanted.only in (None, _basis(row))]
    return list(filter(matches, rows)) if wanted.text else rows


def block_of(row: Row) -> Block:
    if isinstance(row, Entry):
        return Block(
            subject=row.target, basis=DENY, accusers=(), note=row.note, until=row.expires, hosts=()
        )
    row = in_full(row)
    return Block(
        subject=row.subject,
        basis=_basis(row),
        accusers=row.accusers,
        note=row.subscription or "",
        until=row.until,
        hosts=row.hosts,
    )


def _basis(row: Row) -> str:
    if isinstance(row, Entry):
        return DENY
    ruling = row.like if isinstance(row, Brief) else row
    return ruling.basis or ruling.listed or "subscription"


def _by_ratings(bans: Sequence[Ban]) -> list[Row]:
    """A range or a /64 with something cut out of it comes in many parts, and is still one row."""
    parts = [
        one.subject
        for one in filter(_is_rated, bans)
        if "/" in one.subject and one.subject[-3:] != "/64"
    ]
    cut = {host for host in map(host_name, parts) if host.endswith("/64")}
    rows: list[Row] = []
    wholes = {}
    for ban in paced(filter(_is_rated, bans)):
        host = host_name(ban.subject) if cut else ban.subject
        fallen = None if isinstance(ban, Brief) else ban.range
        if whole := fallen or (host if host in cut else None):
            wholes[whole] = replace(in_full(ban), subject=whole)
        else:
            rows.append(ban)
    rows += wholes.values()
    rows.sort(key=_latest, reverse=True)
    return rows


def _is_rated(ban: Ban) -> bool:
    return _basis(ban) != DENY


def _latest(row: Row) -> float:
    return row.at if isinstance(row, Brief) else max(one.at for one in block_of(row)["accusers"])


def _begins(rater: str, text: str) -> bool:
    """Fewer digits could be those of an address."""
    return len(text) >= 8 and rater.startswith(text.lower())


def _overlaps(span: Span | None, subject: str) -> bool:
    if span is None or not (other := span_named(subject)):
        return False
    return span.version == other.version and span.first <= other.last and other.first <= span.last
