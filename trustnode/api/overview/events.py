"""Lists the latest events, and counts them over time. Good ratings are only counted."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from heapq import nlargest
from operator import attrgetter
from typing import Annotated, Literal, NamedTuple, TypeVar

from msgspec import Struct

from overlay.store.rating_queries import RatingEvent, RatingQueries
from protocols.bans.friends import Friend
from protocols.drain.evidence import Evidence
from protocols.limits import CLOCK_AHEAD, HOUR
from protocols.records.opinions import Opinion
from protocols.records.ratings import BITTORRENT, RETRACTION, Topic
from trustnode.api.overview.watched import MAX_LATEST, Refusal
from trustnode.fields import Context, Count, PeerId, Subject, Time, about

T = TypeVar("T")

_STEPS = {"day": (24, 1), "week": (28, 6), "month": (30, 24)}  # how many, of how many hours


class ActivityEvent(Struct):
    kind: Literal["rated", "retracted", "accused", "paused", "refused", "would_refuse"]
    at: Time
    subject: Subject
    context: Context
    why: Annotated[str | None, about("A rating's cause, or the reason for a pause or a refusal")]
    rater: Annotated[PeerId | None, about("The friend who accused it")] = None
    times: Annotated[Count, about("How often it was refused lately")] = 1


class ActivityStep(Struct):
    start: Time
    end: Time
    own: Annotated[Count, about("Your bad ratings")]
    friends: Annotated[Count, about("Friends' accusations that stand")]
    refusals: Count


class UploadStep(Struct):
    start: Time
    end: Time
    honest: Annotated[Count, about("Bytes that no evidence has shown to be lost")]
    lost: Annotated[Count, about("Bytes that drainers took")]


class RatingCounts(NamedTuple):
    """RatingCounts counts the node's ratings, retracted ones too. It is replaced, never altered."""

    read: int  # the last row that it covers
    ratings: Counter[str]  # good, bad and retraction
    by_cause: Counter[str | None]  # the bad ones
    by_hour: Counter[int]  # the same, by hours since 1970
    latest: list[RatingEvent]  # bad ratings and retractions


def counted(ratings: RatingQueries, old: RatingCounts | None) -> RatingCounts:
    """Adds the ratings since the `old` counts. A watcher rates all day, so none is read twice."""
    old = old or RatingCounts(0, Counter(), Counter(), Counter(), [])
    last = ratings.last_row()
    if last <= old.read:
        return old
    latest = nlargest(MAX_LATEST, [*ratings.latest_events(old.read, last, MAX_LATEST), *old.latest])
    new = RatingCounts(last, old.ratings.copy(), old.by_cause.copy(), old.by_hour.copy(), latest)
    for good, cause, hour, count in ratings.counts(old.read, last):
        if good:
            new.ratings[RETRACTION if cause == RETRACTION else "good"] += count
        else:
            new.ratings["bad"] += count
            new.by_cause[cause] += count
            new.by_hour[hour] += count
    return new


def accusations_by(friends: Iterable[Friend]) -> Iterator[tuple[str, Topic, Opinion]]:
    """Yields the accusations that count, with their raters. Any thread may read them."""
    for friend in friends:
        for topic in friend.opinions.copy():
            if (opinion := friend.opinion_on(topic)) and opinion.accuses:
                yield friend.rater, topic, opinion


def own_events(counts: RatingCounts) -> Iterator[ActivityEvent]:
    for one in counts.latest:
        if one.cause == RETRACTION:
            yield ActivityEvent("retracted", one.at, one.subject, one.context, None)
        else:
            yield ActivityEvent("rated", one.at, one.subject, one.context, one.cause)


def friend_events(friends: Iterable[Friend], now: float) -> Iterator[ActivityEvent]:
    """Leaves out what is dated in the future, which would stay the newest for ever."""
    said = (
        (opinion.at, rater, topic, opinion.cause)
        for rater, topic, opinion in accusations_by(friends)
        if opinion.at <= now + CLOCK_AHEAD
    )
    for at, rater, (context, subject), cause in nlargest(MAX_LATEST, said):
        yield ActivityEvent("accused", at, subject, context, cause, rater)


def pause_events(*categories: list[Evidence]) -> Iterator[ActivityEvent]:
    """Gives each category its own share, so that a flood of paused hosts hides no range."""
    for pauses in categories:
        for one in nlargest(MAX_LATEST, pauses, key=attrgetter("at")):
            yield ActivityEvent("paused", one.at, one.subject, BITTORRENT, one.reason)


def refusal_events(refusals: list[Refusal]) -> Iterator[ActivityEvent]:
    for subject, reason, at, dry_run, times in reversed(refusals):
        kind: Literal["refused", "would_refuse"] = "would_refuse" if dry_run else "refused"
        yield ActivityEvent(kind, at, subject, BITTORRENT, reason, times=times)


def steps(
    kind: Callable[..., T], by_hour: Mapping[str, Counter[int]], span: str, zone: int, now: float
) -> list[T]:
    """Sums each source's counts. A day begins at midnight `zone` hours east of Greenwich."""
    count, hours = _STEPS[span]
    end = ((int(now // HOUR) + zone) // hours + 1) * hours - zone

    def step(first: int) -> T:
        within = range(first, first + hours)
        sums = {source: sum(counts[hour] for hour in within) for source, counts in by_hour.items()}
        return kind(start=within.start * HOUR, end=within.stop * HOUR, **sums)

    return [step(first) for first in range(end - count * hours, end, hours)]
