"""Gives a model its `View` on a node: the ratings in the DHT, with the node's own."""

import asyncio
from collections.abc import Sequence
from functools import partial

from attrs import define, field

from overlay.manager.solver import Solved
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from protocols.models.base import Agreed, Model, View
from protocols.models.stepping import Pause
from protocols.models.workload import workload
from protocols.records.history_set import HistorySet, Kind, as_index
from trustnode.node.trust.experience import OwnExperience

_LIGHT = 2000  # the workload that one answer may put on the loop; the rest goes to a thread


@define(kw_only=True)
class Reads:
    """Reads holds what one query has read. Its views share it, so each key is read once."""

    reader: Reader
    viewer: str
    me: OwnExperience
    revoked: frozenset[str] = frozenset()
    void: frozenset[str] = frozenset()  # those, and all who are shut out
    readings: dict[Kind, dict[str, Reading]] = field(factory=lambda: {"subject": {}, "rater": {}})

    def get(self, kind: Kind, name: str) -> Reading:
        """Returns what was fetched, without the ratings that count for nothing."""
        return self.readings[kind][name].without(self.void, kind, name)

    async def fetch(self, kind: Kind, names: Sequence[str], max_age: float) -> None:
        readings = self.readings[kind]
        if kind == "rater" and self.viewer in names:  # our published index may lag behind us
            readings.setdefault(self.viewer, Reading(as_index(self.me.own), True))
        names = [name for name in dict.fromkeys(names) if name not in readings]
        found = await self.reader.read_names(kind, names, self.me.context, max_age)
        is_cut_off = self.reader.is_cut_off
        for name, reading in zip(names, found, strict=True):
            if is_cut_off:
                reading = reading._replace(complete=False)
            if kind == "subject":
                reading = self._with_mine(name, reading)
            readings.setdefault(name, reading)

    def _with_mine(self, subject: str, reading: Reading) -> Reading:
        """Our own ratings count at once, whether they have been delivered or not."""
        history_set = reading.history_set
        mine = self.me.history(subject)
        published = history_set.whole.get(self.viewer)
        if mine is None or mine == published or (published and published.ratings > mine.ratings):
            return reading
        merged = history_set.derive(
            ("mine", mine), lambda: HistorySet({**history_set.whole, self.viewer: mine})
        )
        return reading._replace(history_set=merged)


class NetworkView(View):
    def __init__(
        self, reads: Reads, subject: str, *, now: float, model: Model, solved: Solved | None
    ) -> None:
        super().__init__(reads.viewer, reads.me, now, model.reads)
        reading = reads.get("subject", subject)
        self.raters = len(reading.history_set)
        self.complete = reading.complete
        self._shared = reads
        self._solved = solved
        self._model = model
        self._workload = 0

    def is_heavy(self) -> bool:
        """Says whether the model has been shown too much to go on computing on the loop."""
        return self._workload > _LIGHT

    async def solved(self, model: Model, subject: str) -> Agreed | None:
        raters = self._shared.readings["subject"][subject].history_set.keys()
        if self._solved is None or raters & self._shared.revoked:  # the managers count those too
            return None
        asking = partial(self._solved, model, subject, self._shared.me.context)
        agreed = await Pause[Agreed | None](asking)
        self.complete &= agreed is None or agreed.at_rest  # or ratings upstream are still missing
        return agreed

    async def _load(self, kind: Kind, names: list[str]) -> list[HistorySet]:
        shared = self._shared
        if not shared.readings[kind].keys() >= set(names):
            await Pause(partial(shared.fetch, kind, names, shared.reader.side_read_age))
        readings = [shared.get(kind, name) for name in names]
        self.complete &= all(reading.complete for reading in readings)
        for reading in () if self.is_heavy() else readings:
            self._workload += workload(self._model, reading.history_set)
            if self.is_heavy():  # end this step, so that a thread takes the next
                await Pause(partial(asyncio.sleep, 0))
                break
        return [reading.history_set for reading in readings]
