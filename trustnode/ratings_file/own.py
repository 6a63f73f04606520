"""Makes a file of the user's own ratings ready to import."""

from collections import Counter
from collections.abc import Sequence
from typing import Annotated, NotRequired, TypedDict

from protocols.errors import InvalidInput
from protocols.limits import CLOCK_AHEAD
from protocols.records.ratings import canonical_subject
from trustnode.fields import Cause, Context, Share, Subject, Time, about
from trustnode.ratings_file.reader import Row


class PastRating(TypedDict):
    subject: Subject
    score: Share
    context: NotRequired[Context]
    at: NotRequired[Time]
    occurrence: NotRequired[Annotated[float, about("Tells equal ratings apart", default=0)]]
    cause: NotRequired[Cause]
    lasting: NotRequired[bool]
    private: NotRequired[bool]
    exported: NotRequired[Annotated[bool, about("Skip it if this node has the same rating")]]


def own_entries(rows: Sequence[Row], rater: str | None, now: float) -> list[PastRating]:
    """Returns a file's rows as the API takes them. Equal rows are numbered, so that each counts."""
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
        content = row.subject, row.context, row.score, row.at
        entry = PastRating(subject=row.subject, context=row.context, score=row.score)
        if row.at is not None:
            entry["at"] = row.at
        if row.extras:
            cause, lasting, private = row.extras
            entry |= {"lasting": lasting, "private": private, "exported": True}
            if cause:
                entry["cause"] = cause
        entries.append(entry | {"occurrence": seen[content]})
        seen[content] += 1
    return entries
