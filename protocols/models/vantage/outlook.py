"""What the viewer's own position says about raters, the crowd and unknown subjects.

All of it follows from the viewer alone, so one outlook serves every query until a shelf changes.
"""

from collections.abc import Iterable
from heapq import nlargest, nsmallest
from itertools import islice
from math import exp, fsum, lgamma, log
from typing import Any, NamedTuple

from protocols.models.base import Kind, View
from protocols.models.vantage.circle import Circle
from protocols.models.vantage.record import heard, verdicts
from protocols.shelf import Shelf

VOICES = 64  # of each kind of rater, the newest that are heard on one subject
OWN_SHARE = 0.75  # of the anchors, the most that are the viewer's own subjects
OWN_WEIGHT = 2  # friends' ratings that one of the viewer's equals, in judging an anchor
BORROWED = 0.5  # what a borrowed anchor says about the crowd, beside one of the viewer's own
SLIP = 0.03  # how often even a unanimous, honest crowd is wrong
SUSPICION = 0.15  # prior odds that the crowd is noise, and again that it lies
HEARSAY = 3.0  # the most that the friends' one-off subjects weigh in the prior
PRIOR_WEIGHT = 1.0


class Anchor(NamedTuple):
    """A subject on which the viewer can check what raters say."""

    truth: float  # from -1, surely bad, to 1
    said: dict[str, float]  # each rater's verdict
    raters: float  # how many others are heard on it
    good: float  # the sum of their verdicts


class Outlook:
    def __init__(
        self, circle: Circle, own: Shelf, anchors: dict[str, Anchor], prior: float
    ) -> None:
        self.circle = circle
        self.anchors = anchors
        self.faith, self.suspicion = self._judge_crowd()
        others = {name: self._others(name) for name in anchors if name in own}
        self.prior = self._learn_prior(prior, others.items())
        self.dealings = [  # newest first: when, how it went, and what others foretold
            (own[name].last, circle.own[name], (good + self.prior) / (raters + 1))
            for name, (good, raters) in others.items()
        ]
        self.juries: dict[int, Any] = {}  # by the stamp of a subject's shelf
        self._agreement: dict[str, list[float]] = {}

    def agreement(self, raters: Iterable[str]) -> dict[str, list[float]]:
        """For at least these raters, the weight of anchors they got right, and wrong."""
        known = self._agreement
        new = {rater for rater in raters if rater not in known}
        known.update({rater: [0.0, 0.0] for rater in new})
        for truth, said, _, _ in self.anchors.values() if new else ():
            weight, good = abs(truth), truth > 0
            for rater in said.keys() & new:
                tally, part = known[rater], weight * said[rater]
                tally[not good] += part
                tally[good] += weight - part
        return known

    def _judge_crowd(self) -> tuple[float, float]:
        """The probabilities that the crowd's verdicts are honest, and that they are inverted."""
        honest = inverted = good = bad = 0.0
        for name, anchor in self.anchors.items():
            if anchor.raters:
                said = SLIP + (1 - 2 * SLIP) * (anchor.good + 0.25) / (anchor.raters + 0.5)
                weight = abs(anchor.truth) * (1 if name in self.circle.own else BORROWED)
                if anchor.truth > 0:
                    good += weight
                else:
                    said, bad = 1 - said, bad + weight
                honest += weight * log(said)
                inverted += weight * log(1 - said)
        noise = lgamma(good + 1) + lgamma(bad + 1) - lgamma(good + bad + 2)
        top = max(honest, inverted, noise)
        faith, suspicion = exp(honest - top), SUSPICION * exp(inverted - top)
        total = faith + suspicion + SUSPICION * exp(noise - top)
        return faith / total, suspicion / total

    def _others(self, name: str) -> tuple[float, float]:
        """The good weight and the whole weight of what believable others said of an anchor."""
        anchor, good = self.anchors[name], self.circle.good.get(name, 0.0)
        friends = good + self.circle.bad.get(name, 0.0)
        return (
            self.faith * anchor.good + (1 - self.faith) * good,
            self.faith * anchor.raters + (1 - self.faith) * friends,
        )

    def _learn_prior(self, prior: float, own: Iterable[tuple[str, tuple[float, float]]]) -> float:
        """Subjects that nobody rated resemble those that one peer rated, as in Good–Turing."""
        circle = self.circle
        once = [name for name, n in circle.raters.items() if n == 1 and name not in circle.own]
        good = fsum([circle.good.get(name, 0.0) for name in once])
        total = good + fsum([circle.bad.get(name, 0.0) for name in once])
        scale = HEARSAY / (total + HEARSAY)
        good, total = scale * good + PRIOR_WEIGHT * prior, scale * total + PRIOR_WEIGHT
        for name, (_, raters) in own:
            good += circle.own[name] / (1 + raters) ** 2
            total += 1 / (1 + raters) ** 2
        return good / total


async def outlook_of(view: View, friends: int, anchors: int, prior: float) -> Outlook:
    """The viewer's outlook, built anew only if a shelf behind it has changed.

    Each round of reads follows from the rounds before it. Checking them in order therefore reads
    only keys that building would read, and the budget holds whatever was asked before.
    """
    me, slot = view.me, ("vantage", friends, anchors, prior)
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
    own, circle = Shelf(me.own), Circle(view.viewer, me)  # the viewer may rate during the reads
    await circle.gather(lambda names: read("rater", names), friends)
    truths = _truths(circle, own, anchors)
    shelves = await read("subject", list(truths))
    found = {
        name: _anchor(truths[name], shelf, view.viewer)
        for name, shelf in zip(truths, shelves, strict=True)
    }
    outlook = Outlook(circle, own, found, prior)
    me.cache[slot] = state, rounds, outlook
    return outlook


def _truths(circle: Circle, own: Shelf, most: int) -> dict[str, float]:
    """The viewer's latest subjects, then the worst and the best that its friends know."""
    truths = {}
    for name, verdict in islice(circle.own.items(), round(OWN_SHARE * most)):
        mine = OWN_WEIGHT * min(own[name].ratings, 2)
        good, bad = circle.good.get(name, 0.0), circle.bad.get(name, 0.0)
        truths[name] = (good - bad + mine * (2 * verdict - 1)) / (good + bad + mine)
    good_of, bad_of, known = circle.good.get, circle.bad.get, circle.own
    borrowed = {
        name: ((good := good_of(name, 0.0)) - (bad := bad_of(name, 0.0))) / (good + bad + 1)
        for name in circle.raters
        if name not in known and name != circle.viewer
    }
    worst = nsmallest((most - len(truths)) // 2, borrowed, key=borrowed.__getitem__)
    truths |= {name: borrowed[name] for name in worst if borrowed[name] < 0}
    best = nlargest(most - len(truths), borrowed, key=borrowed.__getitem__)
    return truths | {name: borrowed[name] for name in best if borrowed[name] > 0}


def _anchor(truth: float, shelf: Shelf, viewer: str) -> Anchor:
    return Anchor(truth, verdicts(shelf), *crowd(shelf, viewer))


def crowd(shelf: Shelf, viewer: str) -> tuple[float, float]:
    """How many raters other than the viewer are heard on a subject, and the sum of verdicts."""
    said = verdicts(shelf)

    def compute() -> tuple[dict[str, float], float, float]:
        voices = heard(said, shelf, VOICES)
        return voices, fsum(voices.values()), fsum([w * said[name] for name, w in voices.items()])

    voices, raters, good = shelf.derive("vantage crowd", compute)
    mine = voices.get(viewer, 0.0)
    return raters - mine, max(good - mine * said.get(viewer, 0.0), 0.0)
