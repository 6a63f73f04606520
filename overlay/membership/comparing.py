"""Acts on what a peer has said in a knock: fetches the records that we lack, and claims a seat."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress

from attrs import define
from cachetools import LRUCache

from overlay.membership.catching_up import CatchingUp
from overlay.membership.claims import Claims
from overlay.membership.exchange import Exchange
from overlay.membership.gate import Gate
from overlay.membership.membership import Membership
from overlay.transport.links import Link
from protocols.reasons import Reason
from protocols.wire.messages import KnockReply

_FOR_A_TURN = 2.0  # seconds; no peer can hold up the others for longer
_FOR_PROOF = 2.0  # seconds in which a member that doubts us reads our excerpt, and says so
_LOOK = 0.05


@define(slots=False)
class Comparing:
    _membership: Membership
    _gate: Gate
    _exchange: Exchange
    _claims: Claims
    _catching_up: CatchingUp

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._lock = asyncio.Lock()
        # Both digests after the last fetch from each peer. While they stay, another is of no use.
        self._fetched = LRUCache[tuple[str, bool], tuple[bytes, bytes]](1024)

    async def compare(self, link: Link) -> None:
        """Raises `Refused` or TimeoutError if the peer declines or falls silent."""
        membership, exchanged = self._membership, self._gate.exchanged[link]
        if not self._is_member(link) or exchanged.its_objection is Reason.SHUT_OUT:
            await self._fetch(link, whole=False)
        if not self._is_member(link):
            return
        has_admitted = False
        with self._catching_up.fetching(link.name):
            if not membership.is_member:
                async with self._turn():
                    if has_admitted := not membership.is_member:
                        await self._claim(link)
            deadline = self._now() + _FOR_PROOF
            while self._is_doubted(link) and self._now() < deadline:
                await asyncio.sleep(_LOOK)
            if self._is_doubted(link) or self._gate.differs(link):
                async with self._turn():
                    if self._is_doubted(link):
                        await self._claim(link)
                    elif self._gate.differs(link):
                        await self._fetch(link, whole=True)
        if membership.is_member and exchanged.is_fresh:
            self._catching_up.note_compared(link.name, exchanged.is_serving, has_admitted)

    async def _claim(self, link: Link) -> None:
        digest = self._gate.exchanged[link].digest
        await self._claims.claim(link.contact, digest)
        self._gate.hear(link, KnockReply(digest, None))
        await self._exchange.fetch(link.contact, whole=True)

    async def _fetch(self, link: Link, whole: bool) -> None:
        records, theirs = self._membership.records, self._gate.exchanged[link].digest
        if self._fetched.get((link.name, whole)) != (records.digest, theirs):
            await self._exchange.fetch(link.contact, whole)
            self._fetched[link.name, whole] = self._membership.records.digest, theirs

    def _is_member(self, link: Link) -> bool:
        return link.name in self._membership.community.members

    def _is_doubted(self, link: Link) -> bool:
        """A member that takes us for none may know that our witness no longer counts."""
        objection = self._gate.exchanged[link].its_objection
        return objection in (Reason.SHUT_OUT, Reason.NOT_A_MEMBER) and self._is_member(link)

    @asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
        """Peers take turns, since the first mostly leaves nothing to ask of the others."""
        async with AsyncExitStack() as stack:
            with suppress(TimeoutError):
                async with asyncio.timeout(_FOR_A_TURN):
                    await stack.enter_async_context(self._lock)
            yield
