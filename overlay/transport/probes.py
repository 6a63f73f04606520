"""In a probe, a node asks a peer to call it from a port that the node has never sent to.

If the probe arrives, anyone can reach the node. If not, the fault may be the helper's, so there is
a control: the node sends a packet to the helper's *side port*, which opens its NAT or firewall for
that port, and the helper probes it from there too. Only a node that gets the one and misses the
other filters. No control gets through a NAT that changes the node's ports, nor always through one
in front of the helper. There the missed probes must speak for themselves.

Invariants:
- A probe goes only to the proven host of the link on which it was asked for: to the link's port,
  or to the one that the asker's router has mapped, which is never a service's.
- The two probes together are smaller than the request.
"""

import asyncio

from attrs import Factory, define

from overlay import limits
from overlay.addresses import Address, may_refer, pack_address, unpack_address
from overlay.environment import Environment
from overlay.tasks import each
from overlay.transport.contact import Contact
from overlay.transport.links import Links
from overlay.transport.rpc import Rpc
from overlay.transport.throttle import AddressThrottle, Throttle
from protocols.reasons import Reason, Refused
from protocols.wire.messages import ProbeReply, ProbeRequest
from protocols.wire.packets import HEAD, TOKEN_BYTES, Packet, ProbeKind

_HEAD_START = 0.2  # of each helper over the next: for most servers one request settles it
_SPACING = 0.2  # between requests, so that one burst of loss does not take all the probes
_LATE = 0.5  # for the last probes to arrive
_LOWEST_PORT = 1024  # a side port or a mapped one is never a service's


@define(eq=False)
class ProbeResult:
    """A ProbeResult holds what one helper's probes have shown so far."""

    helper: Contact
    replies: int = 0
    controls: set[bytes] = Factory(set)  # that arrived; the network may double one
    translated: bool = False  # the helper sees us at another port than ours, or is behind NAT
    steady: bool = False  # the helper knows that it can be reached
    stranded: bool = False  # it cannot be, and has no server that can
    seen: Address | None = None  # where it sees us
    arrived: bool = False
    failed: bool = False

    @property
    def misses(self) -> int:
        """Counts the probes that should have arrived."""
        return self.replies if self.translated else len(self.controls)


@define(slots=False)
class Probes:
    _env: Environment
    _rpc: Rpc
    _links: Links

    def __attrs_post_init__(self) -> None:
        self.mapped: Address | None = None  # our address outside, as the router says
        self._arrived = False
        self._results: dict[bytes, ProbeResult] = {}  # of the check under way, by token
        self._each = AddressThrottle(limits.PROBES_FOR_ONE, limits.PROBES_FOR_ONE)
        self._all = Throttle(*limits.PROBES_FOR_ALL)
        self._links.handle(Packet.PROBE, self._on_packet)

    async def check(self, helpers: list[Contact], misses: int) -> list[ProbeResult]:
        """Returns each helper's result, once one probe has arrived. One check runs at a time."""
        tokens = [self._env.host.random.randbytes(TOKEN_BYTES) for _ in helpers]
        self._results = dict(zip(tokens, map(ProbeResult, helpers), strict=True))
        self._arrived = False

        async def ask(token: bytes) -> None:
            for _ in range(tokens.index(token)):
                if not self._arrived:
                    await asyncio.sleep(_HEAD_START)
            await self._ask(token, misses)

        await each(tokens, ask, len(tokens))
        if not self._arrived:
            await asyncio.sleep(_LATE)
        return list(self._results.values())

    def probed_at(self, result: ProbeResult) -> Address | None:
        """Returns the address to which the helper sends its probes."""
        if self.mapped and not (result.seen and result.seen[0] != self.mapped[0]):
            return self.mapped
        return result.seen

    async def _ask(self, token: bytes, misses: int) -> None:
        """Asks until a probe arrives, or so many were missed, or twice as many were asked for."""
        result = self._results[token]
        helper = result.helper
        opened = 0
        for number in range(2 * misses):
            if self._arrived or result.misses >= misses:
                return
            if opened:
                self._env.host.send(self._packet(ProbeKind.OPENING), (helper.ip, opened))
            mapped = self.mapped[1] if self.mapped and self.probed_at(result) == self.mapped else 0
            echo = token + bytes([number])
            request = ProbeRequest(echo, opened, pack_address(helper.address), mapped)
            try:
                reply = await self._rpc.call(helper, request)
                result.seen = unpack_address(reply.seen)
            except Refused:
                result.failed = True
                return
            result.translated = reply.behind_nat or result.seen[1] != self._links.bound[1]
            result.steady = reply.steady
            result.stranded = reply.stranded
            result.replies += 1
            opened = reply.side_port if reply.side_port >= _LOWEST_PORT else 0
            await asyncio.sleep(_SPACING)

    def _on_packet(self, kind: int, packet: bytes, source: Address) -> None:
        """A probe that comes late is no fault."""
        if result := self._results.get(packet[HEAD.size : -1]):
            if kind == ProbeKind.TEST:
                self._arrived = result.arrived = True
            else:
                result.controls.add(packet[HEAD.size :])

    def answer(
        self, asker: Contact, request: ProbeRequest, *, steady: bool, stranded: bool
    ) -> ProbeReply:
        host = self._env.host
        ip = unpack_address(request.called)[0]
        now = asyncio.get_running_loop().time()
        if not (self._each.allow(asker.address, now) and self._all.allow(None, now)):
            raise Refused(Reason.RATE_LIMITED)
        target = (asker.ip, request.mapped) if request.mapped >= _LOWEST_PORT else asker.address
        sent = host.send_from_new_port(self._packet(ProbeKind.TEST, request.echo), target)
        side = host.side_port()
        # Before the asker has opened the way, a control would make Linux's NAT close it.
        if side and request.opened == side:
            host.send_from_side_port(self._packet(ProbeKind.CONTROL, request.echo), asker.address)
        behind_nat = may_refer(asker.ip, ip) and not host.owns(ip)  # no LAN is given away
        return ProbeReply(pack_address(asker.address), side, sent and steady, stranded, behind_nat)

    def _packet(self, kind: ProbeKind, echo: bytes = b"") -> bytes:
        return self._env.stats.sent(HEAD.pack(Packet.PROBE, kind) + echo)
