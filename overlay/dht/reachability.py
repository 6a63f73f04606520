"""Finds out whether others can reach this node, and makes it a client while they cannot.

Invariants:
- One probe that arrives makes a server. Silence and loss change nothing.
- It takes a *witness* to make a client: a live server that will go on serving, and whose probes
  were all missed. So two nodes never step down for each other.
- One witness is enough only if no other helper is still to answer, and no stranger has called us.
- Only the peers that are farthest out are asked: a neighbour on the LAN proves nothing to others.
- A first node and one that advertises an address are servers: their owners say where to call.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence

from attrs import define
from cachetools import FIFOCache

from overlay import limits
from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.tasks import each
from overlay.transport.contact import Contact
from overlay.transport.links import Link
from overlay.transport.probes import ProbeResult, Probes
from protocols.wire.messages import ProbeReply, ProbeRequest
from protocols.wire.packets import Role

log = logging.getLogger("trustnode")

UNREACHABLE = (
    "other nodes cannot reach it, as behind NAT or a firewall; it rates and reads as usual, "
    "and serves again once its UDP port is open, or is named in `advertise`"
)

_HELPERS = 4
_MISSES = 10  # with half of all packets lost, under one check in 10,000 errs
_MISSES_AGAIN = 2  # for a client, which looks only for good news
_JOINING = 0.5  # after the first contact, for the others to be met
_SOON = 0.5  # the first pause while in doubt; it doubles
_AFTER_A_CHANGE = 30.0  # likewise
_INTERVAL = 600.0
_ALONE_INTERVAL = 5.0  # it sends nothing then
_CALLER_SILENCE = 60.0  # a node that is alone greets its bootstrap peers more often than this
_RENEWAL_PINGS = 5
_RENEWED_AT_ONCE = 64


@define(slots=False)
class Reachability:
    _env: Environment
    _dht: Dht
    _was_unreachable: bool  # it starts as it ended, so that peers do not list it anew at each start
    _on_change: Callable[[bool], None]  # is told whether the node is now unreachable

    def __attrs_post_init__(self) -> None:
        self._known_peers = self._dht.known_peers
        self._links = self._known_peers.links
        self._probes = Probes(self._env, self._dht.rpc, self._links)
        self._links.unreachable = self._was_unreachable and not self._is_exempt
        self._now = asyncio.get_running_loop().time
        self._proven = False  # by the latest check, which is over
        self._settled = False  # no newcomer's word is needed
        self._lone_witness: bytes | None = None  # while in doubt; the next check asks it again
        self._pause = _SOON
        self._asked = FIFOCache[bytes, None](limits.MAX_LINKS)  # by boot
        self._wake = self._env.tasks.repeat(self._step, _ALONE_INTERVAL)
        self._known_peers.watchers.append(self._on_contact)
        self._dht.rpc.handle(ProbeRequest, self._on_request)

    def _on_request(self, asker: Contact, request: ProbeRequest) -> ProbeReply:
        return self._probes.answer(asker, request, steady=self._proven or self._is_exempt)

    def _on_contact(self) -> None:
        live = self._known_peers.table.live.values()
        if not live:
            self._settled = False  # we may be back with another address
            self._asked.clear()
        if not (self._settled or (live and all(one.boot in self._asked for one in live))):
            self._wake.set()

    @property
    def _is_exempt(self) -> bool:
        return self._known_peers.is_first or self._env.config.advertise is not None

    async def _step(self) -> float:
        if self._is_exempt:
            self._settled = True
            self._become(client=False)
        elif self._known_peers.table.live:
            self._pause = min(2 * self._pause, _INTERVAL)
            await self._check()
            return self._pause
        elif self._links.unreachable:
            if not self._heard_within(_CALLER_SILENCE, lambda link: link.role is not Role.SERVER):
                return _ALONE_INTERVAL
            self._become(client=False)  # clients reach us, and there is no other server
        self._pause = _SOON / 2
        return _INTERVAL

    async def _check(self) -> None:
        self._proven = False
        if not self._asked:
            await asyncio.sleep(_JOINING)
        helpers = self._helpers()
        self._env.host.random.shuffle(helpers)
        helpers.sort(key=lambda helper: helper.id != self._lone_witness)
        misses = _MISSES_AGAIN if self._links.unreachable else _MISSES
        arrived, results = await self._probes.check(helpers[:_HELPERS], misses)
        self._asked.update((result.helper.boot, None) for result in results)
        was_settled = self._settled
        self._settled = arrived or self._links.unreachable or self._convinces(results)
        if self._settled:
            self._lone_witness = None
            self._proven = arrived
            self._pause = _INTERVAL if self._proven else max(self._pause, _AFTER_A_CHANGE)
            self._become(client=not self._proven)
        elif was_settled:
            self._pause = _SOON

    def _helpers(self) -> list[Contact]:
        live = self._known_peers.table.live.values()
        widest = max((contact.place.scope for contact in live), default=None)
        return [contact for contact in live if contact.place.scope == widest]

    def _convinces(self, results: Sequence[ProbeResult]) -> bool:
        """Tells whether the probes that did not arrive show that we cannot be reached."""
        live = self._known_peers.table.live
        witnesses = [
            r.helper
            for r in results
            if r.misses >= _MISSES and r.steady and r.helper.long_id in live
        ]
        if len(witnesses) != 1:
            return bool(witnesses)
        (witness,) = witnesses

        def is_stranger(link: Link) -> bool:
            as_far_out = link.contact.place.scope >= witness.place.scope
            called = link.contact.address in self._links.called
            return as_far_out and not called and link.contact.id != witness.id

        # Peers that came amid the check get their say, but only once: more may keep coming.
        newcomers = any(helper.boot not in self._asked for helper in self._helpers())
        postponed = newcomers and self._lone_witness is None
        self._lone_witness = witness.id
        failed = any(result.failed for result in results)
        return not (postponed or failed or self._heard_within(limits.LINK_IDLE, is_stranger))

    def _heard_within(self, seconds: float, fits: Callable[[Link], bool]) -> list[Link]:
        since = self._now() - seconds
        return [
            link for link in self._links.by_address.values() if link.heard > since and fits(link)
        ]

    def _become(self, client: bool) -> None:
        if client == self._links.unreachable:
            return
        self._known_peers.set_unreachable(client)
        self._on_change(client)
        if client:
            log.info("this node acts as a client: %s", UNREACHABLE)
        else:
            log.info("this node serves again: other nodes can reach it")
        recent = [link.contact for link in self._heard_within(limits.LINK_IDLE, lambda link: True)]
        self._env.tasks.spawn(each(recent, self._renew, _RENEWED_AT_ONCE))

    async def _renew(self, contact: Contact) -> None:
        """Any packet on an outdated link renews it, so a ping or two are enough."""
        for _ in range(_RENEWAL_PINGS):
            link = self._links.by_address.get(contact.address)
            if link is None or not (link.finish or link.our_role is not self._links.role):
                return
            await self._dht.ping(contact)
            await asyncio.sleep(_SOON)
