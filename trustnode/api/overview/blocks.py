"""Lists who is blocked: a row for each deny entry, and each host or range that ratings block.

Subscribed lists are left out, since they may have half a million entries.
"""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Mapping
from operator import attrgetter
from typing import Literal, NamedTuple, get_args

from overlay.pacing import paced
from protocols.addresses import Span
from protocols.bans.subjects import range_of, span_of_range
from protocols.drain.evidence import Evidence
from trustnode.api.overview.searching import Sought
from trustnode.blocklists.block_list import BlockList, CompactRuling
from trustnode.blocklists.lists import DENY, ListEntry
from trustnode.node.evidence.archive import Archive
from trustnode.node.unblocking import Block, block_of

Ground = Literal["own", "pinned", "vouched", "deny"]
BlockRow = CompactRuling | ListEntry  # there may be very many, so only those shown become Blocks


class _RatedRows(NamedTuple):
    blocks: BlockList  # from which they were made
    rows: list[CompactRuling]  # the latest accusation first
    counts: Counter[str | None]


class BlockTable(NamedTuple):
    rated: _RatedRows
    rows: list[BlockRow]  # the latest accusation or pause first, and then the rest of the deny list
    counts: dict[str, int]  # by ground
    stale: bool
    unknown: bool


def block_table(
    blocks: BlockList, entries: list[ListEntry], pauses: list[Evidence], last: BlockTable | None
) -> BlockTable:
    """Makes it from the `last` table and what has changed. Call it on a thread."""
    rated = _rated_rows(blocks, last.rated if last else None)
    paused_at = {one.subject: one.at for one in sorted(pauses, key=attrgetter("at"))}

    def began(row: BlockRow) -> float:
        if isinstance(row, CompactRuling):
            return row.at
        return paused_at.get(row.target, 0) if row.expires else 0

    denied = [one for one in entries if one.list == DENY]
    rows: list[BlockRow] = [*rated.rows]
    rows += [one for one in denied if not (one.expires and one.target in paused_at)]
    for pause in (one for one in denied if one.expires and one.target in paused_at):
        insort(rows, pause, key=lambda row: -began(row))
    counts = {ground: rated.counts[ground] for ground in get_args(Ground)} | {DENY: len(denied)}
    return BlockTable(rated, rows, counts, blocks.stale, blocks.unknown)


def _rated_rows(blocks: BlockList, last: _RatedRows | None) -> _RatedRows:
    if last is None or (windows := blocks.changes_since(last.blocks)) is None:
        rows = sorted(blocks.by_ratings(), key=_latest_first)
        return _RatedRows(blocks, rows, Counter(map(_ground, rows)))
    before, after = (
        {row for window in windows for row in one.by_ratings(_whole_ranges(window))}
        for one in (last.blocks, blocks)
    )
    rows, counts = last.rows.copy(), last.counts.copy()
    for row in paced(before - after):
        del rows[bisect_left(rows, _latest_first(row), key=_latest_first)]
        counts[_ground(row)] -= 1
    for row in paced(after - before):
        insort(rows, row, key=_latest_first)
        counts[_ground(row)] += 1
    return _RatedRows(blocks, rows, counts)


def _latest_first(row: CompactRuling) -> tuple[float, str]:
    return -row.at, row.subject


def _whole_ranges(window: Span) -> Span:
    """Widens the window, since a blocked range has one row for as long as any of it shows."""
    last = span_of_range(range_of(window._replace(first=window.last))).last
    return span_of_range(range_of(window))._replace(last=last)


def matching(
    table: BlockTable,
    text: str,
    only: Ground | None,
    names: Mapping[str, str],
    evidence: list[Evidence],
) -> list[BlockRow]:
    """Finds `text` in subjects, notes, causes, accusers and evidence."""
    sought = Sought(text)
    takers = {one.subject for one in paced(evidence) if text and sought.finds_evidence(one)}

    def matches(row: BlockRow) -> bool:
        block = in_full(row)
        texts: list[str | None] = [block["note"]]
        for one in block["accusers"]:
            if len(text) >= 8 and one.rater.startswith(text.lower()):  # less may be an address
                return True
            texts += [one.cause, names.get(one.rater), names.get(one.through or "")]
        is_taker = not takers.isdisjoint([block["subject"], *block["hosts"]])
        return is_taker or sought.finds(block["subject"], *texts)

    rows = (row for row in paced(table.rows) if only in (None, _ground(row)))
    return [row for row in rows if not text or matches(row)]


def evidence_behind(block: Block, archive: Archive) -> list[Evidence]:
    """Returns the pauses behind a deny entry, and the convictions behind any other block."""
    outcome = "paused" if block["basis"] == DENY else "convicted"
    found = archive.of([block["subject"], *block["hosts"]])
    return [evidence for evidence in found if evidence.outcome == outcome]


def in_full(row: BlockRow) -> Block:
    if isinstance(row, CompactRuling):
        return block_of(row.ruling())
    return Block(
        subject=row.target, basis=DENY, accusers=(), note=row.note, until=row.expires, hosts=()
    )


def _ground(row: BlockRow) -> str | None:
    return row.template.basis if isinstance(row, CompactRuling) else DENY
