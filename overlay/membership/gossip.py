"""Spreads each change of membership, and notices when this node may have missed one.

A node tells a few members of a change at once, and asks one for news every ten seconds.
"""

import asyncio

from attrs import define

from overlay.environment import Environment
from overlay.membership.doorkeeper import LATELY, Doorkeeper
from overlay.membership.membership import Membership
from overlay.tasks import delayed, each
from overlay.transport.links import Link, Links
from protocols.limits import HOUR

_FANOUT = 6  # members that are told; that alone misses about one node in 400
_GATHERING = 0.05  # seconds, so that changes that come together are told together
_TICK = 2.0
_ASK_EVERY = 10.0
_AWAY = 90.0  # with no word from any member for so long, we may have missed an expulsion
_PAUSES = (0.0, 0.1, 0.3, 1.0)  # before each question whether a member has fetched our records


@define(slots=False)
class Gossip:
    _env: Environment
    _links: Links
    _membership: Membership
    _doorkeeper: Doorkeeper

    def __attrs_post_init__(self) -> None:
        self._gate = self._doorkeeper.gate
        self._now = asyncio.get_running_loop().time
        self._asked = self._now()
        self._ticked: float | None = None  # by the wall clock, which runs while the machine sleeps
        wake = self._env.tasks.repeat(self._tick, _TICK)
        self._membership.watchers += [delayed(self._push, _GATHERING), wake.set]

    async def spread(self) -> int:
        """Tells members of our records now. Returns how many are known to have them."""
        links = self._members()[: 2 * _FANOUT]

        async def tell(link: Link) -> None:
            for pause in _PAUSES:
                await asyncio.sleep(pause)
                asked = self._now()
                if self._gate.differs(link):
                    await asyncio.wait(
                        [self._doorkeeper.talk(link, knock=True)], timeout=_ASK_EVERY
                    )
                if link.heard < asked or not self._gate.differs(link):
                    return

        await each(links, tell, len(links))
        return len({link.name for link in links if not self._gate.differs(link)})

    def _members(self) -> list[Link]:
        """Returns the links to members, in random order, but those heard lately first."""
        members = self._membership.community.members
        links = [link for link in self._links.by_address.values() if link.name in members]
        self._env.host.random.shuffle(links)
        since = self._now() - LATELY
        return sorted(filter(self._gate.is_fellow, links), key=lambda link: link.heard < since)

    def _push(self) -> None:
        for link in list(filter(self._gate.differs, self._members()))[:_FANOUT]:
            self._doorkeeper.talk(link, knock=True)

    async def _tick(self) -> float:
        if len(self._membership.community.members) < 2:
            self._ticked = None
            return HOUR
        now, time = self._now(), self._env.host.time()
        has_slept = self._ticked is not None and time - self._ticked > _AWAY
        self._ticked = time
        catching_up = self._doorkeeper.catching_up
        if has_slept:
            catching_up.fall_behind()
        if has_slept or now - self._asked >= _ASK_EVERY:
            self._asked = now
            links = self._members()
            if now - max([catching_up.last_busy, *(link.heard for link in links)]) > _AWAY:
                catching_up.fall_behind()
            if links:
                self._doorkeeper.talk(links[0], knock=True)
        return _TICK
