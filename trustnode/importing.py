"""Publishing a user's own past ratings, each once however often it is imported."""

from collections import Counter
from collections.abc import Iterable, Sequence
from hashlib import blake2b
from typing import Any

import msgpack

from overlay.peer import Peer
from protocols.errors import InvalidInput
from protocols.limits import CLOCK_AHEAD
from protocols.ratings import DEFAULT_CONTEXT, canonical_subject, make_rating, number
from trustnode.ratings_file import Row
from trustnode.ratings_file.block_lists import NO_RATING, is_list_line


def own_entries(rows: Sequence[Row], rater: str | None, now: float) -> list[dict[str, Any]]:
    """A file's rows as the API takes them. Equal rows are numbered, so that each counts."""
    raters = {row.rater for row in rows}
    if rater is not None:
        rater = canonical_subject(rater, "rater")
        if rater not in raters:
            raise InvalidInput(f"no row of the file has the rater {rater!r}")
        rows = [row for row in rows if row.rater == rater]
    elif len(raters) > 1:
        raise InvalidInput(
            f"the file has {len(raters)} raters, and a node signs only your own ratings; "
            "say which is you with --rater NAME"
        )
    seen: Counter[object] = Counter()
    entries = []
    for row in rows:
        if row.at is not None and row.at > now + CLOCK_AHEAD:
            raise InvalidInput(f"line {row.line} is dated in the future; nothing was imported")
        entry = {"subject": row.subject, "context": row.context, "score": row.score, "at": row.at}
        content = tuple(entry.values())
        entries.append(entry | {"occurrence": seen[content]})
        seen[content] += 1
    return entries


async def import_entries(
    peer: Peer, entries: Iterable[dict[str, Any]], dry_run: bool = False
) -> dict[str, int]:
    """Record all of them or none. The outbox delivers them."""
    await peer.dating.check()
    me, now = peer.dht.identity.name, peer.dht.host.time()
    marked, own = [], 0
    for entry in entries:
        subject = canonical_subject(entry["subject"])
        if subject == me:
            own += 1
            continue
        if is_list_line(subject):
            raise InvalidInput(f"{subject!r} {NO_RATING}")
        at, context = entry.get("at"), entry.get("context", DEFAULT_CONTEXT)
        rating = make_rating(me, subject, entry["score"], context, now if at is None else at)
        peer.outbox.check_date(rating.at)
        occurrence = number("occurrence", entry.get("occurrence", 0), 0)
        # Stores keep these fingerprints, so they are of the subject as the file spells it.
        content = [subject, *rating[1:3], None if at is None else rating.at, occurrence]
        mark = blake2b(msgpack.packb(content), digest_size=16).digest()
        marked.append((mark, rating, now if at is None else 0.0))
    fresh = peer.journal.record_once(marked, dry_run)
    if not dry_run:
        await peer.dht.host.offload(peer.database.sync)
        peer.outbox.wake()
    return {"imported": fresh, "known": len(marked) - fresh, "self_ratings": own}
