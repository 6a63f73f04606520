"""Measures a market's run, as docs/lab.md defines. Only honest peers' requests count."""

from __future__ import annotations

from collections.abc import Mapping
from math import sqrt
from typing import TYPE_CHECKING, NamedTuple

import msgpack

from protocols.records.history import History
from protocols.records.ratings import DEFAULT_CONTEXT
from protocols.records.statement import VERSION, pack_history
from trustnode.lab.metrics import Averages, Metrics, jain_index

if TYPE_CHECKING:
    from trustnode.lab.market import MarketPeer


class MarketRun(NamedTuple):
    metrics: Metrics  # over the whole run
    cycles: list[Metrics]


class MarketMeasures:
    def __init__(self, threshold: float) -> None:
        self.cycle = Averages()
        self._overall = Averages()
        self._cycles: list[Metrics] = []
        self._threshold = threshold

    def add_offers(
        self, offers: list[MarketPeer], values: list[float], qualities: list[float]
    ) -> None:
        self.cycle.add("all_knowing", max(qualities))
        self.cycle.add("blind", sum(qualities) / len(qualities))
        for offer, value, quality in zip(offers, values, qualities, strict=True):
            self.cycle.add("squared_error", (value - quality) ** 2)
            if offer.honest:
                self.cycle.add("false_alarms", value < self._threshold)
            elif quality < 0.5:
                self.cycle.add("misses", value >= self._threshold)

    def add_choice(self, offers: list[MarketPeer], chosen: MarketPeer) -> None:
        for offer in offers:
            if offer.honest:
                self.cycle.add("honest", offer is chosen)
            if offer.newcomer:
                self.cycle.add("newcomer", offer is chosen)

    def end_cycle(self) -> None:
        self._cycles.append(_rates(self.cycle))
        self._overall.include(self.cycle)
        self.cycle = Averages()

    def result(self, loads: list[int], histories: Mapping[tuple[str, str], History]) -> MarketRun:
        wins, offers = self._overall.sums, self._overall.counts
        fair = offers["newcomer"] * wins["honest"]  # 0 if there is nothing to compare
        metrics = _rates(self._overall) | {
            "newcomer_share": wins["newcomer"] * offers["honest"] / fair if fair else None,
            "load_balance": jain_index(loads),
            "bytes_stored": sum(statement_size(name, one) for (_, name), one in histories.items()),
        }
        return MarketRun(metrics, self._cycles)


def _rates(averages: Averages) -> Metrics:
    names = "success", "all_knowing", "blind", "false_alarms", "misses"
    rates = {name: averages[name] for name in names}
    return rates | {"trust_error": sqrt(averages["squared_error"] or 0)}


def statement_size(subject: str, history: History) -> int:
    """Returns the length that `sign` would give, without the cost of signing."""
    head = msgpack.packb([VERSION, bytes(32), subject, DEFAULT_CONTEXT, 0.0])
    return len(head) + len(pack_history(history)) - 1 + 64  # one list header; the signature
