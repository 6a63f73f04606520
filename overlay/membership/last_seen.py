"""Knows when each member was last heard from, by this node or by another.

Every node notes whom it hears, and sends nothing for that. A node with friends asks the managers of
the news each second, so those hear nearly everybody; the rest are heard by the servers nearest to
their IDs. We ask both when the user lists the members. They answer in ages, not in dates, so a
wrong clock does no harm. Nothing is signed, and nothing but that list rests on it.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from math import ceil, inf
from operator import call

from attrs import define

from overlay import limits
from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.membership.membership import Membership
from overlay.store.notes import Notes
from overlay.tasks import each
from overlay.transport.contact import Contact
from protocols.batching import batches
from protocols.errors import StoreError
from protocols.limits import K
from protocols.reasons import Refused
from protocols.records.keys import news_key
from protocols.wire.messages import SEEN_PER_PAGE, LastSeenReply, LastSeenRequest

_FRESH = 5.0  # seconds; nobody is asked about a member that was seen this lately
_PATIENCE = 2.0  # the longest that the user waits for others' answers
_NEAREST = 2  # servers that are asked about a member, besides the managers of the news
_SAVE_EVERY = 300.0
_MAX_AGE = 2**32 - 1


@define(slots=False)
class LastSeen:
    _env: Environment
    _dht: Dht
    _membership: Membership
    _notes: Notes

    def __attrs_post_init__(self) -> None:
        self._time = self._env.host.time
        self._note = self._notes.single("last_seen", dict[str, float], {})
        self._saved = self._note.get()
        self._seen = {bytes.fromhex(peer): at for peer, at in self._saved.items()}
        self._env.tasks.repeat(self._save_step, _SAVE_EVERY)
        self._dht.rpc.heard_watchers.append(self._on_heard)
        self._dht.rpc.handle(LastSeenRequest, self._on_request)

    async def of_members(self) -> dict[str, float]:
        """Returns the times by our clock. A member that nobody is known to have heard has none."""
        members = [bytes.fromhex(one) for one in self._membership.community.members]
        if self._stale(members) and self._dht.table.live:
            asking = self._env.tasks.spawn(self._ask_around(members))
            await asyncio.wait([asking], timeout=_PATIENCE)  # late answers serve the next call
        return self._of_others() | {self._env.identity.name: self._time()}

    def save(self) -> None:
        if (seen := self._of_others()) != self._saved:
            with suppress(StoreError):
                self._note.put(seen)
                self._saved = seen

    def _on_heard(self, peer: Contact) -> None:
        """In an open network, strangers are noted too: we may manage the news for them."""
        self._seen[peer.id] = self._time()
        if len(self._seen) > limits.MAX_LINKS + len(self._membership.community.members):
            self._seen = {bytes.fromhex(one): at for one, at in self._of_others().items()}

    def _on_request(self, asker: Contact, request: LastSeenRequest) -> LastSeenReply:
        ages = map(self._age, request.peers)
        return LastSeenReply([ceil(age) if age <= _MAX_AGE else None for age in ages])

    def _age(self, peer: bytes) -> float:
        """A time in the future was noted while our clock was wrong, so it says nothing."""
        if peer == self._dht.me.id:
            return 0.0
        age = self._time() - self._seen.get(peer, -inf)
        return age if age >= 0 else inf

    def _of_others(self) -> dict[str, float]:
        members = map(bytes.fromhex, self._membership.community.members)
        known = (one for one in members if one in self._seen and self._age(one) < inf)
        return {one.hex(): self._seen[one] for one in known}

    def _stale(self, peers: Sequence[bytes]) -> list[bytes]:
        return [peer for peer in peers if self._age(peer) > _FRESH]

    async def _ask_around(self, members: Sequence[bytes]) -> None:
        key = news_key(self._env.network)
        managers = self._dht.cached_managers(key) or (await self._dht.find(key)).managers
        stale = self._stale(members)
        contacts = {one.id: one for one in managers}
        questions = {one.id: set(stale) for one in managers}
        for peer in stale:
            for server in self._dht.table.closest(int.from_bytes(peer), _NEAREST):
                contacts[server.id] = server
                questions.setdefault(server.id, set()).add(peer)
        steps = [
            partial(self._ask, contacts[one], sorted(peers)) for one, peers in questions.items()
        ]
        await each(steps, call, 2 * K)

    async def _ask(self, server: Contact, peers: Sequence[bytes]) -> None:
        """An age counts from when we asked, so no time creeps forward as it is passed on."""
        with suppress(Refused):
            for batch in batches(peers, SEEN_PER_PAGE):
                if wanted := self._stale(batch):
                    asked_at = self._time()
                    reply = await self._dht.rpc.call(server, LastSeenRequest(wanted))
                    for peer, age in zip(wanted, reply.ages, strict=False):
                        if age is not None and age < asked_at:
                            self._take(peer, asked_at - age)

    def _take(self, peer: bytes, at: float) -> None:
        if self._time() - at < self._age(peer):
            self._seen[peer] = at

    async def _save_step(self) -> float:
        self.save()
        return _SAVE_EVERY
