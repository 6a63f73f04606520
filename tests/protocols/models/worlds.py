"""Small seeded worlds of honest raters and liars, each with a viewer called "me"."""

from itertools import product
from random import Random

from protocols.limits import DAY
from trustnode import Ledger

NOW = 1.8e9
MONTH = 30 * DAY
YEAR = 365 * DAY
SPANS = (600.0, DAY, MONTH, 3 * YEAR)  # how long a world has been going
VIEWERS = ("new", "one dealing", "veteran", "pins", "bans")  # and "misled": liars have fooled it


class World:
    def __init__(self, seed, span, viewer):
        self.label = f"seed {seed}, span {span:g}, viewer {viewer}"
        self.random = random = Random(self.label)
        self.span = span
        self.ledger = Ledger()
        self.honest = [f"honest{k}" for k in range(random.randint(6, 14))]
        self.cheats = [f"cheat{k}" for k in range(random.randint(2, 5))]
        self.peers = self.honest + self.cheats
        for rater in self.peers:
            lies = rater in self.cheats and random.random() < 0.5
            for subject in random.sample([p for p in self.peers if p != rater], 5):
                self.rate(rater, subject, (subject in self.honest) != lies)
        if viewer == "one dealing":
            self.rate("me", self.honest[0], 1)
        if viewer in ("veteran", "pins"):
            for subject in random.sample(self.peers, 7):
                self.rate("me", subject, subject in self.honest)
        if viewer == "pins":
            self.ledger.pin("me", self.honest[0])
        if viewer in ("bans", "misled"):
            for subject in self.cheats:
                self.rate("me", subject, 0)
        if viewer == "misled":
            self.rate("me", self.honest[0], 1)
            for rater, subject in product(range(random.randint(3, 20)), self.cheats):
                self.rate(f"sybil{rater}", subject, 1)

    def rate(self, rater, subject, score, age=None):
        age = self.random.uniform(0, self.span) if age is None else age
        self.ledger.report(rater, subject, float(score), at=NOW - age)

    def attest(self, subject, score, raters=20):
        """So many raters agree on it, within the last month."""
        within = min(self.span, MONTH)
        known = self.random.sample(self.honest, self.random.randint(0, 5))
        for rater in [*known, *(f"{subject} rater{k}" for k in range(raters - len(known)))]:
            self.rate(rater, subject, score, self.random.uniform(0, within))

    def trust(self, subject, later=0.0):
        return self.ledger.trust("me", subject, at=NOW + later)

    def value(self, subject, later=0.0):
        return self.ledger.value("me", subject, at=NOW + later)


def worlds(viewer, seeds=8):
    return (World(seed, span, viewer) for seed in range(seeds) for span in SPANS)
