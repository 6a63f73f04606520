"""The peers that served the viewer well, and those that served them well in turn.

Nobody enters by what they say, only by being rated good from inside, so a place costs real service.
"""

from collections.abc import Awaitable, Callable
from itertools import islice
from math import fsum
from typing import NamedTuple

from protocols.models.base import Experience
from protocols.models.vantage.digest import verdicts
from protocols.records.shelf import Shelf

HOPS = 3  # rounds of reads; a viewer with one good dealing needs them all to fill its circle
OPINIONS = 48  # of the viewer and of each friend, the newest that are used
DOUBT = 0.4  # ratings' worth of doubt about a peer that the viewer knows only through friends
MEMBER = 0.2  # the standing above which a peer is in the circle
OWN_WEIGHT = 2  # friends' ratings that one of the viewer's equals
USUAL = 0.9  # how often an honest rater agrees with the viewer
SHARPNESS = 6  # how fast credibility falls with less agreement than that
BURN = 2.0  # a bad dealing tests raters this much harder than a good one
FRESH = [0.3 + 1.2 * 0.75**k for k in range(OPINIONS)]  # and a recent one harder than an old one


def credibility(right: float, wrong: float) -> float:
    """1 for a rater with no record or a good one; 0.09 after one lie alone, and 0.02 after two."""
    return min((right + 2 * USUAL) / (right + wrong + 2) / USUAL, 1.0) ** SHARPNESS


class _Friend(NamedTuple):
    sponsor: str
    weight: float
    right: float  # of its verdicts on the viewer's own subjects
    wrong: float
    said: dict[str, float]


class Circle:
    """The viewer's *friends* are the members whose ratings it has read."""

    def __init__(self, viewer: str, me: Experience) -> None:
        self.viewer = viewer
        self.pinned = me.pinned - {viewer}
        self.own = verdicts(me.own)
        self.tests = {  # what each of the viewer's latest subjects weighs in judging raters
            name: fresh * (BURN if verdict < 0.5 else 1)
            for fresh, (name, verdict) in zip(FRESH, self.own.items(), strict=False)
        }
        self.friends: list[_Friend] = []
        # By subject: the friends' good and bad weight, how many rated it, and through whom
        self.good: dict[str, float] = {}
        self.bad: dict[str, float] = {}
        self.raters: dict[str, int] = {}
        self._sponsors: dict[str, str] = {}
        self._kept: dict[str, float] = {}  # by direct contact: what the review left of its weight

    async def gather(self, read: Callable[[list[str]], Awaitable[list[Shelf]]], most: int) -> None:
        """Read at most `most` raters: the pinned, the viewer's latest good providers, theirs."""
        served = (name for name, good in self.own.items() if good >= 0.5)
        layer = list(dict.fromkeys([*sorted(self.pinned), *islice(served, most)]))[:most]
        done = {self.viewer}
        for hop in range(HOPS):
            if hop:
                ranks = {name: self.standing(name) for name in self.good if name not in done}
                best = sorted(ranks, key=ranks.__getitem__, reverse=True)[: most + 1 - len(done)]
                layer = [name for name in best if ranks[name] > MEMBER]
            done.update(layer)
            standings = [self.standing(name) for name in layer]
            for name, standing, shelf in zip(layer, standings, await read(layer), strict=True):
                if shelf:
                    self._listen(name, standing, verdicts(shelf))
            if not layer or len(done) > most:
                break
        self._review()

    def _listen(self, friend: str, weight: float, said: dict[str, float]) -> None:
        both = said.keys() & self.tests.keys()
        wrong = fsum([self.tests[name] * abs(said[name] - self.own[name]) for name in both])
        right = fsum([self.tests[name] for name in both]) - wrong
        if friend not in self.pinned:
            weight *= credibility(right, wrong)
        good = self.good
        bad = self.bad
        raters = self.raters
        sponsor = self.sponsor(friend)
        self.friends.append(_Friend(sponsor, weight, right, wrong, said))
        for name, verdict in islice(said.items(), OPINIONS):
            raters[name] = raters.get(name, 0) + 1
            if verdict < 1:
                bad[name] = bad.get(name, 0.0) + weight * (1 - verdict)
            if verdict and name in good:
                good[name] += weight * verdict
            elif verdict:
                good[name] = weight * verdict
                self._sponsors[name] = sponsor

    def _review(self) -> None:
        """Judge each direct contact together with all whom it brought in, and by the others' word.

        A cheat that once served the viewer well would otherwise fill the circle with its gang.
        """
        branches: dict[str, list[float]] = {}
        for sponsor, _, right, wrong, said in self.friends:
            tally = branches.setdefault(sponsor, [0.0, 0.0])
            tally[0] += max(right - said.get(sponsor, 0.0) * self.tests.get(sponsor, 0.0), 0.0)
            tally[1] += wrong
        for sponsor, tally in branches.items():
            if sponsor not in self.pinned:
                good = self.good.get(sponsor, 0.0)
                bad = self.bad.get(sponsor, 0.0)
                self._kept[sponsor] = credibility(*tally) * credibility(good + OWN_WEIGHT, bad)
        for sponsor, weight, _, _, said in self.friends:
            if lost := weight * (1 - self._kept.get(sponsor, 1.0)):
                for name, verdict in islice(said.items(), OPINIONS):
                    if verdict:
                        self.good[name] = max(self.good[name] - lost * verdict, 0.0)
                    if verdict < 1:
                        self.bad[name] = max(self.bad[name] - lost * (1 - verdict), 0.0)

    def opinion(self, name: str) -> tuple[float, float]:
        """The good weight and the whole weight of what friends say of `name`."""
        good = self.good.get(name, 0.0)
        return good, good + self.bad.get(name, 0.0)

    def standing(self, name: str) -> float:
        """How firmly `name` belongs to the circle: at most 1, and below 0 if it is warned of."""
        if name in self.pinned:
            return 1.0
        if name in self.own:
            return self.own[name] * self._kept.get(name, 1.0) if self.own[name] >= 0.5 else -1.0
        good = self.good.get(name, 0.0)
        bad = self.bad.get(name, 0.0)
        return (good - bad) / (good + bad + DOUBT)

    def sponsor(self, member: str) -> str:
        """The viewer's direct contact through whom `member` came in."""
        return member if member in self.own or member in self.pinned else self._sponsors[member]
