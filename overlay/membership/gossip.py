"""Spreads each change of membership, and notices when this node may have missed one.

A node tells a few members of a change at once, and asks one for news every ten seconds. Of an
expulsion it also tells each member from which it hears. A node that has slept, or has heard from no
member for a while, catches up before it serves again.
"""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from itertools import takewhile

from attrs import define

from overlay.environment import Environment
from overlay.limits import CONTACT_SILENCE
from overlay.membership.catching_up import branch_of
from overlay.membership.doorkeeper import LATELY, Doorkeeper
from overlay.membership.membership import Membership
from overlay.tasks import each
from overlay.transport.links import Link, Links
from protocols.limits import HOUR
from protocols.wire.packets import Role

_FANOUT = 6  # members that are told; that alone misses about one node in 400
_GATHERING = 0.005  # seconds for each member, up to one, in which further changes are gathered
_TICK = 2.0
_ASK_EVERY = 10.0
_AWAY = 35.0  # seconds without word from any member; a shorter outage leaves time to ask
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
        self._asked_link: Link | None = None
        self._ticked: float | None = None  # by the wall clock, which runs while the machine sleeps
        tasks = self._env.tasks
        wakes = tasks.repeat(self._push, HOUR), tasks.repeat(self._tick, _TICK)
        self._membership.watchers += [wake.set for wake in wakes]
        self._doorkeeper.heard_watchers.append(lambda _: self._check_for_sleep())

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

    async def _push(self) -> float:
        if self._membership.community.tickets:
            for link in list(filter(self._gate.differs, self._members()))[:_FANOUT]:
                self._doorkeeper.talk(link, knock=True)
            await asyncio.sleep(min(_GATHERING * len(self._membership.community.members), 1.0))
        return HOUR

    async def _tick(self) -> float:
        community = self._membership.community
        if not community.tickets or len(community.members) < 2:
            self._ticked = None
            return HOUR
        self._membership.save()
        self._check_for_sleep()
        self._ticked = self._env.host.time()
        self._check_for_outage()
        self._tell_the_heard()
        self._ask()
        return _TICK

    def _check_for_sleep(self) -> None:
        """Also runs before each message is served, since one can come before the next tick."""
        if self._ticked is not None and self._env.host.time() - self._ticked > _AWAY:
            self._ticked = self._env.host.time()
            self._doorkeeper.catching_up.fall_behind()

    def _check_for_outage(self) -> None:
        catching_up, members = self._doorkeeper.catching_up, self._membership.community.members
        is_settled = self._gate.is_current and self._now() - catching_up.last_busy > _AWAY
        if is_settled and not any(link.name in members for link in self._heard_within(_AWAY)):
            catching_up.fall_behind()

    def _heard_within(self, seconds: float) -> Iterator[Link]:
        since = self._now() - seconds
        return takewhile(lambda link: link.heard > since, reversed(self._links.by_address.values()))

    def _tell_the_heard(self) -> None:
        gate = self._gate
        for link in self._heard_within(2 * _TICK):
            if link.admitted and gate.exchanged[link].epoch != gate.epoch and gate.is_fellow(link):
                self._doorkeeper.talk(link, knock=True)

    def _ask(self) -> None:
        """Asks another at once if one that seemed to be there has not answered."""
        last, exchanged = self._asked_link, self._gate.exchanged
        has_failed = last is not None and not exchanged[last].is_fresh
        if self._now() - self._asked < (_TICK if has_failed else _ASK_EVERY):
            return
        self._asked, self._asked_link = self._now(), None
        links = self._members()
        if likely := list(filter(self._may_answer, links)):
            self._asked_link = self._from_any_branch(likely)
        if links:
            self._doorkeeper.talk(self._asked_link or self._from_any_branch(links), knock=True)

    def _may_answer(self, link: Link) -> bool:
        silence = self._now() - link.heard
        is_in_reach = silence < (CONTACT_SILENCE if link.role is Role.SERVER else _ASK_EVERY)
        return is_in_reach and (self._gate.exchanged[link].is_fresh or silence < _TICK)

    def _from_any_branch(self, links: list[Link]) -> Link:
        """An expelled member cannot drown out the others by calling often, or by many guests."""
        branches = defaultdict[str, list[Link]](list)
        for link in links:
            branches[branch_of(self._membership.community, link.name)].append(link)
        choose = self._env.host.random.choice
        return choose(choose(list(branches.values())))
