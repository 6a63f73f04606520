"""Probes: a peer asks us to call it from a port that it has never sent to.

If the probe arrives, anyone can reach the peer. If not, the fault may be ours, so there is a
control: the peer sends a packet to our *side port*, which opens its NAT or firewall for that port,
and we probe it from there too. Only a peer that gets the one and misses the other filters.
No control gets through a NAT that changes the asker's ports, nor always through one in front of the
helper. There the missed probes must speak for themselves.

Invariants:
- A probe goes only to the proven address of the link on which it was asked for.
- The two probes together are smaller than the request.
"""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from attrs import Factory, define

from overlay import limits
from overlay.addresses import may_refer, pack_address, unpack_address
from overlay.host import Host
from overlay.stats import Stats
from overlay.transport.contact import Contact
from overlay.transport.rpc import Respond, Rpc
from overlay.transport.throttle import AddressThrottle, Throttle
from protocols.reasons import Reason, Refused
from protocols.wire.messages import Op
from protocols.wire.packets import HEAD, TOKEN_BYTES, Packet, Probe

_SPACING = 0.2  # between requests, so that one burst of loss does not take all the probes
_LOWEST_PORT = 1024  # a side port is never a service's


@define(eq=False)
class Trial:
    """What one helper's probes have shown so far."""

    helper: Contact
    arrived: asyncio.Event  # shared by the trials of one check
    token: bytes
    replies: int = 0
    controls: set[bytes] = Factory(set)  # that arrived; the network may double one
    translated: bool = False  # the helper sees us at another port than ours, or is behind NAT
    steady: bool = False  # the helper knows that it will go on serving
    failure: Reason | None = None

    @property
    def misses(self) -> int:
        """Probes that should have arrived."""
        return self.replies if self.translated else len(self.controls)


@define(slots=False)
class Probes:
    _host: Host
    _rpc: Rpc
    _port: int  # that we listen on
    _stats: Stats

    def __attrs_post_init__(self) -> None:
        self.is_steady: Callable[[], bool] = lambda: False
        self._now = asyncio.get_running_loop().time
        self._trials: dict[bytes, Trial] = {}
        self._each = AddressThrottle(limits.PROBES_FOR_ONE, limits.PROBES_FOR_ONE)
        self._all = Throttle(*limits.PROBES_FOR_ALL)

    @contextmanager
    def trials(self, helpers: Sequence[Contact], arrived: asyncio.Event) -> Iterator[list[Trial]]:
        """One set at a time. Their probes count until the block ends."""
        trials = [Trial(one, arrived, self._host.random.randbytes(TOKEN_BYTES)) for one in helpers]
        self._trials = {trial.token: trial for trial in trials}
        try:
            yield trials
        finally:
            self._trials = {}

    async def run(self, trial: Trial, rounds: int) -> None:
        """Ask until a probe arrives, or so many were missed, or twice as many were asked for."""
        opened = 0
        for number in range(2 * rounds):
            if trial.arrived.is_set() or trial.misses >= rounds:
                return
            if opened:
                self._host.send(self._counted(Probe.OPENING), (trial.helper.ip, opened))
            fields = trial.token + bytes([number]), opened, pack_address(trial.helper.address)
            try:
                reply = await self._rpc.call(trial.helper, Op.PROBE, *fields)
                seen, side, trial.steady, behind_nat = reply
                trial.translated = behind_nat or unpack_address(seen)[1] != self._port
            except Refused as refusal:
                trial.failure = refusal.reason
                return
            trial.replies += 1
            opened = side if _LOWEST_PORT <= side < 2**16 else 0
            await asyncio.sleep(_SPACING)

    def on_probe(self, kind: int, echo: bytes) -> None:
        """One that comes late is no fault."""
        if trial := self._trials.get(echo[:-1]):
            if kind == Probe.TEST:
                trial.arrived.set()
            else:
                trial.controls.add(echo)

    def on_request(
        self, asker: Contact, respond: Respond, echo: bytes, opened: int, called: bytes
    ) -> Sequence[object]:
        if len(echo) != TOKEN_BYTES + 1:
            raise Refused(Reason.MALFORMED_MESSAGE)
        ip = unpack_address(called)[0]
        now = self._now()
        if not (self._each.allow(asker.address, now) and self._all.allow(None, now)):
            raise Refused(Reason.RATE_LIMITED)
        sent = self._host.send_from_new_port(self._counted(Probe.TEST, echo), asker.address)
        side = self._host.side_port()
        # Before the asker has opened the way, a control would make Linux's NAT close it.
        if side and opened == side:
            self._host.send_from_side_port(self._counted(Probe.CONTROL, echo), asker.address)
        behind_nat = may_refer(asker.ip, ip) and not self._host.owns(ip)  # no LAN is given away
        return pack_address(asker.address), side, sent and self.is_steady(), behind_nat

    def _counted(self, kind: Probe, echo: bytes = b"") -> bytes:
        packet = HEAD.pack(Packet.PROBE, kind) + echo
        self._stats.packets_sent += 1
        self._stats.bytes_sent += len(packet)
        return packet
