"""Keeps a node that was away from serving guests until it knows who has been expelled meanwhile.

The first to answer may be the expelled member itself, with the same stale records. So the node
knocks at all the addresses that it knows, and waits until each has answered or failed. It goes on
sooner only when those who have answered can hardly all be expelled.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any

from attrs import define

from overlay.addresses import Address, dialable
from overlay.environment import Environment
from overlay.membership.membership import Membership
from overlay.tasks import each
from protocols.errors import NetworkError

Work = Coroutine[Any, Any, object]

_BRANCHES = 3  # owners or their guests, from among whose followers the answers must come
_FOR_THE_REST = 1.0  # seconds that the others then still have
_KNOCKING = 8.0  # seconds at most for the known addresses
_SEARCHING = 90.0  # and for finding members whose addresses are not known
_LOOK = 0.02


@define(slots=False)
class CatchingUp:
    _env: Environment
    _membership: Membership
    _remembered: Callable[[], Sequence[Address]]
    _call: Callable[[Address], Awaitable[object]]
    _set_current: Callable[[bool], None]

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._finished_at = self._now()
        self.search: Callable[[], Work] | None = None  # for members in BitTorrent's DHT
        self._compared: set[str] = set()  # the members whose records we have
        self._is_assured = False  # by an owner that is current, or by the member that admitted us
        self._is_awaited = False
        self._runs = 0  # under way

    @property
    def last_busy(self) -> float:
        return self._now() if self._runs else self._finished_at

    def fall_behind(self) -> None:
        self._compared = set()
        self._is_assured = self._is_awaited = False
        self._set_current(False)

    def note_compared(self, member: str, is_serving: bool, has_admitted: bool) -> None:
        self._compared.add(member)
        is_owner = member in self._membership.community.owners
        self._is_assured |= has_admitted or (is_serving and is_owner)

    def begin(self) -> None:
        """Catches up in the background for a peer that waits, unless that is under way."""
        self._is_awaited = True
        if not self._runs:
            self._env.tasks.spawn(self.run())

    def run(self) -> Work:
        """Knocks at the known addresses. If members must be searched for, that goes on after it."""
        self._runs += 1
        return self._knock_and_search()

    async def _knock_and_search(self) -> None:
        await self._wait_for(self._knock_everywhere(), _KNOCKING)
        membership = self._membership
        is_done = self._is_convinced(_FOR_THE_REST) or not membership.is_member
        if self.search and membership.anywhere and not is_done:
            self._env.tasks.spawn(self._finish_after(self.search()))
        else:
            self._finish()

    async def _finish_after(self, search: Work) -> None:
        await self._wait_for(search, _SEARCHING)
        self._finish()

    def _finish(self) -> None:
        """If nobody is there, we may be offline ourselves, and try again when somebody comes."""
        self._runs -= 1
        self._finished_at = self._now()
        if self._compared or self._is_awaited:
            self._set_current(True)

    async def _knock_everywhere(self) -> None:
        async def knock(address: Address) -> None:
            with suppress(NetworkError):
                found = await self._env.host.resolve(address)
                await each(map(dialable, found[:8]), self._call, 8)

        addresses = list(dict.fromkeys([*self._env.config.bootstrap, *self._remembered()]))
        await each(addresses, knock, len(addresses))

    async def _wait_for(self, work: Work, seconds: float) -> None:
        """The work goes on after that, since later answers count too."""
        started = self._now()
        task = self._env.tasks.spawn(work)
        while (waited := self._now() - started) < seconds:
            if task.done() or self._is_convinced(waited):
                return
            await asyncio.wait([task], timeout=_LOOK)

    def _is_convinced(self, waited: float) -> bool:
        community = self._membership.community
        heard = self._compared & community.members.keys()
        if not self._membership.is_member:
            return False
        if self._is_assured or len(heard) >= len(community.members) - 1:
            return True
        branches = {[one, *community.inviters_of(one)][-2:][0] for one in heard}
        return len(branches) >= _BRANCHES and waited >= _FOR_THE_REST
