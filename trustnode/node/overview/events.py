"""What happened lately, and how much of it over time. Good ratings are too many to tell."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from heapq import nlargest
from operator import itemgetter
from typing import Annotated, Literal, TypedDict

from overlay.store.log import Said
from protocols.addresses import rated_as
from protocols.bans.web import Friend
from protocols.limits import CLOCK_AHEAD, HOUR
from protocols.records.ratings import BITTORRENT, RETRACTION, Topic
from protocols.records.words import Word
from trustnode.fields import Cause, Context, Count, PeerId, Subject, Time, about
from trustnode.node.overview.paging import Wanted
from trustnode.node.overview.tally import MAX_LATEST
from trustnode.node.refusals import Refusal

SOURCES = ("own", "friends", "refusals")
STEPS = {"day": (24, 1), "week": (28, 6), "month": (30, 24)}  # how many, of how many hours


class Event(TypedDict):
    kind: Annotated[
        Literal["rated", "retracted", "accused", "refused", "would_refuse"], about(type="string")
    ]
    at: Time
    subject: Subject
    context: Context
    rater: Annotated[PeerId | None, about("The friend who accused it")]
    why: Annotated[Cause | str | None, about("A rating's cause, or a refusal's reason")]
    times: Annotated[Count, about("How often it was refused lately")]


class Period(TypedDict):
    start: Time
    end: Time
    own: Annotated[Count, about("Your bad ratings")]
    friends: Annotated[Count, about("Friends' accusations that stand")]
    refusals: Count


def events(
    own: list[Said], web: Iterable[Friend], refusals: list[Refusal], wanted: Wanted, now: float
) -> list[Event]:
    """Newest first. Each source has its own share, so that none crowds the others out."""
    sources = {
        "own": map(_own, own),
        "friends": _accusations(web, now),
        "refusals": map(_refusal, reversed(refusals)),
    }
    found = [event for name in SOURCES if wanted.only in (None, name) for event in sources[name]]
    return sorted(found, key=itemgetter("at"), reverse=True)


def steps(
    own: Mapping[int, int],
    web: Iterable[Friend],
    refusals: Mapping[int, int],
    span: str,
    zone: int,
    now: float,
) -> list[Period]:
    """Oldest first, up to now. A day begins at midnight `zone` hours east of Greenwich."""
    count, hours = STEPS[span]
    end = ((int(now // HOUR) + zone) // hours + 1) * hours - zone
    friends = Counter(word.at // int(HOUR) for _, _, word in accusations_in(web))

    def step(first: int) -> Period:
        def total(by_hour: Mapping[int, int]) -> int:
            return sum(by_hour.get(hour, 0) for hour in range(first, first + hours))

        return Period(
            start=first * HOUR,
            end=(first + hours) * HOUR,
            own=total(own),
            friends=total(friends),
            refusals=total(refusals),
        )

    return [step(first) for first in range(end - count * hours, end, hours)]


def accusations_in(web: Iterable[Friend]) -> Iterator[tuple[str, Topic, Word]]:
    """Those that count, with their raters. Any thread may read them."""
    for friend in web:
        for topic in friend.words.copy():
            if (word := friend.word_on(topic)) and word.accuses:
                yield friend.rater, topic, word


def _own(said: Said) -> Event:
    retracted = said.cause == RETRACTION
    return Event(
        kind="retracted" if retracted else "rated",
        at=said.at,
        subject=rated_as(said.subject),
        context=said.context,
        rater=None,
        why=None if retracted else said.cause,
        times=1,
    )


def _accusations(web: Iterable[Friend], now: float) -> Iterator[Event]:
    """One that is dated in the future would stay the newest for ever."""
    said = (
        (word.at, rater, topic, word.cause)
        for rater, topic, word in accusations_in(web)
        if word.at <= now + CLOCK_AHEAD
    )
    for at, rater, (context, subject), cause in nlargest(MAX_LATEST, said):
        yield Event(
            kind="accused", at=at, subject=subject, context=context, rater=rater, why=cause, times=1
        )


def _refusal(refusal: Refusal) -> Event:
    return Event(
        kind="would_refuse" if refusal.dry_run else "refused",
        at=refusal.at,
        subject=refusal.subject,
        context=BITTORRENT,
        rater=None,
        why=refusal.reason,
        times=refusal.times,
    )
