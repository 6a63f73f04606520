"""Telling the policy what this node knows for itself: its own words, the hosts that dealt honestly
with it, and who had praised those that it convicted. The last two never leave the node.
"""

import json
from collections.abc import Iterable
from contextlib import suppress

from attrs import define

from overlay.host import Host
from overlay.rater.own import OwnRatings
from overlay.reader.reader import Reader
from overlay.store.notes import Notes
from overlay.tasks import Tasks, in_turns
from protocols.bans.index import Dealt, alike
from protocols.bans.policy import Policy
from protocols.bans.suspects import hosts_in
from protocols.errors import StoreError
from protocols.records.ratings import Topic
from protocols.records.words import word_of

_AT_ONCE = 500  # hosts between two turns of the loop


@define(slots=False)
class FirstHand:
    _policy: Policy
    _own: OwnRatings
    _reader: Reader
    _notes: Notes
    _host: Host
    _tasks: Tasks

    async def load(self) -> None:
        """The policy is filled on a thread, so nothing else may use it until `start`."""
        self._meanwhile: list[Topic] = []
        self._own.word_watchers.append(self._meanwhile.extend)
        words = self._own.words.all()

        def fill() -> None:
            policy = self._policy
            policy.say(words)
            honest = self._notes.read("honest", apart=True)
            oldest_first = sorted(honest, key=lambda host: Dealt(*honest[host]).last)
            policy.put_honest({host: Dealt(*honest[host]) for host in oldest_first})
            for name, raters in self._notes.read("praised", apart=True).items():
                context, subject = json.loads(name)
                policy.conduct.praisers[context, subject] = raters

        await self._host.offload(fill)

    def start(self) -> None:
        self._own.word_watchers.remove(self._meanwhile.extend)
        self._own.word_watchers.append(self._say)
        self._say(self._meanwhile)

    async def record_honest(self, addresses: Iterable[str]) -> None:
        changes: dict[str, Dealt | None] = {}
        async for suspect in in_turns(hosts_in(addresses), _AT_ONCE):
            changes |= self._policy.note_honest(suspect, self._host.time())
        if changes:
            with suppress(StoreError):  # it holds for this run all the same
                self._notes.write_all("honest", changes)

    def on_accusation(self, topic: Topic) -> None:
        """We have published a bad rating of a host, so a look at its key tells nobody anything."""
        if self._policy.friends:
            self._note_praisers(topic, ())
            self._tasks.spawn(self._read_praise(topic))

    def _say(self, topics: Iterable[Topic]) -> None:
        self._policy.say({topic: self._own.words.get(topic) for topic in topics})

    async def _read_praise(self, topic: Topic) -> None:
        for context in alike(topic[0]):
            (reading,) = await self._reader.read_names("subject", [topic[1]], context)
            said = reading.shelf.said
            friends = said.keys() & self._policy.friends.keys()
            self._note_praisers(topic, [one for one in friends if word_of(said[one]).defends])

    def _note_praisers(self, topic: Topic, raters: Iterable[str]) -> None:
        changes = self._policy.note_praisers(topic, raters, self._host.time())
        if changes:
            with suppress(StoreError):
                self._notes.write_all("praised", {json.dumps(t): r for t, r in changes.items()})
