"""Who is blocked: one row for each entry of the deny list, and for each host that ratings block.

Subscribed lists are left out, since they may have half a million entries.
"""

import asyncio
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, TypedDict, get_args

from protocols.addresses import Span, span_named
from protocols.hosts import host_name, names_a_host
from trustnode.blocking.blocker import Blocker
from trustnode.blocking.lists import DENY, Entry, Lists
from trustnode.blocking.ruling import Accuser, Ruling
from trustnode.fields import Subject, Time, about
from trustnode.node.overview.paging import Wanted

Ground = Literal["own", "pinned", "vouched", "deny"]
GROUNDS: tuple[Ground, ...] = get_args(Ground)


class Block(TypedDict):
    subject: Subject
    basis: Annotated[str, about("own, pinned, vouched, deny, hearsay or subscription")]
    accusers: tuple[Accuser, ...]
    note: Annotated[str, about("Of its deny entry; or the source of a subscribed list")]
    until: Annotated[Time | None, about("When it lapses; null if it lasts")]


class Blocks(NamedTuple):
    rows: list[Block]  # the latest accusation first, and then the deny list
    counts: dict[str, int]  # by basis
    stale: bool
    unknown: bool


class BlockTable:
    def __init__(self) -> None:
        self.last: Blocks | None = None  # None before the first reading, and after a failed one
        self._kept: tuple[object, list[Block]] = None, []

    async def read(self, blocker: Blocker, lists: Lists) -> Blocks:
        try:
            survey = await blocker.survey(None)
        except Exception:
            self.last = None
            raise
        rows, counts = await asyncio.to_thread(self._draw, survey.rulings, lists.current())
        self.last = Blocks(rows, counts, survey.stale, survey.unknown)
        return self.last

    def _draw(
        self, rulings: list[Ruling], entries: list[Entry]
    ) -> tuple[list[Block], dict[str, int]]:
        drawn_from, rows = self._kept
        if drawn_from != (rulings, entries):
            rows = _by_ratings(rulings) + [_denied(e) for e in entries if e.list == DENY]
            self._kept = (rulings, entries), rows
        counts = Counter(row["basis"] for row in rows)
        return rows, {ground: counts[ground] for ground in GROUNDS}


def matching(rows: Sequence[Block], wanted: Wanted, names: Mapping[str, str]) -> list[Block]:
    """By subject, note, cause or accuser. An address also finds the ranges that hold it."""
    span = span_named(wanted.text)

    def matches(row: Block) -> bool:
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

    rows = [row for row in rows if wanted.only in (None, row["basis"])]
    return list(filter(matches, rows)) if wanted.text else rows


def block_of(ruling: Ruling) -> Block:
    return Block(
        subject=ruling.subject,
        basis=ruling.basis or ruling.listed or "subscription",
        accusers=ruling.accusers,
        note=ruling.subscription or "",
        until=ruling.until,
    )


def _by_ratings(rulings: Sequence[Ruling]) -> list[Block]:
    """A /64 with an address cut out of it comes in many ranges, and is one row all the same."""
    rulings = [ruling for ruling in rulings if ruling.accusers]
    cut = {host_name(one.subject) for one in rulings if not names_a_host(one.subject)}
    rows = {}
    for ruling in rulings:
        host = host_name(ruling.subject)
        row = block_of(ruling)
        row["subject"] = host if host in cut else ruling.subject
        rows[row["subject"]] = row
    return sorted(rows.values(), key=lambda row: -max(one.at for one in row["accusers"]))


def _denied(entry: Entry) -> Block:
    return Block(
        subject=entry.target, basis=DENY, accusers=(), note=entry.note, until=entry.expires
    )


def _begins(rater: str, text: str) -> bool:
    """Fewer digits could be those of an address."""
    return len(text) >= 8 and rater.startswith(text.lower())


def _overlaps(span: Span | None, subject: str) -> bool:
    if span is None or not (other := span_named(subject)):
        return False
    return span.version == other.version and span.first <= other.last and other.first <= span.last
