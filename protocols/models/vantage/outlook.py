"""What the viewer's own position says about raters, the crowd and unknown subjects.

All of it follows from the viewer alone, so one outlook serves every query until a shelf changes.
"""

from collections.abc import Iterable
from itertools import islice
from math import copysign, fsum
from operator import sub
from typing import Any, NamedTuple

from protocols.models.base import View
from protocols.models.vantage.circle import FRESH, MEMBER, OWN_WEIGHT, Circle, credibility
from protocols.models.vantage.digest import Crowd, crowd_of
from protocols.models.vantage.faith import Trial, judge, loyalty
from protocols.records.shelf import Kind, Shelf

OWN_SHARE = 0.75  # of the anchors, the most that are the viewer's own subjects
FLOOR = 0.5  # the least that is left of an own anchor's weight when friends dispute it
BORROWED = 0.5  # what a borrowed anchor says about the crowd, beside one of the viewer's own
HEARSAY = 5.0  # the most that the friends' one-off subjects weigh in the prior
RECENT = 4  # the viewer's latest subjects, on which its circle is tried
CALM = 10  # verdicts, none of them odd, that the measure of noise starts from


class Anchor(NamedTuple):
    """A subject on which the viewer can check what raters say."""

    truth: float  # above 0 if good, below if bad; its size is the anchor's weight
    crowd: Crowd

    def mark(self, raters: Iterable[str], tallies: dict[str, list[float]]) -> None:
        """Add the weight that each of these, who rated it, has right and wrong."""
        weight = abs(self.truth)
        good = self.truth > 0
        said = self.crowd.said
        credit = weight if good else min(weight, 1.0)  # calling everyone bad must not pay
        for rater in raters:
            tally = tallies[rater]
            right = said[rater] if good else 1 - said[rater]
            tally[0] += credit * right
            tally[1] += weight * (1 - right)


class Outlook:
    def __init__(
        self, circle: Circle, own: Shelf, anchors: dict[str, Anchor], prior: float
    ) -> None:
        self.circle = circle
        self.anchors = anchors
        self._agreement: dict[str, list[float]] = {}
        latest = [name for name in islice(circle.own, RECENT) if name in anchors]
        self.loyalty = loyalty(self._trial_of_circle(name, own) for name in latest)
        if self.loyalty < 0:  # the borrowed anchors are only its word
            self.anchors = anchors = {name: anchors[name] for name in anchors if name in own}
            self._agreement.clear()
        self.faith, self.suspicion = judge(self._trial(name, own) for name in anchors)
        self.odd = sum(anchor.crowd.odd for anchor in anchors.values())
        self.triples = sum(anchor.crowd.triples for anchor in anchors.values()) + CALM
        others = {name: self._others(name) for name in anchors if name in own}
        self.prior = self._learn_prior(prior, others)
        self.success = (sum(circle.own[name] for name in others) + 0.5) / (len(others) + 0.5)
        self.dealings = [  # newest first: when, how it went, and what others foretold
            (own[name].last, circle.own[name], (good + self.prior) / (raters + 1))
            for name, (good, raters) in others.items()
        ]
        self.juries: dict[int, Any] = {}  # by the stamp of a subject's shelf

    def agreement(self, raters: Iterable[str]) -> dict[str, list[float]]:
        """For at least these raters, the weight of anchors they got right, and wrong."""
        known = self._agreement
        new = {rater for rater in raters if rater not in known}
        known.update({rater: [0.0, 0.0] for rater in new})
        for anchor in self.anchors.values() if new else ():
            anchor.mark(anchor.crowd.said.keys() & new, known)
        return known

    def _trial_of_circle(self, name: str, own: Shelf) -> Trial:
        """What members have said of an anchor since the viewer dealt with it.

        Older praise of a cheat may have been true. Each member weighs what the other anchors make
        of it, or this one would silence its own liars.
        """
        circle = self.circle
        truth, crowd = self.anchors[name]
        standings = {rater: circle.standing(rater) for rater in crowd.since(own[name].last)}
        members = [r for r in standings if standings[r] > MEMBER and r != circle.viewer]
        overall = self.agreement(members)
        here = {rater: [0.0, 0.0] for rater in members}
        self.anchors[name].mark(members, here)
        good = raters = 0.0
        for rater in members:
            weight = credibility(*map(sub, overall[rater], here[rater]))
            weight *= standings[rater] * crowd.voices[rater]
            good += weight * crowd.said[rater]
            raters += weight
        return Trial(copysign(circle.tests[name], truth), good, raters)

    def _trial(self, name: str, own: Shelf) -> Trial:
        """The crowd on one anchor: now, or before the viewer dealt if it was more wrong then."""
        truth, crowd = self.anchors[name]
        good, raters = crowd.without(self.circle.viewer)
        if name not in own:
            return Trial(BORROWED * truth, good, raters, own=False)
        early_good, early = crowd.before(own[name].first)
        change = (good + 0.25) / (raters + 0.5) - (early_good + 0.25) / (early + 0.5)
        if early and change * truth > 0:
            good = early_good
            raters = early
        return Trial(truth, good, raters)

    def _others(self, name: str) -> tuple[float, float]:
        """The good weight and the whole weight of what believable others say of an anchor."""
        good, raters = self.anchors[name].crowd.without(self.circle.viewer)
        friends_good, friends = self.circle.opinion(name)
        rest = 1 - self.faith
        return self.faith * good + rest * friends_good, self.faith * raters + rest * friends

    def _learn_prior(self, prior: float, others: dict[str, tuple[float, float]]) -> float:
        """Subjects that nobody rated resemble those that one peer rated, as in Good–Turing."""
        circle = self.circle
        once = [name for name, n in circle.raters.items() if n == 1 and name not in circle.own]
        good = fsum([circle.good.get(name, 0.0) for name in once])
        total = good + fsum([circle.bad.get(name, 0.0) for name in once])
        scale = HEARSAY / (total + HEARSAY)
        good = scale * good + prior
        total = scale * total + 1
        least = self.faith * self.odd / self.triples  # in noise, the much rated are typical too
        for name, (_, raters) in others.items():
            weight = max(1 / (1 + raters) ** 2, least)
            good += weight * circle.own[name]
            total += weight
        return good / total


async def outlook_of(view: View, friends: int, anchors: int, prior: float) -> Outlook:
    """The viewer's outlook, built anew only if a shelf behind it has changed.

    Each round of reads follows from the rounds before it. Checking them in order therefore reads
    only keys that building would read, and the budget holds whatever was asked before.
    """
    me = view.me
    slot = ("vantage", friends, anchors, prior)
    rounds: list[tuple[Kind, list[str], list[int]]] = []

    async def read(kind: Kind, names: list[str]) -> list[Shelf]:
        if not names:
            return []
        shelves = await (view.by_each(names) if kind == "rater" else view.about_each(names))
        rounds.append((kind, names, [shelf.stamp for shelf in shelves]))
        return shelves

    state = me.own.stamp, me.pinned
    if slot in me.cache and me.cache[slot][0] == state:
        outlook: Outlook = me.cache[slot][2]
        for kind, names, stamps in me.cache[slot][1]:
            if [shelf.stamp for shelf in await read(kind, names)] != stamps:
                break
        else:
            return outlook
        rounds.clear()
    own = Shelf(me.own)  # the viewer may rate during the reads
    circle = Circle(view.viewer, me)
    await circle.gather(lambda names: read("rater", names), friends)
    truths = _truths(circle, own, anchors)
    shelves = await read("subject", list(truths))
    found = {n: Anchor(truths[n], crowd_of(one)) for n, one in zip(truths, shelves, strict=True)}
    outlook = Outlook(circle, own, found, prior)
    me.cache[slot] = state, rounds, outlook
    return outlook


def _truths(circle: Circle, own: Shelf, most: int) -> dict[str, float]:
    """The viewer's latest subjects, then the worst and the best that its friends know."""
    truths = {}
    for name, verdict in islice(circle.own.items(), round(OWN_SHARE * most)):
        mine = OWN_WEIGHT * min(own[name].ratings, 2)
        sign = 2 * verdict - 1
        good, friends = circle.opinion(name)
        pooled = (2 * good - friends + mine * sign) / (friends + mine)
        truths[name] = sign * max(pooled * sign, FLOOR) * circle.tests.get(name, FRESH[-1])
    good_of = circle.good.get
    bad_of = circle.bad.get
    borrowed = {
        name: ((good := good_of(name, 0.0)) - (bad := bad_of(name, 0.0))) / (good + bad + 1)
        for name in circle.raters
        if name not in circle.own
    }
    borrowed.pop(circle.viewer, None)
    worst = sorted([name for name in borrowed if borrowed[name] < 0], key=borrowed.__getitem__)
    truths |= {name: borrowed[name] for name in worst[: (most - len(truths)) // 2]}
    best = sorted(borrowed, key=borrowed.__getitem__, reverse=True)[: most - len(truths)]
    return truths | {name: borrowed[name] for name in best if borrowed[name] > 0}
