"""The ratings that a benchmark runs on: those of the file that is its first argument, if any."""

import sys
from functools import cache
from pathlib import Path

from protocols.records.ratings import DEFAULT_CONTEXT
from trustnode.lab.market import Market
from trustnode.lab.market.scenario import SCENARIOS
from trustnode.ratings_file import Row, read_ratings


class Recorded(Market):
    def __init__(self) -> None:
        super().__init__(SCENARIOS["mixed"].changed({"peers": 500, "cycles": 20}), "beta")
        self.rows: list[Row] = []

    def report(self, rater: str, subject: str, good: bool, skew: float = 0.0) -> None:
        super().report(rater, subject, good, skew)
        if rater != subject:
            line = len(self.rows) + 1
            self.rows.append(Row(rater, subject, float(good), self.now, DEFAULT_CONTEXT, line))


@cache
def ratings() -> list[Row]:
    if len(sys.argv) > 1:
        return read_ratings(Path(sys.argv[1])).rows
    print("No ratings file was given, so these are from the simulated market.", file=sys.stderr)
    market = Recorded()
    market.run()
    return market.rows
