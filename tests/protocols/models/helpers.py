from random import Random

from trustnode import Ledger

HOUR = 3600.0


def ledger_of(model, ratings, **parameters):
    """A Ledger holding (rater, subject, score, time) rows."""
    ledger = Ledger(model, **parameters)
    for rater, subject, score, at in ratings:
        ledger.report(rater, subject, score, at=at)
    return ledger


def random_ratings(seed, peers=12, count=150, step=HOUR / 8):
    random = Random(seed)
    names = [f"p{i}" for i in range(peers)]
    return [
        (*random.sample(names, 2), random.choice([0, 0.3, 0.55, 0.9, 1, 1]), i * step)
        for i in range(count)
    ]
