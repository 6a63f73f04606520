"""Asks the home's router to forward a UDP port to this node, for as long as the node runs.

Invariants:
- It asks for the outside port that it had last time, so that an invitation outlasts a restart.
- It changes and removes only its own entry. One that the user made for this node is used as it is.
- `address` is public, and the router had its entry at the latest check.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from contextlib import aclosing, suppress
from importlib import import_module
from ipaddress import IPv4Interface
from random import Random
from typing import TYPE_CHECKING

from overlay.addresses import LOOPBACK, PUBLIC, Address, place_of, show
from overlay.environment import Environment
from overlay.store.notes import Notes
from overlay.tasks import Tasks, Watchers
from protocols.errors import NetworkError, StoreError
from protocols.limits import HOUR

if TYPE_CHECKING:
    from overlay.nat.upnp import Forward, Gateway

log = logging.getLogger("trustnode")

NO_NETWORK = "this machine has no IPv4 route to a router"
NO_ROUTER = "no router answers UPnP"
NO_PUBLIC_ADDRESS = (
    "the router has no public address, so it is offline, or behind a second router or its "
    "provider's NAT"
)
ALL_TAKEN = "the router forwards every port that this node asked for to another machine"

LEASE = 3600  # seconds; so long does an entry outlast a node that was killed
CHECK_EVERY = 30.0
FIRST_RETRY = 5.0  # it doubles
LAST_RETRY = 90.0
SETTLING = 10.0  # the longest that a caller waits for the first attempt
LEAVING = 2.0
_SPARE_PORTS = 4


class PortMapping:
    """A PortMapping keeps a port open while `is_wanted` says so. Call `check` when that changes."""

    def __init__(
        self, env: Environment, *, notes: Notes, bound: Address, is_wanted: Callable[[], bool]
    ) -> None:
        self.address: Address | None = None  # outside
        self.problem: str | None = None  # why it has none, though it asked
        self.watchers = Watchers[()]()  # are told when either changes
        self._host, self._bound, self._is_wanted = env.host, bound, is_wanted
        config = env.config
        self._is_allowed = (
            config.port_mapping
            and not (config.client or config.advertise)
            and env.host.may_discover
            and (bound[0] == "::" or ":" not in bound[0])
            and place_of(bound[0]).scope != LOOPBACK
        )
        self._label = f"trustnode {env.identity.name[:8]}"
        self._last_port = notes.single("outside port", int, 0)
        self._gateway: Gateway | None = None
        self._held: tuple[Gateway, int, Address] | None = None  # what we have to remove
        self._renew_at = 0.0
        self._retry = FIRST_RETRY
        self._tried = asyncio.Event()
        self._tasks = Tasks()
        self._wake = self._tasks.repeat(self._step) if self._is_allowed else asyncio.Event()

    @property
    def is_double_nat(self) -> bool:
        return self.problem == NO_PUBLIC_ADDRESS

    def check(self) -> None:
        """Asks the router now, and not at the next turn."""
        self._wake.set()

    async def settled(self) -> None:
        """Waits until the first attempt is over, if there is to be one."""
        if self._is_allowed and self._is_wanted() and not self._tried.is_set():
            self.check()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._tried.wait(), SETTLING)

    async def close(self) -> None:
        self._is_allowed = False
        self._tried.set()
        await self._tasks.close()
        await self._release()

    async def _step(self) -> float:
        if not self._is_wanted():
            self._tried.clear()
            self._tell(None, None)
            await self._release()
            return HOUR
        try:
            self._tell(await self._attempt(), None)
        except NetworkError as error:
            self._tell(None, str(error))
            pause, self._retry = self._retry, min(2 * self._retry, LAST_RETRY)
            return pause
        finally:
            self._tried.set()
        self._retry = FIRST_RETRY
        return CHECK_EVERY

    def _tell(self, address: Address | None, problem: str | None) -> None:
        if (address, problem) == (self.address, self.problem):
            return
        self.address, self.problem = address, problem
        if address:
            log.info("the router forwards UDP %s to this node", show(address))
        elif problem:
            log.info("no port is open to this node by UPnP: %s", problem)
        self.watchers.notify()

    async def _attempt(self) -> Address | None:
        """Returns the outside address, or None if the machine needs none."""
        own = await self._host.offload(lambda: self._host.way_out(self._bound[0]))
        if own is None:
            raise NetworkError(NO_NETWORK)
        if place_of(str(own.ip)).scope == PUBLIC:
            return None
        if gateway := self._gateway:
            self._gateway = None
            with suppress(NetworkError):  # a router that has restarted may listen elsewhere
                return await self._open_at(gateway, own)
        await self._host.offload(lambda: import_module("overlay.nat.upnp"))
        from overlay.nat.upnp import find_gateways

        failure = None
        async with aclosing(find_gateways(own, self._host.ssdp_group)) as gateways:
            async for gateway in gateways:
                try:
                    return await self._open_at(gateway, own)
                except NetworkError as error:
                    failure = failure or error
        raise failure or NetworkError(NO_ROUTER)

    async def _open_at(self, gateway: Gateway, own: IPv4Interface) -> Address:
        ip = await gateway.outside_ip()
        if not (ip and place_of(ip).usable and place_of(ip).scope == PUBLIC):
            raise NetworkError(NO_PUBLIC_ADDRESS)  # miniupnpd does not even tell a private one
        port = await self._take_a_port(gateway, (str(own.ip), self._bound[1]))
        self._gateway = gateway
        if port != self._last_port.get():
            with suppress(StoreError):
                self._last_port.put(port)
        return ip, port

    async def _take_a_port(self, gateway: Gateway, inside: Address) -> int:
        from overlay.nat.upnp import GatewayRefusal

        spare = Random(self._label).sample(range(20_000, 30_000), _SPARE_PORTS)
        held = self._held[1] if self._held else 0
        failure = NetworkError(ALL_TAKEN)
        for port in dict.fromkeys([held, self._last_port.get(), inside[1], *spare]):
            try:
                if port and await self._take(gateway, port, inside):
                    return port
            except GatewayRefusal as refusal:
                failure = refusal
        raise failure

    async def _take(self, gateway: Gateway, port: int, inside: Address) -> bool:
        """Makes or renews our entry for the port. Returns False if the port is another's."""
        from overlay.nat.upnp import GatewayRefusal

        entry = await gateway.look_up(port)
        if entry is None:
            await self._add(gateway, port, inside)
        elif not self._is_ours(port, entry):
            return entry.inside == inside
        elif entry.inside != inside:  # from a run that was killed, or before DHCP moved us
            await gateway.remove(port)
            await self._add(gateway, port, inside)
        else:
            if asyncio.get_running_loop().time() > self._renew_at or 0 < entry.lease < LEASE / 2:
                with suppress(GatewayRefusal):  # some take a renewal for a conflict
                    await self._add(gateway, port, inside)
            self._held = gateway, port, inside
        return True

    async def _add(self, gateway: Gateway, port: int, inside: Address) -> None:
        from overlay.nat.upnp import Forward, GatewayRefusal

        self._held = gateway, port, inside  # first, since the node may leave amid the request
        try:
            try:
                await gateway.add(port, Forward(inside, self._label, LEASE))
            except GatewayRefusal:  # routers that know only permanent entries say so in many ways
                await gateway.add(port, Forward(inside, self._label, 0))
        except GatewayRefusal:
            self._held = None
            raise
        self._renew_at = asyncio.get_running_loop().time() + LEASE / 2

    def _is_ours(self, port: int, entry: Forward) -> bool:
        """Some routers keep no label, so the entry that we made in this run counts too."""
        is_held = self._held is not None and self._held[1:] == (port, entry.inside)
        return is_held or entry.label == self._label

    async def _release(self) -> None:
        if self._held:
            gateway, port, _ = self._held
            with suppress(NetworkError, TimeoutError):
                async with asyncio.timeout(LEAVING):
                    entry = await gateway.look_up(port)
                    if entry is None or self._is_ours(port, entry):
                        await gateway.remove(port)
            self._held = None
