"""What ratings weigh, whoever asks. What is derived from a shelf is kept until it changes."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from protocols.models.sorting import in_order
from protocols.models.vantage.constants import FADE, FAINT, FIRM, HALF_AGE, HEARD, LASTING, OLDER
from protocols.records.history import History
from protocols.records.ratings import POSITIVE
from protocols.records.shelf import Shelf

Mark = tuple[float, float, float]  # a time, a good weight and a bad weight


class Voice(NamedTuple):
    """One rater's ratings of one subject: their good and bad weight, and the latest of each."""

    good: float
    bad: float
    good_at: float
    bad_at: float


class Weight(NamedTuple):
    good: float
    bad: float

    @property
    def total(self) -> float:
        return self.good + self.bad

    def mean(self, prior: float, strength: float) -> float:
        """The Beta mean. More good weight can only raise it, and more bad weight only lower it."""
        return (self.good + strength * prior) / (self.total + strength)


def voice_of(history: History, first_hand: bool = False) -> Voice:
    """A rater has one voice however often it rates, unless its word is first-hand."""
    if history.ratings == 1 and abs(history.score - POSITIVE) >= FIRM and not first_hand:
        return Voice(history.good, 1 - history.good, history.last, history.last)  # most are
    good = bad = good_at = bad_at = 0.0
    for _, end, ratings, goods, total in history.frames:
        distance = abs(total / ratings - POSITIVE)
        if 0 < goods < ratings:
            firmness = 1.0
        elif first_hand:  # it can outweigh everyone, so only 0 and 1 are firm
            firmness = 2 * distance
        else:
            firmness = min(FAINT + (distance / FIRM) ** 2, 1.0)
        kept = (1 - firmness * (1 - OLDER)) ** ratings
        added = (1 - kept) / (1 - OLDER)
        good = kept * good + added * (goods / ratings)
        bad = kept * bad + added * (1 - goods / ratings)
        good_at = end if goods else good_at
        bad_at = end if goods < ratings else bad_at
    scale = 1.0 if first_hand else max(good + bad, 1.0)
    return Voice(good / scale, bad / scale, good_at, bad_at)


def voices_of(shelf: Shelf) -> dict[str, Voice]:
    def compute() -> dict[str, Voice]:
        voices = shelf.derive_each(voice_of, lambda _, history: voice_of(history))
        return dict(zip(shelf, voices, strict=True))

    return shelf.derive(voices_of, compute)


def newest_first(shelf: Shelf) -> list[str]:
    def compute() -> list[str]:
        rows = in_order([(history.last, name) for name, history in shelf.items()], reverse=True)
        return [name for _, name in rows]

    return shelf.derive(newest_first, compute)


def faded(voices: Mapping[str, Voice], shares: Mapping[str, float]) -> list[Mark]:
    """The voices that have a share, each faded by all that are newer. Equal times fade alike."""
    marks = []
    for name, share in shares.items():
        good, bad, good_at, bad_at = voices[name]
        if good:
            marks.append((good_at, share * good, 0.0))
        if bad:
            marks.append((bad_at, 0.0, share * bad))
    heard = []
    newer = 0.0
    for at, moment in groupby(in_order(marks, reverse=True), key=itemgetter(0)):
        good = bad = 0.0
        for mark in moment:
            good += mark[1]
            bad += mark[2]
        older = min(newer + good + bad, HEARD)
        if older > newer:
            share = (FADE**newer - FADE**older) / (1 - FADE) / (good + bad)
            heard.append((at, share * good, share * bad))
        if older == HEARD:
            break
        newer = older
    return heard


def weigh(marks: Iterable[Mark], now: float) -> Weight:
    """What is left of the marks at their age."""
    all_good = all_bad = 0.0
    for at, good, bad in marks:
        share = freshness(at, now)
        all_good += share * good
        all_bad += share * bad
    return Weight(all_good, all_bad)


def freshness(at: float, now: float) -> float:
    return LASTING + (1 - LASTING) / (1 + max(now - at, 0.0) / HALF_AGE)
