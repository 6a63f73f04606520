"""Reads IP addresses, as people type them and as clients and lists spell them."""

import re
import unicodedata
from functools import lru_cache
from ipaddress import (
    IPv4Address,
    IPv4Network,
    IPv6Address,
    IPv6Network,
    ip_network,
    summarize_address_range,
)
from typing import NamedTuple

Network = IPv4Network | IPv6Network

_MAPPED = ip_network("::ffff:0:0/96")
_OCTET = r"(?:25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d)"
_BARE = re.compile(rf"{_OCTET}(?:\.{_OCTET}){{3}}", re.ASCII)
_USUAL = re.compile(f"ip:{_BARE.pattern}", re.ASCII)
_QUAD = re.compile(r"(?<![\d.])\d{1,3}(?:\.\d{1,3}){3}(?![\d.])")
_WITH_PORT = re.compile(r"(\[.*\]|[\d.]+):(\d{1,5})")
_RANGE = re.compile(r"([^\s-]+) *[-\u2013] *([^\s-]+)")
_WRAPPED = re.compile(r"""["'](.+)["']|<(.+)>|\((.+)\)|/([\d\[].+)|(.+\d)[.,;]""")
_ZONE = re.compile(r"%[^\s,]+")

_TWO_ENDS = re.compile(r"(?<![\da-f:.])([\da-f:.]{2,}) *[-\u2013] *([\da-f:.]{2,})", re.IGNORECASE)
_MORE = r"(?:[/:,;#\s\u2013-].*)?"
_LOOKS_LIKE = re.compile(
    r"ip:.*"
    rf"|\[?\d+(?:\.[\d*]+){{3}}\]?{_MORE}"  # four octets
    r"|\d{1,3}\.\d{1,3}(?:\.\*|\.\d{1,3}\.x|\.x\.x)"  # with a wildcard
    r"|[\d.]+\.\d+/\d+|.*::.*/\d+"  # a prefix length
    r"|\[[\da-f]*:[\da-f]*:.*"  # IPv6, in brackets
    rf"|(?:[23f][\da-f]{{3}}[\da-f:]*)?::[\da-f:.]*{_MORE}"  # IPv6, shortened
    rf"|[23f][\da-f]{{3}}(?::[\da-f]+){{6,}}{_MORE}",  # and in full
    re.IGNORECASE | re.DOTALL,
)


class Span(NamedTuple):
    """A Span holds consecutive addresses, as numbers."""

    version: int
    first: int
    last: int

    def ends(self) -> tuple[IPv4Address | IPv6Address, IPv4Address | IPv6Address]:
        kind = IPv4Address if self.version == 4 else IPv6Address
        return kind(self.first), kind(self.last)

    def networks(self) -> list[Network]:
        return list(summarize_address_range(*self.ends()))

    def overlaps(self, other: "Span") -> bool:
        version, first, last = other
        return self.version == version and self.first <= last and first <= self.last


def span_of(network: Network) -> Span:
    first = int(network.network_address)
    host_bits = network.max_prefixlen - network.prefixlen
    return Span(network.version, first, first + (1 << host_bits) - 1)


def span_named(subject: str) -> Span | None:
    """Returns the span of `network_of(subject)`, and is quicker for a plain IPv4 address."""
    if _BARE.fullmatch(address := subject.removeprefix("ip:")):
        number = int.from_bytes(map(int, address.split(".")))
        return Span(4, number, number)
    network = network_of(subject)
    return span_of(network) if network else None


def within(inner: Network, outer: Network) -> bool:
    return inner.prefixlen >= outer.prefixlen and inner.network_address in outer


def subject_of(network: Network) -> str:
    single = network.prefixlen == network.max_prefixlen
    return f"ip:{network.network_address if single else network}"


def unmapped(network: Network) -> Network:
    """Turns IPv4-mapped IPv6 addresses, whose text differs between Pythons, into IPv4 ones."""
    if within(network, _MAPPED):
        return IPv4Network((int(network.network_address) & 0xFFFF_FFFF, network.prefixlen - 96))
    return network


def is_plain_ipv4(subject: str) -> bool:
    """Says whether it is spelled like `ip:192.0.2.7`, as most are, and so needs no parsing."""
    return _USUAL.fullmatch(subject) is not None


def is_plain_name(name: str) -> bool:
    """Says quickly that it cannot be an address, which holds for most names."""
    return "." not in name and ":" not in name and name.isascii()


def rated_as(name: str) -> str:
    """Returns the subject that ratings of `name` belong to: `ip:…` for an address, else itself."""
    if is_plain_name(name) or is_plain_ipv4(name):
        return name
    network = network_of(name)
    return subject_of(network) if network else name


@lru_cache(maxsize=4096)
def network_of(text: str) -> Network | None:
    """Returns the address or CIDR range that `text` spells, with or without `ip:`.

    A port, brackets, quotes, a zone, padded octets and invisible characters change nothing.
    """
    span = span_of_text(text)
    networks = span.networks() if span else []
    return networks[0] if len(networks) == 1 else None


def span_of_text(text: str) -> Span | None:
    """Reads what `network_of` reads, and also any range that is written `first-last`."""
    text = _tidy(text)
    text = (text[3:] if text[:3].lower() == "ip:" else text).strip()
    if network := _network(text):
        return span_of(network)
    ends = _RANGE.fullmatch(text) if "/" not in text else None
    if not (ends and (low := _network(ends[1])) and (high := _network(ends[2]))):
        return None
    span = Span(low.version, span_of(low).first, span_of(high).last)
    if low.version != high.version or span.first > span.last:
        return None
    # A label such as `Bad:` can pass for the first group of an IPv6 address.
    is_labelled = span.first >> 112 != span.last >> 112 and len(span.networks()) > 1
    return None if is_labelled else span


def looks_like_address(text: str) -> bool:
    """Says whether addresses were meant, however mistyped, rather than a name."""
    return bool(network_of(text) or _LOOKS_LIKE.fullmatch(_tidy(text)) or is_range(text))


def is_range(text: str) -> bool:
    """Says whether it has two addresses with a dash between them, as most lists' lines do."""
    for first, last in _TWO_ENDS.findall(_tidy(text)):
        unlabelled = first, first.partition(":")[2], first.rpartition(":")[2]
        if _network(last) and any(map(_network, unlabelled)):
            return True
    return False


def _tidy(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text)
        text = "".join(char for char in text if unicodedata.category(char) != "Cf")
    text = text.strip().replace("[.]", ".")
    wrapped = _WRAPPED.fullmatch(text)
    return wrapped[wrapped.lastindex or 0] if wrapped else text


def _network(text: str) -> Network | None:
    if (with_port := _WITH_PORT.fullmatch(text)) and int(with_port[2]) <= 65_535:
        text = with_port[1]
    address, slash, length = _QUAD.sub(_unpadded, text).partition("/")
    address = address.removeprefix("[").removesuffix("]")
    if ":" in address:
        address = _ZONE.sub("", address)
    try:
        return unmapped(ip_network(address + slash + length, strict=False))
    except ValueError:
        return None


def _unpadded(quad: re.Match[str]) -> str:
    """Drops the zeros with which block lists pad octets. They do not mean octal numbers."""
    return ".".join(str(int(octet)) for octet in quad[0].split("."))
