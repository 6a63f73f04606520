"""The `View` that a node gives a model: the DHT's ratings, with the node's own."""

import asyncio
from collections.abc import Sequence
from functools import partial

from overlay.manager.solver import Solved
from overlay.reader.entry import Reading
from protocols.models.base import Agreed, Model, View
from protocols.models.stepping import Pause
from protocols.models.workload import workload
from protocols.records.shelf import Kind, Shelf, as_index
from trustnode.node.experience import OwnExperience
from trustnode.node.spellings import Shelves

_LIGHT = 2000  # the workload that one answer may put on the loop; the rest goes to a thread
_NOTHING = Shelf()


class Reads:
    """What one `trust` or `rank` has read. Its views share this, so each key is read once."""

    def __init__(self, shelves: Shelves, viewer: str, me: OwnExperience) -> None:
        self.shelves = shelves
        self.viewer = viewer
        self.me = me
        self.revoked = frozenset[str]()
        self.readings: dict[Kind, dict[str, Reading]] = {"subject": {}, "rater": {}}

    def get(self, kind: Kind, name: str) -> Reading:
        """Less the word of revoked keys."""
        reading = self.readings[kind][name]
        if kind == "rater":
            return reading._replace(shelf=_NOTHING) if name in self.revoked else reading
        return (
            reading._replace(shelf=reading.shelf.without(self.revoked)) if self.revoked else reading
        )

    async def fetch(self, kind: Kind, names: Sequence[str], max_age: float) -> None:
        readings = self.readings[kind]
        names = [name for name in dict.fromkeys(names) if name not in readings]
        if kind == "rater" and self.viewer in names:  # our index may lag; we do not
            names.remove(self.viewer)
            readings[self.viewer] = Reading(as_index(self.me.own), True)
        for name, reading in zip(names, await self.shelves.read(kind, names, max_age), strict=True):
            readings.setdefault(
                name, self._with_mine(name, reading) if kind == "subject" else reading
            )

    def _with_mine(self, subject: str, reading: Reading) -> Reading:
        """Our own ratings count at once, delivered or not."""
        shelf = reading.shelf
        mine = self.me.history(subject)
        published = shelf.whole.get(self.viewer)
        if mine is None or mine == published or (published and published.ratings > mine.ratings):
            return reading
        merged = shelf.derive(("mine", mine), lambda: Shelf({**shelf.whole, self.viewer: mine}))
        return reading._replace(shelf=merged)


class NetworkView(View):
    me: OwnExperience

    def __init__(
        self, reads: Reads, subject: str, now: float, model: Model, solved: Solved | None
    ) -> None:
        reading = reads.get("subject", subject)
        super().__init__(reads.viewer, reads.me, now, model.reads)
        self.raters = len(reading.shelf)
        self.complete = reading.complete
        self._shared = reads
        self._solved = solved
        self._model = model
        self._workload = 0

    def is_heavy(self) -> bool:
        """Whether the model has been shown too much to go on computing on the loop."""
        return self._workload > _LIGHT

    async def solved(self, model: Model, subject: str) -> Agreed | None:
        raters = self._shared.readings["subject"][subject].shelf.keys()
        ours_differ = subject in self._shared.shelves.joined or raters & self._shared.revoked
        if self._solved is None or ours_differ:
            return None
        asking = Pause[Agreed | None](
            partial(self._solved, model, subject, self._shared.shelves.context)
        )
        agreed = await asking
        self.complete &= agreed is None or agreed.at_rest  # or ratings upstream are still missing
        return agreed

    async def _load(self, kind: Kind, names: list[str]) -> list[Shelf]:
        known = self._shared.readings[kind]
        if not known.keys() >= set(names):
            await Pause(
                partial(self._shared.fetch, kind, names, self._shared.shelves.side_read_age)
            )
        readings = [self._shared.get(kind, name) for name in names]
        self.complete &= all(reading.complete for reading in readings)
        shelves = [reading.shelf for reading in readings]
        await self._weigh(shelves)
        return shelves

    async def _weigh(self, shelves: list[Shelf]) -> None:
        """End the step if these shelves make the view heavy, so that a thread takes the next."""
        if self.is_heavy():
            return
        for shelf in shelves:
            self._workload += workload(self._model, shelf)
            if self.is_heavy():
                await Pause(partial(asyncio.sleep, 0))
                return
