"""Network addresses: their spellings, and how far one may be trusted to be what it seems."""

import socket
from enum import IntEnum
from functools import lru_cache
from ipaddress import ip_address, ip_network
from typing import NamedTuple

from protocols.errors import InvalidInput, shown
from protocols.reasons import Reason, Refused

Address = tuple[str, int]

Scope = IntEnum("Scope", ["LOOPBACK", "PRIVATE", "PUBLIC"])
LOOPBACK, PRIVATE, PUBLIC = Scope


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


def may_refer(referrer: str, ip: str) -> bool:
    """A peer may point only outwards: a public one never at a private network or at loopback."""
    place = place_of(ip)
    return place.usable and place.scope >= place_of(referrer).scope


def parse_address(text: object, what: str) -> Address:
    """`host:port` or `[v6]:port`."""
    host, colon, port = text.strip().rpartition(":") if isinstance(text, str) else ("", "", "")
    bracketed = host.startswith("[") and host.endswith("]")
    host = host[1:-1] if bracketed else host
    if not (colon and host and port.isascii() and port.isdigit()) or (":" in host) != bracketed:
        raise InvalidInput(f"{what} must be HOST:PORT or [IPv6]:PORT, not {shown(text)}")
    if len(port) > 5 or int(port) > 65535:
        raise InvalidInput(f"{what} has the port {port:.20}, and the highest is 65535")
    return host, int(port)


def show(address: Address) -> str:
    host, port = address
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def dialable(address: Address) -> Address:
    """A wildcard means this machine."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address[0], address[0]), address[1]


def pack_address(address: Address) -> bytes:
    return ip_address(address[0]).packed + address[1].to_bytes(2)


def unpack_address(packed: bytes) -> Address:
    if len(packed) not in (6, 18) or packed[-2:] == b"\0\0":
        raise Refused(Reason.MALFORMED_ADDRESS)
    family = socket.AF_INET if len(packed) == 6 else socket.AF_INET6
    return socket.inet_ntop(family, packed[:-2]), int.from_bytes(packed[-2:])
