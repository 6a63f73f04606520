"""Lists who is blocked: a row for each deny entry, and each host or range that ratings block.

Subscribed lists are left out, since they may have half a million entries.
"""

from collections import Counter
from collections.abc import Mapping
from operator import attrgetter
from typing import Literal, NamedTuple, get_args

from overlay.pacing import paced
from protocols.drain.evidence import Evidence
from trustnode.api.overview.searching import Sought
from trustnode.blocklists.block_list import BlockList, CompactRuling
from trustnode.blocklists.lists import DENY, ListEntry
from trustnode.node.evidence.archive import Archive
from trustnode.node.unblocking import Block, block_of

Ground = Literal["own", "pinned", "vouched", "deny"]
BlockRow = CompactRuling | ListEntry  # there may be very many, so only those shown become Blocks


class BlockTable(NamedTuple):
    made_from: object
    rows: list[BlockRow]  # the latest accusation or pause first, and then the rest of the deny list
    counts: dict[str, int]  # by ground
    stale: bool
    unknown: bool


def block_table(
    blocks: BlockList, entries: list[ListEntry], pauses: list[Evidence], last: BlockTable | None
) -> BlockTable:
    """Takes the rows of the `last` table if nothing has changed. Call it on a thread."""
    made_from = blocks.edition, entries
    if last and last.made_from == made_from:
        return last._replace(stale=blocks.stale, unknown=blocks.unknown)
    paused_at = {one.subject: one.at for one in sorted(pauses, key=attrgetter("at"))}

    def began(row: BlockRow) -> float:
        if isinstance(row, CompactRuling):
            return row.at
        return paused_at.get(row.target, 0) if row.expires else 0

    rows: list[BlockRow] = [*blocks.by_ratings(), *(one for one in entries if one.list == DENY)]
    rows.sort(key=began, reverse=True)
    found = Counter(map(_ground, rows))
    counts = {ground: found[ground] for ground in get_args(Ground)}
    return BlockTable(made_from, rows, counts, blocks.stale, blocks.unknown)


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
