"""Checks raters, and the crowd as a whole, on subjects whose conduct the viewer knows.

The viewer knows those that it dealt with and, second-hand, those that its friends did. A friend is
a pinned rater or a peer that served it well, so nobody becomes one by its own ratings.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence, Set
from itertools import islice
from math import fsum
from operator import itemgetter
from typing import NamedTuple

from protocols.models.vantage import constants as c
from protocols.models.vantage.weights import Vote, newest_first, vote_of, votes_of
from protocols.records.history import History
from protocols.records.history_set import HistorySet

FriendVotes = tuple[float, dict[str, Vote]]  # a friend's weight, and its votes by subject


class KnownSubject(NamedTuple):
    truth: float  # above 0 if the subject is good, below if bad; its size is the subject's weight
    credit: float  # what a right vote earns
    votes: dict[str, Vote]
    good: float  # the weight of all votes but the viewer's
    bad: float


def known_subject(
    truth: float, about: HistorySet, viewer: str, most_credit: float = 1.0
) -> KnownSubject:
    """A bad subject earns no more credit than a good one: calling everyone bad must not pay."""
    votes, good, bad = about.derive(_totals, lambda: _totals(votes_of(about.said)))
    if mine := votes.get(viewer):
        good -= mine.good
        bad -= mine.bad
    return KnownSubject(truth, min(abs(truth), most_credit), votes, good, bad)


def _totals(votes: dict[str, Vote]) -> tuple[dict[str, Vote], float, float]:
    return votes, fsum([v.good for v in votes.values()]), fsum([v.bad for v in votes.values()])


def right_and_wrong(known: Iterable[KnownSubject], raters: Set[str]) -> dict[str, list[float]]:
    """Returns the weight that each of these raters has right, and wrong, if it rated any."""
    found = defaultdict[str, list[float]](lambda: [0.0, 0.0])
    for truth, credit, votes, _, _ in known:
        weight = abs(truth)
        right, wrong = (0, 1) if truth > 0 else (1, 0)  # places in a Vote
        for rater in votes.keys() & raters:
            record = found[rater]
            record[0] += credit * votes[rater][right]
            record[1] += weight * votes[rater][wrong]
    return found


def credibility(right: float, wrong: float) -> float:
    """Returns the share of its weight that a friend keeps: serving well does not excuse lying."""
    return min(max(1 + (right - c.ERROR_COST * wrong) / c.BAD_DEALING, 0.0), 1.0)


def faith_in_crowd(known: Iterable[KnownSubject], viewer: str) -> float:
    """Returns 1 while strangers are right about the known subjects on the whole, and 0 if not.

    A narrow majority for the wrong verdict is mostly noise, so misses count by their square.
    """
    right = 0.0
    misses: list[tuple[float, KnownSubject]] = []
    for subject in known:
        truth, credit, _, good, bad = subject
        margin = (good - bad if truth > 0 else bad - good) / (good + bad + 1)
        if margin < 0:
            misses.append((abs(truth) * margin**2, subject))
        elif credit:
            right += abs(truth) * margin
    if excusable := [miss for miss in misses if miss[1].credit]:
        misses.remove(max(excusable, key=itemgetter(0)))  # even an honest peer fails now and then
    doubt = c.ERROR_COST * sum(size for size, _ in misses) - right
    if doubt <= 0:
        return 1.0
    dissenters: set[str] = set()
    for _, (truth, _, votes, _, _) in misses:
        wrong = (r for r, one in votes.items() if truth * (one.good - one.bad) < 0 and r != viewer)
        dissenters.update(islice(wrong, c.DISSENTERS + 1))
    return 1 - max(min(doubt, (len(dissenters) - 1) / c.DISSENTERS, 1.0), 0.0)


def service(history: History) -> float:
    """Returns how well a subject has served the viewer, from 0 to 1."""
    good, bad, _, _ = vote_of(history)
    return good if good >= bad else 0.0


def latest_votes(by: HistorySet) -> dict[str, Vote]:
    def compute() -> dict[str, Vote]:
        return {name: vote_of(by[name]) for name in newest_first(by)[: c.FRIEND_SUBJECTS]}

    return by.derive(latest_votes, compute)


def verdicts(friends: Sequence[FriendVotes], among: Set[str] | None = None) -> dict[str, float]:
    """Returns what the friends together say of each subject, from -1 to 1."""
    leans: dict[str, float] = {}
    totals: dict[str, float] = {}
    for weight, votes in friends:
        for name in votes if among is None else votes.keys() & among:
            good, bad, _, _ = votes[name]
            leans[name] = leans.get(name, 0.0) + weight * (good - bad)
            totals[name] = totals.get(name, 1.0) + weight * (good + bad)
    return {name: lean / totals[name] for name, lean in leans.items()}


def second_hand(friends: Sequence[FriendVotes], most: int, without: Set[str]) -> dict[str, float]:
    """Returns the worst and the best subjects that the friends know, each with its `truth`."""
    said = verdicts(friends) if most else {}
    worst_first = sorted([name for name in said if name not in without], key=said.__getitem__)
    names = [name for name in worst_first[: most // 2] if said[name] < 0]
    names += [name for name in worst_first[::-1][: most - len(names)] if said[name] > 0]
    return {name: c.SECOND_HAND * said[name] for name in names}
