"""What a run of the market measures. Only honest peers' downloads and judgements count."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from math import sqrt
from typing import NamedTuple

import msgpack

from protocols.records.history import History
from protocols.records.ratings import DEFAULT_CONTEXT
from protocols.records.statement import VERSION, pack_history


class Run(NamedTuple):
    """The figures that docs/lab.md defines. One is None where there was nothing to count."""

    metrics: dict[str, float | None]  # over the whole run
    series: dict[str, list[float | None]]  # cycle by cycle


@dataclass
class Tally:
    """Sums over one cycle, or over many."""

    requests: float = 0
    good: float = 0
    best: float = 0
    average: float = 0
    offers: float = 0
    squared_error: float = 0
    innocent: float = 0
    alarms: float = 0
    guilty: float = 0
    misses: float = 0
    honest_offers: float = 0
    honest_wins: float = 0
    newcomer_offers: float = 0
    newcomer_wins: float = 0

    def request(self, good: bool, qualities: Sequence[float]) -> None:
        self.requests += 1
        self.good += good
        self.best += max(qualities)
        self.average += sum(qualities) / len(qualities)

    def judgement(self, value: float, quality: float, honest: bool, threshold: float) -> None:
        self.offers += 1
        self.squared_error += (value - quality) ** 2
        if honest:
            self.innocent += 1
            self.alarms += value < threshold
        elif quality < 0.5:
            self.guilty += 1
            self.misses += value >= threshold

    def honest_offer(self, newcomer: bool, chosen: bool) -> None:
        self.honest_offers += 1
        self.honest_wins += chosen
        self.newcomer_offers += newcomer
        self.newcomer_wins += newcomer and chosen

    def rates(self) -> dict[str, float | None]:
        return {
            "success": _ratio(self.good, self.requests),
            "all_knowing": _ratio(self.best, self.requests),
            "blind": _ratio(self.average, self.requests),
            "false_alarms": _ratio(self.alarms, self.innocent),
            "misses": _ratio(self.misses, self.guilty),
            "trust_error": sqrt(self.squared_error / self.offers),
        }


def summarise(
    tallies: Sequence[Tally], loads: Sequence[int], histories: Mapping[tuple[str, str], History]
) -> Run:
    total = Tally(*map(sum, zip(*map(astuple, tallies), strict=True)))
    metrics = total.rates()
    cycles = [tally.rates() for tally in tallies]
    series = {name: [cycle[name] for cycle in cycles] for name in metrics}
    metrics["newcomer_share"] = _ratio(
        total.newcomer_wins * total.honest_offers, total.newcomer_offers * total.honest_wins
    )
    metrics["load_balance"] = _ratio(sum(loads) ** 2, len(loads) * sum(n * n for n in loads))
    metrics["bytes_stored"] = sum(
        statement_size(subject, history) for (_, subject), history in histories.items()
    )
    return Run(metrics, series)


def statement_size(subject: str, history: History) -> int:
    """The length that `sign` would give, without the cost of signing."""
    head = msgpack.packb([VERSION, bytes(32), subject, DEFAULT_CONTEXT, 0.0])
    return len(head) + len(pack_history(history)) - 1 + 64  # one list header; the signature


def _ratio(part: float, whole: float) -> float | None:
    return part / whole if whole else None
