"""Publishing a user's own past ratings, each once however often it is imported."""

from collections.abc import Iterable
from hashlib import blake2b
from typing import TypedDict

import msgpack

from overlay.rater.outbox import Outbox
from overlay.store.journal import Import
from protocols.errors import InvalidInput
from protocols.records.ratings import DEFAULT_CONTEXT, canonical_subject, make_rating, number
from trustnode.fields import Count
from trustnode.ratings_file.block_lists import NO_RATING, is_list_line
from trustnode.ratings_file.own import PastRating


class Imported(TypedDict):
    imported: Count
    known: Count
    self_ratings: Count


async def import_entries(
    me: str, now: float, outbox: Outbox, entries: Iterable[PastRating], dry_run: bool
) -> Imported:
    """Record all of them or none. The outbox delivers them."""
    marked = []
    own = 0
    for entry in entries:
        subject = canonical_subject(entry["subject"])
        if subject == me:
            own += 1
            continue
        if is_list_line(subject):
            raise InvalidInput(f"{subject!r} {NO_RATING}")
        at = entry.get("at")
        context = entry.get("context", DEFAULT_CONTEXT)
        remark = entry.get("cause"), entry.get("lasting", False)
        when = now if at is None else at
        rating = make_rating(me, subject, entry["score"], context, when, None, 0.0, *remark)
        private = entry.get("private", False) and rating.good
        outbox.check_date(rating.at)
        occurrence = number("occurrence", entry.get("occurrence", 0), 0)
        # Stores keep these fingerprints, so they are of the subject as the file spells it.
        content = [subject, *rating[1:3], None if at is None else rating.at, occurrence]
        mark = blake2b(msgpack.packb(content), digest_size=16).digest()
        twins = int(occurrence) if entry.get("exported") else None
        marked.append(Import(mark, rating, now if at is None else 0.0, private, twins))
    fresh = await outbox.record_once(marked, dry_run)
    return {"imported": fresh, "known": len(marked) - fresh, "self_ratings": own}
