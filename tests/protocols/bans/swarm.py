"""A Ledger in which "me" is asked whether it blocks an address."""

from itertools import pairwise

from protocols.limits import DAY
from trustnode import Ledger

NOW = 1_800_000_000.0
X = "ip:203.0.113.7"


def crowd(size):
    return [f"sybil {n}" for n in range(size)]


def hosts(count, block=0):
    return [f"ip:11.{block}.{n >> 8}.{n & 255}" for n in range(count)]


def scattered(count, block=0):
    """Hosts of which no two lie near each other."""
    return [f"ip:{12 + 8 * block + (n >> 12)}.{n >> 4 & 255}.{n % 16 << 4}.1" for n in range(count)]


class World:
    def __init__(self):
        self.ledger = Ledger()

    def chain(self, *raters):
        for voucher, rater in pairwise(raters):
            self.ledger.vouch(voucher, rater)

    def rate(self, rater, *scores, at=NOW, subject=X):
        for score in scores:
            self.ledger.report(rater, subject, score, at=at)

    def rate_each(self, rater, score, subjects, at=NOW, **details):
        for subject in subjects:
            self.ledger.report(rater, subject, score, at=at, **details)

    def convict(self, rater, subjects, at=NOW, **details):
        self.rate_each(rater, 0, subjects, at, cause="drain", **details)

    def community(self, *members):
        """The guide's set-up: "me" pins the hub, which vouches for all."""
        self.ledger.pin("me", "hub")
        for member in members:
            self.ledger.vouch("hub", member)

    def friend(self, rater, days=0):
        return self.ledger._state.policy("me", NOW + days * DAY).friends[rater]

    def ruling(self, subject=X, days=0):
        return self.ledger.blocked("me", subject, at=NOW + days * DAY)

    def blocked(self, days=0):
        return self.ruling(days=days).blocked

    def count(self, subjects, days=0):
        return sum(self.ruling(subject, days).blocked for subject in subjects)
