"""Weighs ratings in the ways that do not depend on who asks."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from protocols.models.evidence import in_order
from protocols.models.vantage import constants as c
from protocols.records.history import History
from protocols.records.history_set import HistorySet
from protocols.records.ratings import POSITIVE

Dated = tuple[float, float, float]  # a time, a good weight and a bad weight


class Vote(NamedTuple):
    """A Vote sums up one rater's ratings of one subject: two weights, and the latest of each."""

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

    def mean(self, prior: float, strength: float = c.PRIOR_WEIGHT) -> float:
        """Returns the Beta mean. Good weight can only raise it, and bad weight only lower it."""
        return (self.good + strength * prior) / (self.total + strength)


def vote_of(history: History, capped: bool = True) -> Vote:
    """Weighs a history. If it is `capped`, it weighs at most 1 however long it is."""
    if history.ratings == 1 and abs(history.score - POSITIVE) >= c.CLEAR_MARGIN and capped:
        return Vote(history.good, 1 - history.good, history.last, history.last)  # the usual case
    good = bad = good_at = bad_at = 0.0
    for _, end, ratings, goods, total in history.frames:
        distance = abs(total / ratings - POSITIVE)
        if 0 < goods < ratings:
            clarity = 1.0
        elif not capped:  # it can outweigh everyone, so only 0 and 1 have full weight
            clarity = 2 * distance
        else:
            clarity = min(c.NEUTRAL_WEIGHT + (distance / c.CLEAR_MARGIN) ** 2, 1.0)
        kept = (1 - clarity * (1 - c.RATING_DECAY)) ** ratings
        added = (1 - kept) / (1 - c.RATING_DECAY)
        good = kept * good + added * (goods / ratings)
        bad = kept * bad + added * (1 - goods / ratings)
        good_at = end if goods else good_at
        bad_at = end if goods < ratings else bad_at
    scale = max(good + bad, 1.0) if capped else 1.0
    return Vote(good / scale, bad / scale, good_at, bad_at)


def votes_of(histories: HistorySet) -> dict[str, Vote]:
    def compute() -> dict[str, Vote]:
        votes = histories.derive_each(vote_of, lambda _, history: vote_of(history))
        return dict(zip(histories, votes, strict=True))

    return histories.derive(votes_of, compute)


def newest_first(histories: HistorySet) -> list[str]:
    def compute() -> list[str]:
        rows = in_order([(held.last, name) for name, held in histories.items()], reverse=True)
        return [name for _, name in rows]

    return histories.derive(newest_first, compute)


def by_recency(votes: Mapping[str, Vote], shares: Mapping[str, float]) -> list[Dated]:
    """Discounts each vote that has a share by all the newer ones. Equal times count alike."""
    dated = []
    for name, share in shares.items():
        good, bad, good_at, bad_at = votes[name]
        if good:
            dated.append((good_at, share * good, 0.0))
        if bad:
            dated.append((bad_at, 0.0, share * bad))
    discounted = []
    newer = 0.0
    decay = c.RATER_DECAY
    for at, moment in groupby(in_order(dated, reverse=True), key=itemgetter(0)):
        good = bad = 0.0
        for one in moment:
            good += one[1]
            bad += one[2]
        older = min(newer + good + bad, c.MAX_VOTES)
        if older > newer:
            share = (decay**newer - decay**older) / (1 - decay) / (good + bad)
            discounted.append((at, share * good, share * bad))
        if older == c.MAX_VOTES:
            break
        newer = older
    return discounted


def weigh(dated: Iterable[Dated], now: float) -> Weight:
    """Adds up what is left of the weights at their age."""
    all_good = all_bad = 0.0
    for at, good, bad in dated:
        share = freshness(at, now)
        all_good += share * good
        all_bad += share * bad
    return Weight(all_good, all_bad)


def first_hand(histories: list[History], now: float) -> Weight:
    """Weighs the histories of the viewer or of pinned raters, in which every rating counts."""
    votes = [vote_of(history, capped=False) for history in histories]
    goods = [(vote.good_at, vote.good, 0.0) for vote in votes]
    return weigh(goods + [(vote.bad_at, 0.0, vote.bad) for vote in votes], now)


def freshness(at: float, now: float) -> float:
    return c.MIN_FRESHNESS + (1 - c.MIN_FRESHNESS) / (1 + max(now - at, 0.0) / c.HALF_AGE)
