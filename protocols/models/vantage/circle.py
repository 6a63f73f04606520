"""The peers that served the viewer well, and those that served them well in turn.

Nobody enters by what they say, only by being rated good from inside, so a place costs real service.
"""

from collections.abc import Awaitable, Callable
from heapq import nlargest
from itertools import islice
from math import fsum

from protocols.models.base import Experience
from protocols.models.vantage.record import verdicts
from protocols.shelf import Shelf

HOPS = 3  # rounds of reads; a viewer with one good dealing needs them all to fill its circle
DOUBT = 0.4  # ratings' worth of doubt about a peer that the viewer knows only through friends
MEMBER = 0.2  # the standing above which a peer is in the circle
OPINIONS = 48  # of each friend, the newest that are heard
USUAL = 0.9  # how often an honest rater agrees with the viewer
SHARPNESS = 4  # how fast credibility falls with less agreement than that


def credibility(agreed: float, disagreed: float) -> float:
    """1 for a rater with no record or a good one; 0.2 after one lie alone, and 0.03 after three."""
    return min((agreed + 2 * USUAL) / (agreed + disagreed + 2) / USUAL, 1.0) ** SHARPNESS


class Circle:
    """The viewer's *friends* are the members whose ratings it has read."""

    def __init__(self, viewer: str, me: Experience) -> None:
        self.viewer = viewer
        self.pinned = me.pinned - {viewer}
        self.own = verdicts(me.own)
        self.friends = 0  # how many of those read had rated anything
        # By subject: the friends' good and bad weight, how many rated it, and through whom
        self.good: dict[str, float] = {}
        self.bad: dict[str, float] = {}
        self.raters: dict[str, int] = {}
        self._sponsors: dict[str, str] = {}

    async def gather(self, read: Callable[[list[str]], Awaitable[list[Shelf]]], most: int) -> None:
        """Read at most `most` raters: the pinned, the viewer's latest good providers, theirs."""
        served = (name for name, good in self.own.items() if good >= 0.5)
        layer = list(dict.fromkeys([*sorted(self.pinned), *islice(served, most)]))[:most]
        done = {self.viewer}
        for hop in range(HOPS):
            if hop:
                members = (n for n in self.good if n not in done and self.standing(n) > MEMBER)
                layer = nlargest(most + 1 - len(done), members, key=self.standing)
            done.update(layer)
            standings = [self.standing(name) for name in layer]
            for name, standing, shelf in zip(layer, standings, await read(layer), strict=True):
                if shelf:
                    self._listen(name, standing, verdicts(shelf))
            if not layer or len(done) > most:
                break

    def _listen(self, friend: str, weight: float, said: dict[str, float]) -> None:
        self.friends += 1
        if friend not in self.pinned:
            gaps = [abs(said[name] - self.own[name]) for name in said.keys() & self.own.keys()]
            weight *= credibility(len(gaps) - fsum(gaps), fsum(gaps))
        good, bad, raters, sponsor = self.good, self.bad, self.raters, self.sponsor(friend)
        for name, verdict in islice(said.items(), OPINIONS):
            raters[name] = raters.get(name, 0) + 1
            if verdict < 1:
                bad[name] = bad.get(name, 0.0) + weight * (1 - verdict)
            if verdict and name in good:
                good[name] += weight * verdict
            elif verdict:
                good[name] = weight * verdict
                self._sponsors[name] = sponsor

    def standing(self, name: str) -> float:
        """How firmly `name` belongs to the circle: at most 1, and below 0 if friends warn of it."""
        if name in self.pinned:
            return 1.0
        if name in self.own:
            return self.own[name] if self.own[name] >= 0.5 else -1.0
        good, bad = self.good.get(name, 0.0), self.bad.get(name, 0.0)
        return (good - bad) / (good + bad + DOUBT)

    def sponsor(self, member: str) -> str:
        """The viewer's direct contact through whom `member` came in."""
        return member if member in self.own or member in self.pinned else self._sponsors[member]
