"""Finds out whether others can reach this node, and makes it a client while it is not needed.

A node that cannot be reached serves all the same, over links that both sides opened, until it has a
server that can be. It is *stranded* meanwhile.

Invariants:
- One probe that arrives makes a server. Silence and loss change nothing.
- It takes a *witness* to make a client: a live server that is proven to be reachable where we call
  it, and whose probes were all missed.
- One witness is enough only if no other helper is still to answer, and no stranger has called us.
- A client serves again once a peer depends on it: a client that it hears while it has no server,
  or, in a small network, a stranded server.
- Only the peers that are farthest out are asked: a neighbour on the LAN proves nothing to others.
- A node that is set to advertise an address is a server: its owner says where to call. A port that
  the router has mapped is probed like any other.
"""

import asyncio
import logging
from collections.abc import Callable, Sequence
from math import inf

from attrs import define
from cachetools import FIFOCache

from overlay import limits
from overlay.addresses import PUBLIC, Address, Scope, pack_address, place_of, unpack_address
from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.tasks import each
from overlay.transport.contact import Contact
from overlay.transport.links import Link
from overlay.transport.probes import ProbeResult, Probes
from protocols.limits import DAY, K
from protocols.wire.messages import ProbeReply, ProbeRequest
from protocols.wire.packets import Role

log = logging.getLogger("trustnode")

UNREACHABLE = (
    "other nodes cannot reach it, as behind NAT or a firewall; it rates and reads as usual, "
    "and serves again once its UDP port is open, or its peers have no other server"
)

_HELPERS = 4  # in a large network; in a small one, K are asked
_MISSES = 10  # with half of all packets lost, under one check in 10,000 errs
_MISSES_AGAIN = 2  # for a node that has missed them all, and looks only for news
_JOINING = 0.5  # after the first contact, for the others to be met
_SOON = 0.5  # the first pause while in doubt; it doubles
_AFTER_A_CHANGE = 30.0  # likewise
_INTERVAL = 600.0
_STRANDED_INTERVAL = 30.0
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
        self._is_exempt = self._env.config.advertise is not None
        self._links.unreachable = self._was_unreachable and not self._is_exempt
        self._now = asyncio.get_running_loop().time
        self.proven_at: Address | None = None  # where the latest check's probe arrived
        self.random_ports: bool | None = None  # our NAT shows each peer another port
        self._checked = -inf  # when the latest check ended, or inf during one
        self._witness: bytes | None = None  # the next check asks it again
        self._pause = _SOON
        self._asked = FIFOCache[bytes, float](limits.MAX_LINKS)  # when, by boot
        self._wake = self._env.tasks.repeat(self._step, _ALONE_INTERVAL)
        self._known_peers.watchers.append(self._on_contact)
        self._dht.rpc.handle(ProbeRequest, self._on_request)

    def set_mapped(self, address: Address | None) -> None:
        """Takes the outside address that the router now forwards to us, and checks afresh."""
        if address != self._probes.mapped and not self._is_exempt:
            self._probes.mapped = self._known_peers.mapped = address
            self._links.advertised = b""
            self.proven_at = self._known_peers.reachable = None
            self._known_peers.is_stranded = False
            self._check_soon()

    def _check_soon(self) -> None:
        self._pause = _SOON / 2
        self._wake.set()

    def _on_request(self, asker: Contact, request: ProbeRequest) -> ProbeReply:
        """The asker may be waiting for us to be proven, so a server that is not tries again."""
        steady = self._is_exempt or self._is_proven_at(unpack_address(request.called))
        is_rested = self._now() - self._checked > _AFTER_A_CHANGE
        stranded = self._known_peers.is_stranded
        if is_rested and not (steady or stranded or self._links.unreachable):
            self._wake.set()
        return self._probes.answer(asker, request, steady=steady, stranded=stranded)

    def _is_proven_at(self, called: Address) -> bool:
        """A probe from the LAN proves nothing to those who call our router."""

        def distance(address: Address) -> tuple[Scope, bool]:
            return place_of(address[0]).scope, not self._env.host.owns(address[0])

        return self.proven_at is not None and distance(called) <= distance(self.proven_at)

    def _on_contact(self) -> None:
        peers = self._known_peers
        if self._is_exempt:
            return
        if not (peers.table.live or peers.clients.present()):
            self._asked.clear()  # we may be back with another address
            self._wake.set()
            return
        is_sure = self.proven_at or (self._links.unreachable and not peers.is_small)
        has_new_helpers = not (is_sure and self._asked) and self._has_new_helpers()
        if has_new_helpers or self._is_proven_only_nearby():
            self._check_soon()

    def _is_proven_only_nearby(self) -> bool:
        scope = place_of(self.proven_at[0]).scope if self.proven_at else PUBLIC
        return scope != PUBLIC and any(helper.place.scope > scope for helper in self._helpers())

    async def _step(self) -> float:
        if self._is_exempt:
            self._on_change(False)
            return DAY
        if self._links.unreachable and not self._known_peers.table.live:
            recent = self._known_peers.heard_within(_CALLER_SILENCE)
            if any(link.role is not Role.SERVER for link in recent):
                self._become(client=False, why="its peers have no other server")
        if not self._helpers():
            return _ALONE_INTERVAL if self._links.unreachable else _INTERVAL
        self._pause = min(2 * self._pause, _INTERVAL)
        self._checked = inf
        try:
            await self._check()
        finally:
            self._checked = self._now()
        return min(self._pause, _STRANDED_INTERVAL if self._known_peers.is_stranded else inf)

    async def _check(self) -> None:
        peers = self._known_peers
        if not self._asked:
            await asyncio.sleep(_JOINING)
        helpers = self._helpers()
        self._env.host.random.shuffle(helpers)
        helpers.sort(key=lambda one: (one.id != self._witness, self._asked.get(one.boot, -inf)))
        mapped = self._probes.mapped
        misses = _MISSES_AGAIN if self._links.unreachable or peers.is_stranded else _MISSES
        results = await self._probes.check(helpers[: K if peers.is_small else _HELPERS], misses)
        self._asked.update((result.helper.boot, self._now()) for result in results)
        if mapped != self._probes.mapped:
            return
        before = peers.reachable, peers.is_stranded, self._links.unreachable
        if arrived := [result for result in results if result.arrived and result.seen]:
            self._on_arrival(arrived[0])
            return
        self.proven_at = None
        self._note_ports(results)
        self._on_misses(results)
        if before != (peers.reachable, peers.is_stranded, self._links.unreachable):
            self._pause = _AFTER_A_CHANGE if self._links.unreachable else _SOON

    def _helpers(self) -> list[Contact]:
        peers = self._known_peers
        able = peers.possible_servers() if peers.is_small else list(peers.table.live.values())
        widest = max((contact.place.scope for contact in able), default=None)
        return [contact for contact in able if contact.place.scope == widest]

    def _on_arrival(self, result: ProbeResult) -> None:
        """Peers call the mapped address if they are told of it, or see us there."""
        self.proven_at = address = self._probes.probed_at(result)
        self._known_peers.reachable = True
        self._known_peers.is_stranded = False
        self._witness = None
        self._pause = _INTERVAL
        if address and address != result.seen and not self._links.advertised:
            self._links.advertised = pack_address(address)
            if not self._links.unreachable:
                self._renew_links()
        self._become(client=False, why="other nodes can reach it")

    def _on_misses(self, results: Sequence[ProbeResult]) -> None:
        peers = self._known_peers
        serving = [result for result in results if result.helper.long_id in peers.table.live]
        is_needed = peers.is_small and any(result.stranded for result in serving)
        if self._links.unreachable:
            peers.reachable = False
            if is_needed:
                self._become(client=False, why="a peer has no other server")
            return
        if peers.is_stranded:  # news of a server takes a full check
            self._witness = next((result.helper.id for result in serving if result.steady), None)
            peers.is_stranded = self._witness is None
            return
        missed = [result for result in results if result.misses >= _MISSES]
        witnesses = [result.helper for result in missed if result.steady and result in serving]
        if self._convinces(witnesses, results):
            peers.reachable = False
            self._become(client=not is_needed, why=UNREACHABLE)
        elif witnesses or not missed or self._has_met_a_stranger(results):
            peers.reachable = None
        else:
            # A helper may be about to be proven, so it takes a second check.
            peers.is_stranded = peers.reachable is False and not self._has_new_helpers()
            peers.reachable = False
        if peers.reachable is False:
            self._links.advertised = b""

    def _convinces(self, witnesses: Sequence[Contact], results: Sequence[ProbeResult]) -> bool:
        """Tells whether the witnesses' probes, which did not arrive, make us a client."""
        if not witnesses:
            return False
        # Peers that came amid the check get their say, but only once: more may keep coming.
        is_postponed = self._has_new_helpers() and self._witness is None
        self._witness = witnesses[0].id
        if len(witnesses) > 1:
            return True
        failed = any(result.failed for result in results)
        return not (is_postponed or failed or self._has_met_a_stranger(results))

    def _has_new_helpers(self) -> bool:
        return any(helper.boot not in self._asked for helper in self._helpers())

    def _has_met_a_stranger(self, results: Sequence[ProbeResult]) -> bool:
        """Tells whether a peer that we never called, as far out as the helpers, has got through.

        One whose own probes were missed came through a hole that an earlier run left open.
        """
        missed = {result.helper.id for result in results if result.misses >= _MISSES}

        def is_stranger(link: Link) -> bool:
            as_far_out = link.contact.place.scope >= results[0].helper.place.scope
            called = link.contact.address in self._links.called
            return as_far_out and not called and link.contact.id not in missed

        return any(map(is_stranger, self._known_peers.heard_within(limits.LINK_IDLE)))

    def _note_ports(self, results: Sequence[ProbeResult]) -> None:
        seen = [result.seen for result in results if result.seen]
        if len(seen) > len({ip for ip, _ in seen}):
            self.random_ports = len(set(seen)) == len(seen)

    def _become(self, client: bool, why: str) -> None:
        if client == self._links.unreachable:
            return
        self._witness = None
        self._known_peers.set_unreachable(client)
        self._on_change(client)
        log.info("this node %s: %s", "acts as a client" if client else "serves again", why)
        self._renew_links()

    def _renew_links(self) -> None:
        recent = self._known_peers.heard_within(limits.LINK_IDLE)
        self._env.tasks.spawn(each(recent[::-1], self._renew, _RENEWED_AT_ONCE))

    async def _renew(self, outdated: Link) -> None:
        """Only a new link tells the peer our role and the address that we advertise."""
        address = outdated.contact.address
        for _ in range(_RENEWAL_PINGS):
            link = self._links.by_address.get(address)
            if link is outdated or (link and link.our_role is not self._links.role):
                self._links.dial(address)
            elif not (link and link.finish):
                return
            await self._dht.ping(outdated.contact)
            await asyncio.sleep(_SOON)
