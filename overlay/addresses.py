"""Spells network addresses, and says how far one may be trusted to be what it seems."""

import fcntl
import re
import socket
import struct
import sys
from contextlib import suppress
from enum import IntEnum
from functools import lru_cache
from ipaddress import ip_address, ip_network
from typing import NamedTuple
from urllib.parse import urlsplit

import ifaddr

from protocols.errors import InvalidInput, shown
from protocols.reasons import Reason, Refused

Address = tuple[str, int]

Scope = IntEnum("Scope", ["LOOPBACK", "PRIVATE", "PUBLIC"])
LOOPBACK, PRIVATE, PUBLIC = Scope

_NAME = re.compile(r"(?=.{1,253}$)([\w-]{1,63}\.)*[^\W\d][\w-]{0,62}\.?")
_LOCAL_NAME = re.compile(r"[^.]*|.*\.(local|lan|home|internal|home\.arpa)")
_SIOCGIFFLAGS = 0x8913 if sys.platform == "linux" else 0xC0206911  # or as on macOS and the BSDs
_IFREQ = struct.Struct("16sH22x")  # an interface's name and flags
_UP_AND_RUNNING = 0x41


class Place(NamedTuple):
    scope: Scope
    subnet: str  # a /24 or /48, which one operator easily fills
    usable: bool  # False for multicast, broadcast, link-local and the like


@lru_cache(maxsize=16_384)  # it takes longer than the rest of a request
def place_of(ip: str) -> Place:
    address = ip_address(ip)
    scope = LOOPBACK if address.is_loopback else PUBLIC if address.is_global else PRIVATE
    subnet = ip_network((address.packed, 24 if address.version == 4 else 48), strict=False)
    odd = address.is_multicast or address.is_unspecified or address.is_link_local
    odd |= address.is_reserved and not address.is_loopback
    return Place(scope, str(subnet), not odd and not getattr(address, "ipv4_mapped", None))


def is_name(host: str) -> bool:
    return bool(_NAME.fullmatch(host))


def scope_of(address: Address) -> Scope | None:
    """Returns None if nobody can call the address. A host name is judged by its looks."""
    host, port = address
    if not port or "%" in host:
        return None
    if is_name(host):
        name = host.lower().removesuffix(".")
        if name == "localhost":
            return LOOPBACK
        return PRIVATE if _LOCAL_NAME.fullmatch(name) else PUBLIC
    try:
        place = place_of(host)
    except ValueError:
        return None
    return place.scope if place.usable else None


def may_refer(referrer: str, ip: str) -> bool:
    """A peer may point only outwards: a public one never at a private network or at loopback."""
    place = place_of(ip)
    return place.usable and place.scope >= place_of(referrer).scope


def parse_address(text: object, what: str) -> Address:
    """Reads `host:port` or `[v6]:port`. An error calls the text `what`."""
    with suppress(ValueError):
        if isinstance(text, str) and "@" not in text:
            url = urlsplit("//" + text.strip())
            if url.netloc == text.strip() and url.hostname and url.port is not None:
                return url.hostname, url.port
    form = "HOST:PORT or [IPv6]:PORT (of ports, the highest is 65535)"
    raise InvalidInput(f"{what} must be {form}, not {shown(text)}")


def show(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def dialable(address: Address) -> Address:
    """Replaces a wildcard with this machine's loopback address."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address[0], address[0]), address[1]


def interface_ips() -> list[str]:
    """Returns the IP addresses of the interfaces that are up, or none if the system hides them."""
    found = []
    with suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as udp:
        for adapter in ifaddr.get_adapters():  # which does not tell their state
            reply = fcntl.ioctl(udp, _SIOCGIFFLAGS, _IFREQ.pack(adapter.name.encode(), 0))
            if _IFREQ.unpack(reply)[1] & _UP_AND_RUNNING == _UP_AND_RUNNING:
                found += [address.ip for address in adapter.ips]
    return [ip if isinstance(ip, str) else ip[0] for ip in found]


def pack_address(address: Address) -> bytes:
    return ip_address(address[0]).packed + address[1].to_bytes(2)


def unpack_address(packed: bytes) -> Address:
    if len(packed) not in (6, 18) or packed[-2:] == b"\0\0":
        raise Refused(Reason.MALFORMED_ADDRESS)
    family = socket.AF_INET if len(packed) == 6 else socket.AF_INET6
    return socket.inet_ntop(family, packed[:-2]), int.from_bytes(packed[-2:])
