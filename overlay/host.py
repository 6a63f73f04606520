"""Wraps all that the overlay takes from the machine. Tests put a simulated host in its place."""

import asyncio
import errno
import os
import socket
import time
from collections.abc import Callable, MutableMapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from ipaddress import IPv4Interface
from random import Random, SystemRandom
from typing import Any, TypeVar

import ifaddr

from overlay.addresses import Address, show
from overlay.local_addresses import LocalAddresses
from protocols.errors import NetworkError
from protocols.limits import MAX_DATAGRAM
from protocols.records.statement import Statement

T = TypeVar("T")
Receiver = Callable[[bytes, Address], None]

NO_DISCOVERY = "NO_TRUSTNODE_DISCOVERY"  # a variable; it binds every node of the process

_BURST = 32  # datagrams read before the loop gets a turn
_BURST_SECONDS = 0.01  # while a thread computes, each call to the system waits 5 ms for the GIL
_BUFFER = 4 << 20  # the kernel may grant less
_FAR_AWAY = "203.0.113.1", 9  # reserved for examples, so on no local network


class Host:
    """A Host gives UDP, a clock, randomness, name resolution, and threads for what blocks."""

    # Nodes of one network that an experiment runs in one process may share their checks.
    verified: MutableMapping[bytes, Statement] | None = None
    # A simulation puts its own in place of libtorrent's DHT.
    bittorrent_dht: Callable[..., Any] | None = None
    ssdp_group: Address = ("239.255.255.250", 1900)  # where UPnP routers listen

    def __init__(self) -> None:
        self.random: Random = SystemRandom()
        self._threads = ThreadPoolExecutor(3, thread_name_prefix="trustnode")
        self._socket: socket.socket | None = None
        self._side: socket.socket | None = None  # it only sends probes
        self._six = self._dual = False
        self._local: LocalAddresses | None = None  # on a wildcard bind

    def time(self) -> float:
        return time.time()

    def offload(self, work: Callable[[], T]) -> "asyncio.Future[T]":
        return asyncio.get_running_loop().run_in_executor(self._threads, work)

    async def resolve(self, address: Address) -> list[Address]:
        with suppress(OSError, UnicodeError):
            return _numeric(address)
        try:
            found = await asyncio.get_running_loop().getaddrinfo(*address, type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError):
            raise NetworkError(f"the name {address[0]!r} does not resolve") from None
        return sorted({(str(info[4][0]), address[1]) for info in found}, key=lambda a: ":" in a[0])

    def bind(self, address: Address, receive: Receiver) -> Address:
        """Listens on the address, and returns it with its port. `[::]` serves IPv4 too."""
        self._six = ":" in address[0]
        self._dual = address[0] == "::"
        try:
            self._socket = udp = self._open(address, _BUFFER)
            self._local = LocalAddresses.of(udp)
        except OSError as error:
            raise cannot_listen(f"UDP {show(address)}", error) from None
        asyncio.get_running_loop().add_reader(udp.fileno(), self._read, udp, receive)
        bound: Address = udp.getsockname()[:2]
        return bound

    def reaches(self, ip: str) -> bool:
        return self._dual or self._six == (":" in ip)

    def send(self, packet: bytes, address: Address) -> None:
        """An error is a lost packet, which the caller's retries already allow for."""
        self._send(self._socket, packet, address)

    def send_nearby(self, packet: bytes, address: Address) -> None:
        """Sends a packet that passes our own router and dies at the next. It only opens our NAT."""
        hops = socket.IPPROTO_IP, socket.IP_TTL
        if ":" in address[0]:
            hops = socket.IPPROTO_IPV6, socket.IPV6_UNICAST_HOPS
        if udp := self._socket:
            with suppress(OSError):
                usual = udp.getsockopt(*hops)
                udp.setsockopt(*hops, 2)
                self._send(udp, packet, address)
                udp.setsockopt(*hops, usual)

    def send_from_new_port(self, packet: bytes, address: Address) -> bool:
        """Returns False if this machine did not let it out."""
        with suppress(OSError), self._open_beside() as udp:
            return self._send(udp, packet, address)
        return False

    def side_port(self) -> int:
        """Returns a second port, which stays ours from now on, or 0 if there is none."""
        with suppress(OSError):
            self._side = self._side or self._open_beside()
            return int(self._side.getsockname()[1])
        return 0

    def send_from_side_port(self, packet: bytes, address: Address) -> None:
        self._send(self._side, packet, address)

    def owns(self, ip: str) -> bool:
        """Tells whether it is an address of this machine."""
        family = socket.AF_INET6 if ":" in ip else socket.AF_INET
        with suppress(OSError), socket.socket(family, socket.SOCK_DGRAM) as udp:
            udp.bind((ip, 0))
            return True
        return False

    @property
    def may_discover(self) -> bool:
        """Tells whether we may call hosts that nobody named: the router, and the public DHT."""
        return not os.environ.get(NO_DISCOVERY)

    def way_out(self, listening: str) -> IPv4Interface | None:
        """Returns the IPv4 address, with its subnet, from which a socket on this IP sends."""
        with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as udp:
            if listening in ("0.0.0.0", "::"):
                udp.connect(_FAR_AWAY)  # it picks the default route, and sends nothing
                listening = udp.getsockname()[0]
            for adapter in ifaddr.get_adapters():
                for own in adapter.ips:
                    if own.ip == listening:
                        return IPv4Interface((listening, own.network_prefix))
        return None

    @property
    def bound(self) -> bool:
        return self._socket is not None

    def unbind(self) -> None:
        if self._socket:
            asyncio.get_running_loop().remove_reader(self._socket.fileno())
            self._socket.close()
            self._socket = self._local = None
        if self._side:
            self._side.close()
            self._side = None

    def close(self) -> None:
        """Releases the socket, and waits for what the threads are doing."""
        self.unbind()
        self._threads.shutdown(cancel_futures=True)

    def _send(self, udp: socket.socket | None, packet: bytes, address: Address) -> bool:
        if udp is None:
            return False
        if self._six and ":" not in address[0]:
            address = "::ffff:" + address[0], address[1]
        try:
            if self._local:
                self._local.send(packet, address, udp)
            else:
                udp.sendto(packet, address)
        except OSError:
            return False
        return True

    def _open_beside(self) -> socket.socket:
        """Opens a socket on any other port of the address that we listen on. Nothing reads it."""
        if self._socket is None:
            raise OSError(errno.EBADF, "not listening")
        host, _, *scope = self._socket.getsockname()
        return self._open((host, 0, *scope), buffer=1)

    def _open(self, address: tuple[object, ...], buffer: int) -> socket.socket:
        udp = socket.socket(socket.AF_INET6 if self._six else socket.AF_INET, socket.SOCK_DGRAM)
        try:
            udp.setblocking(False)
            with suppress(OSError):
                udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
            if self._six:
                udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
            udp.bind(address)
        except OSError:
            udp.close()
            raise
        return udp

    def _read(self, udp: socket.socket, receive: Receiver) -> None:
        read = self._local.receive if self._local else udp.recvfrom
        end = time.monotonic() + _BURST_SECONDS
        for _ in range(_BURST):
            try:
                packet, source = read(MAX_DATAGRAM + 1)
            except OSError:
                return
            if self._six:
                source = source[0].removeprefix("::ffff:" if "." in source[0] else ""), source[1]
            receive(packet, source)
            if time.monotonic() > end:
                return


def cannot_listen(where: str, error: OSError) -> NetworkError:
    causes = {
        errno.EADDRINUSE: "the port is already in use",
        errno.EADDRNOTAVAIL: "this machine has no such address",
    }
    return NetworkError(f"cannot listen on {where}: {causes.get(error.errno or 0, error.strerror)}")


def _numeric(address: Address) -> list[Address]:
    found = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM, flags=socket.AI_NUMERICHOST)
    return [(str(found[0][4][0]), address[1])]
