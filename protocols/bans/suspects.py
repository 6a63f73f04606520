"""A subject as the policy sees it: with its host, and the range that the host lies in."""

import re
from collections.abc import Iterable
from contextlib import suppress
from ipaddress import IPv6Address
from typing import NamedTuple

from protocols.addresses import (
    Span,
    is_plain_ipv4,
    is_plain_name,
    network_of,
    span_named,
    subject_of,
)
from protocols.errors import InvalidInput, shown
from protocols.hosts import host_name, host_of, is_host
from protocols.records.ratings import canonical_subject

_RANGE_BITS = {4: 8, 6: 80}  # of the addresses in a range: a /24, or a /48
_IPV6 = 1 << 48  # added to the number of an IPv6 range, so that it sorts after those of IPv4
_HOST_BITS = 64
_USUAL_IPV6 = re.compile(r"(?:ip:)?((?!2001:0*:)[23][0-9a-f]{3}:[0-9a-f:]+)(/64)?")  # not Teredo


class Suspect(NamedTuple):
    subject: str  # as it is rated
    host: str  # the /64 of an IPv6 address, and else the subject
    span: Span | None = None  # None for a name
    range: int | None = None  # its number; None unless this is one host, or an address of one
    is_several: bool = False  # hosts, so that no rating of it counts


def suspect_of(text: str) -> Suspect:
    """Takes any spelling. The usual ones have a short cut, since parsing is most of a ruling."""
    if isinstance(text, str) and (suspect := _usual(text)):
        return suspect
    name = canonical_subject(text)
    network = None if is_plain_name(name) else network_of(name)
    if network is None:
        return Suspect(name, name)
    subject = subject_of(network)
    span = span_named(subject)
    if span is None or not is_host(network):
        return Suspect(subject, subject, span, is_several=True)
    return Suspect(subject, host_name(subject), span, range_of(span))


def hosts_in(addresses: Iterable[str]) -> list[Suspect]:
    """Raises InvalidInput unless each is one IP address."""
    texts = [addresses] if isinstance(addresses, str) else list(addresses)
    suspects = [suspect_of(text) for text in texts]
    for text, suspect in zip(texts, suspects, strict=True):
        if suspect.range is None:
            raise InvalidInput(f"{shown(text)} is not one IP address")
    return suspects


def range_of(span: Span) -> int:
    """The number of the range in which it begins."""
    return (span.first >> _RANGE_BITS[span.version]) + _IPV6 * (span.version == 6)


def span_of_range(number: int) -> Span:
    version = 6 if number >= _IPV6 else 4
    first = number % _IPV6 << _RANGE_BITS[version]
    return Span(version, first, first + (1 << _RANGE_BITS[version]) - 1)


def may_fall(number: int) -> bool:
    """Where strangers share a /64, as in Teredo or NAT64, a prefix says nothing of its hosts."""
    (network,) = span_of_range(number).networks()
    return network.version == 4 or host_of(next(network.subnets(new_prefix=64))) is not None


def _usual(text: str) -> Suspect | None:
    if is_plain_ipv4(subject := text if text.startswith("ip:") else f"ip:{text}"):
        number = int.from_bytes(map(int, subject[3:].split(".")))
        return Suspect(subject, subject, Span(4, number, number), number >> _RANGE_BITS[4])
    if found := _USUAL_IPV6.fullmatch(text):
        with suppress(ValueError):
            address = IPv6Address(found[1])
            number = int(address)
            first = number >> _HOST_BITS << _HOST_BITS
            host = f"ip:{IPv6Address(first)}/64"
            if found[2]:
                span = Span(6, first, first + (1 << _HOST_BITS) - 1)
                return Suspect(host, host, span, range_of(span))
            span = Span(6, number, number)
            return Suspect(f"ip:{address}", host, span, range_of(span))
    return None
