"""Lists who is blocked: a row for each deny entry, and each host or range that ratings block.

Subscribed lists are left out, since they may have half a million entries.
"""

from collections import Counter
from collections.abc import Mapping
from operator import attrgetter
from typing import Literal, NamedTuple, get_args

from overlay.pacing import paced
from protocols.addresses import Span, span_named
from trustnode.blocklists.block_list import BlockList, CompactRuling
from trustnode.blocklists.lists import DENY, ListEntry
from trustnode.node.unblocking import Block, block_of

Ground = Literal["own", "pinned", "vouched", "deny"]
BlockRow = CompactRuling | ListEntry  # there may be very many, so only those shown become Blocks


class BlockTable(NamedTuple):
    made_from: object
    rows: list[BlockRow]  # the latest accusation first, and then the deny list
    counts: dict[str, int]  # by ground
    stale: bool
    unknown: bool


def block_table(blocks: BlockList, entries: list[ListEntry], last: BlockTable | None) -> BlockTable:
    """Takes the rows of the `last` table if nothing has changed. Call it on a thread."""
    made_from = blocks.edition, entries
    if last and last.made_from == made_from:
        return last._replace(stale=blocks.stale, unknown=blocks.unknown)
    rated = sorted(blocks.by_ratings(), key=attrgetter("at"), reverse=True)
    rows: list[BlockRow] = [*rated, *(entry for entry in entries if entry.list == DENY)]
    found = Counter(map(_ground, rows))
    counts = {ground: found[ground] for ground in get_args(Ground)}
    return BlockTable(made_from, rows, counts, blocks.stale, blocks.unknown)


def matching(
    table: BlockTable, text: str, only: Ground | None, names: Mapping[str, str]
) -> list[BlockRow]:
    """Finds `text` in subjects, notes, causes and accusers. An address finds its ranges too."""
    span = span_named(text)

    def matches(row: BlockRow) -> bool:
        block = in_full(row)
        texts: list[str | None] = [block["subject"], block["note"]]
        for one in block["accusers"]:
            if len(text) >= 8 and one.rater.startswith(text.lower()):  # less may be an address
                return True
            texts += [one.cause, names.get(one.rater), names.get(one.through or "")]
        return contains(text, *texts) or _overlaps(span, block["subject"])

    rows = (row for row in paced(table.rows) if only in (None, _ground(row)))
    return [row for row in rows if not text or matches(row)]


def contains(wanted: str, *texts: str | None) -> bool:
    return wanted.casefold() in "\n".join(filter(None, texts)).casefold()


def in_full(row: BlockRow) -> Block:
    if isinstance(row, CompactRuling):
        return block_of(row.ruling())
    return Block(
        subject=row.target, basis=DENY, accusers=(), note=row.note, until=row.expires, hosts=()
    )


def _ground(row: BlockRow) -> str | None:
    return row.template.basis if isinstance(row, CompactRuling) else DENY


def _overlaps(span: Span | None, subject: str) -> bool:
    if span is None or not (other := span_named(subject)):
        return False
    return span.version == other.version and span.first <= other.last and other.first <= span.last
