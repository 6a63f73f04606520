"""Replies from the address that was called, on a socket that listens on all of a machine's.

Left alone, the kernel picks the source by its routes. On a machine with several addresses the
reply may then come from one that the caller's firewall or NAT has never seen, and is dropped.
"""

import socket
import sys
from contextlib import suppress
from struct import Struct
from typing import Self

from cachetools import FIFOCache

from overlay import limits
from overlay.addresses import Address

_IP_PKTINFO = getattr(socket, "IP_PKTINFO", {"linux": 8, "darwin": 26}.get(sys.platform))
_INFO = Struct("=I4s4s")  # the interface, the local address, and the packet's destination
_INFO_6 = Struct("=16sI")  # the local address, and the interface
_REMEMBERED = 2 * limits.MAX_LINKS

Ancillary = list[tuple[int, int, bytes]]


class LocalAddresses:
    def __init__(self, udp: socket.socket) -> None:
        self._udp = udp
        self._called = FIFOCache[Address, Ancillary](_REMEMBERED)  # by caller

    @classmethod
    def of(cls, udp: socket.socket) -> Self | None:
        """Returns None if the socket has one address, or the system hides which was called."""
        bound = udp.getsockname()[0]
        with suppress(OSError, AttributeError):
            if bound == "::":
                udp.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1)
                return cls(udp)
            if bound == "0.0.0.0" and _IP_PKTINFO:
                udp.setsockopt(socket.IPPROTO_IP, _IP_PKTINFO, 1)
                return cls(udp)
        return None

    def receive(self, size: int) -> tuple[bytes, Address]:
        packet, ancillary, _, source = self._udp.recvmsg(size, 64)
        caller = source[:2]
        self._called[caller] = ancillary
        return packet, caller

    def send(self, packet: bytes, address: Address, udp: socket.socket) -> None:
        """Sends through any socket that is bound like the one that listens."""
        if called := self._called.get(address):
            try:
                udp.sendmsg([packet], _as_source(called), 0, address)
                return
            except BlockingIOError:
                raise
            except OSError:  # the machine may no longer have that address
                del self._called[address]
        udp.sendto(packet, address)


def _as_source(called: Ancillary) -> Ancillary:
    """With no interface named, the routes still decide which way the reply leaves."""
    level, kind, info = called[0]
    if level == socket.IPPROTO_IPV6:
        return [(level, kind, _INFO_6.pack(_INFO_6.unpack(info)[0], 0))]
    _, local, destination = _INFO.unpack(info)
    return [(level, kind, _INFO.pack(0, local if any(local) else destination, bytes(4)))]
