"""The cost of a Ledger's queries, in CPU time: python -m tests.bench.ledger [FILE [MODEL]...]"""

import sys
from collections import Counter
from collections.abc import Callable
from functools import partial
from random import Random
from statistics import fmean, median, quantiles
from time import process_time

from tests.bench.ratings import ratings
from trustnode import Ledger

QUERIES = 1000  # the file's last rows, each asked about and then added
VIEWERS = 20  # the most active raters
SUBJECTS = 50


def milliseconds(work: Callable[[], object]) -> float:
    start = process_time()
    work()
    return 1000 * (process_time() - start)


def measure(model: str) -> dict[str, list[float]]:
    rows = ratings()
    ledger, random = Ledger(model), Random(0)
    costs: dict[str, list[float]] = {"query, cold": [], "query, warm": [], "rank of 50, warm": []}
    for k, row in enumerate(rows):
        at = float(k) if row.at is None else row.at
        if k >= len(rows) - QUERIES:
            ask = partial(ledger.trust, row.rater, row.subject, at=at)
            costs["query, cold"].append(milliseconds(ask))
            costs["query, warm"].append(milliseconds(ask))
        ledger.report(row.rater, row.subject, row.score, at=at)
    for viewer, _ in Counter(row.rater for row in rows).most_common(VIEWERS):
        subjects = list(dict.fromkeys(row.subject for row in random.sample(rows, len(rows))))
        rank = partial(ledger.rank, viewer, subjects[:SUBJECTS], at=at)  # the much rated, mostly
        rank()
        costs["rank of 50, warm"].append(milliseconds(rank))
    return costs


if __name__ == "__main__":
    print(f"{'ms':30}{'median':>8}{'mean':>8}{'95%':>8}")
    for model in sys.argv[2:] or ["vantage", "runtrust"]:
        for name, costs in measure(model).items():
            figures = median(costs), fmean(costs), quantiles(costs, n=20)[-1]
            print(f"{model:12}{name:18}" + "".join(f"{figure:8.2f}" for figure in figures))
