"""Tells the policy what only this node knows, and keeps it in the store.

That is which hosts dealt honestly with it, and who had praised the hosts that it convicted.
"""

import json
from collections.abc import Iterable
from contextlib import suppress

from attrs import define

from overlay.host import Host
from overlay.pacing import in_turns
from overlay.reader.reader import Reader
from overlay.store.notes import Notes
from overlay.tasks import Tasks
from protocols.bans.index import HonestPeriod, alike
from protocols.bans.policy import Policy
from protocols.bans.subjects import hosts_in
from protocols.errors import StoreError
from protocols.records.opinions import opinion_of
from protocols.records.ratings import Topic

_AT_ONCE = 500  # hosts between two turns of the loop


@define(slots=False, kw_only=True)
class FirstHand:
    _policy: Policy
    _reader: Reader
    _notes: Notes
    _host: Host
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._honest = self._notes.table("honest", HonestPeriod)
        self._praisers = self._notes.table("praised", list[str])  # by a topic, as JSON

    def load(self) -> None:
        """Gives the policy what is stored. Call it on a thread, before the policy is used."""
        self._policy.put_honest(dict(sorted(self._honest.read().items(), key=lambda i: i[1].last)))
        for name, raters in self._praisers.read().items():
            context, subject = json.loads(name)
            self._policy.credibility.praisers[context, subject] = raters

    async def record_honest(self, addresses: Iterable[str]) -> None:
        changes: dict[str, HonestPeriod | None] = {}
        async for parsed in in_turns(hosts_in(addresses), _AT_ONCE):
            changes |= self._policy.note_honest(parsed, self._host.time())
        if changes:
            with suppress(StoreError):  # it holds for this run all the same
                self._honest.update(changes)

    def on_accusation(self, topic: Topic) -> None:
        """Notes who has praised a host that we accuse in public, so that asking leaks nothing."""
        if self._policy.friends:
            self._note_praisers(topic, ())
            self._tasks.spawn(self._read_praise(topic))

    async def _read_praise(self, topic: Topic) -> None:
        for context in alike(topic[0]):
            (reading,) = await self._reader.read_names("subject", [topic[1]], context)
            said = reading.history_set.said
            friends = said.keys() & self._policy.friends.keys()
            self._note_praisers(topic, [one for one in friends if opinion_of(said[one]).defends])

    def _note_praisers(self, topic: Topic, raters: Iterable[str]) -> None:
        if changes := self._policy.note_praisers(topic, raters, self._host.time()):
            with suppress(StoreError):
                self._praisers.update({json.dumps(one): changes[one] for one in changes})
