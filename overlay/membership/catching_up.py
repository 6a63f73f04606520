"""Keeps a node that was away from serving guests until it knows who has been expelled meanwhile.

The first to answer may be the expelled member itself, with the same stale records. So the node
knocks at all the addresses that it knows, and waits until each has answered or failed. It goes on
sooner only when those who have answered can hardly all be expelled, and never while a member's
records are on their way: a liar has none to send, and so is always the quicker.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from attrs import define

from overlay.addresses import Address, dialable
from overlay.environment import Environment
from overlay.membership.membership import Membership
from overlay.tasks import each
from protocols.errors import NetworkError
from protocols.membership.community import Community

Work = Coroutine[Any, Any, object]

_SEVERAL = 3  # members, or branches of the tree of invitations
_FOR_THE_REST = 1.0  # seconds that the others still have, when those who answered are fairly sure
_KNOCKING = 8.0  # seconds at most for the known addresses
_FETCHING = 30.0  # then for records that are on their way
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
        self._runs = 0  # under way
        self._addresses = 0  # at which the latest run knocked
        self._fetching: list[str] = []  # from these members
        self._forget_answers()

    @property
    def last_busy(self) -> float:
        return self._now() if self._runs else self._finished_at

    def fall_behind(self) -> None:
        self._forget_answers()
        self._set_current(False)

    @contextmanager
    def fetching(self, member: str) -> Iterator[None]:
        self._fetching.append(member)
        try:
            yield
        finally:
            self._fetching.remove(member)

    def note_compared(self, member: str, is_serving: bool, has_admitted: bool) -> None:
        """Notes that we have a member's records. It `has_admitted` us if we were out before."""
        self._note_reached()
        self._compared.add(member)
        self._is_new |= has_admitted
        invitation = self._membership.invitation
        is_inviter = invitation is not None and member == invitation.inviter
        is_owner = member in self._membership.community.owners
        self._is_assured |= (is_owner and is_serving) or (has_admitted and (is_owner or is_inviter))

    def begin(self) -> None:
        """Catches up in the background for a peer that waits, unless that is under way."""
        self._note_reached()
        if not self._runs:
            self._env.tasks.spawn(self.run())

    def run(self) -> Work:
        """Knocks at the known addresses. If members must be searched for, that goes on after it."""
        self._runs += 1
        return self._knock_and_search()

    def _forget_answers(self) -> None:
        self._compared: set[str] = set()  # the members whose records we have
        self._reached_at: float | None = None  # when the first peer was heard
        self._is_assured = False  # by an owner that is current, or by our inviter as it admits us
        self._is_new = False  # we have just been admitted, so members have been found

    def _note_reached(self) -> None:
        if self._reached_at is None:
            self._reached_at = self._now()

    async def _knock_and_search(self) -> None:
        started = self._now()
        await self._wait_for(self._knock_everywhere(), _KNOCKING)
        if (self._reached_at or started) > started + _FOR_THE_REST:  # our line was dead at first
            await self._wait_for(self._knock_everywhere(), _KNOCKING)
        membership = self._membership
        is_done = self._is_convinced(_FOR_THE_REST) or self._is_new or not membership.is_member
        if self.search and membership.anywhere and not is_done:
            self._env.tasks.spawn(self._finish_after(self.search(), _SEARCHING))
        elif self._awaits_records():
            self._env.tasks.spawn(self._finish_after(asyncio.sleep(0), _FETCHING))
        else:
            self._finish()

    async def _finish_after(self, work: Work, seconds: float) -> None:
        await self._wait_for(work, seconds)
        self._finish()

    def _finish(self) -> None:
        """If nobody is there, we may be offline ourselves, and try again when somebody comes."""
        self._runs -= 1
        self._finished_at = self._now()
        if self._reached_at is not None:
            self._set_current(True)

    async def _knock_everywhere(self) -> None:
        async def knock(address: Address) -> None:
            with suppress(NetworkError):
                found = await self._env.host.resolve(address)
                await each(map(dialable, found[:8]), self._call, 8)

        addresses = list(dict.fromkeys([*self._env.config.bootstrap, *self._remembered()]))
        self._addresses = len(addresses)
        await each(addresses, knock, len(addresses))

    async def _wait_for(self, work: Work, seconds: float) -> None:
        """The work goes on after that, since later answers count too."""
        started = self._now()
        task = self._env.tasks.spawn(work)
        while (waited := self._now() - started) < seconds:
            if (task.done() or self._is_convinced(waited)) and not self._awaits_records():
                return
            await (asyncio.sleep(_LOOK) if task.done() else asyncio.wait([task], timeout=_LOOK))

    def _awaits_records(self) -> bool:
        members = self._membership.community.members
        return not self._is_assured and any(one in members for one in self._fetching)

    def _is_convinced(self, waited: float) -> bool:
        community = self._membership.community
        heard = self._compared & community.members.keys()
        if not self._membership.is_member:
            return False
        if self._is_assured or len(heard) >= len(community.members) - 1:
            return True
        are_most = len(heard) >= _SEVERAL and 2 * len(heard) > self._addresses
        are_unrelated = len({branch_of(community, one) for one in heard}) >= _SEVERAL
        if waited < _FOR_THE_REST:
            return are_most and are_unrelated
        return are_most or are_unrelated


def branch_of(community: Community, member: str) -> str:
    """Returns the owner's guest from whom a member descends. No expulsion fells two branches."""
    return [member, *community.inviters_of(member)][-2:][0]
