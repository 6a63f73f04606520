"""Parses a subject for the policy: it finds its host, and the range in which the host lies."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv6Address, IPv6Network
from struct import unpack
from typing import NamedTuple

from protocols.addresses import Span, is_plain_ipv4, is_plain_name, network_of, span_of, subject_of
from protocols.errors import InvalidInput, shown
from protocols.hosts import PLAIN_64, host_name, host_of, is_host
from protocols.records.ratings import canonical_subject

_RANGE_BITS = {4: 8, 6: 80}  # of the addresses in a range: a /24, or a /48
_IPV6 = 1 << 48  # added to the number of an IPv6 range, so that it sorts after those of IPv4
_LOOPBACK = 127 << 24
_GLOBAL_IPV6 = re.compile(r"ip:(?!2001:0*:)[23][0-9a-f]{3}:[0-9a-f:]+(/64)?")  # but not Teredo
_LAST_ZEROS = re.compile(r"(:0)+$")


class ParsedSubject(NamedTuple):
    subject: str  # as it is rated
    host: str  # the /64 of an IPv6 address, and else the subject
    span: Span | None = None  # None for a name
    range: int | None = None  # its number; None unless this is one host, or an address of one
    is_several: bool = False  # it is several hosts, so no rating of it counts

    @property
    def names(self) -> tuple[str, ...]:
        """Returns the names under which it may have been rated: its own, and its host's."""
        return (self.subject,) if self.subject == self.host else (self.subject, self.host)


def parse_subject(text: str) -> ParsedSubject:
    """Parses any spelling. The usual ones have a short cut, since parsing is most of a ruling."""
    if isinstance(text, str) and (parsed := _usual(text)):
        return parsed
    name = canonical_subject(text)
    network = None if is_plain_name(name) else network_of(name)
    if network is None:
        return ParsedSubject(name, name)
    subject, span = subject_of(network), span_of(network)
    if not is_host(network):
        return ParsedSubject(subject, subject, span, is_several=True)
    return ParsedSubject(subject, host_name(subject), span, range_of(span))


def parse_published(subject: str) -> ParsedSubject:
    """Parses a subject from a bulletin. An address in an unusual spelling counts as a name."""
    with suppress(InvalidInput):
        if subject.startswith("ip:") and (parsed := parse_subject(subject)).subject == subject:
            return parsed
    return ParsedSubject(subject, subject)


def hosts_in(addresses: Iterable[str]) -> list[ParsedSubject]:
    """Parses the addresses. Raises InvalidInput unless each is one IP address."""
    texts = [addresses] if isinstance(addresses, str) else list(addresses)
    subjects = [parse_subject(text) for text in texts]
    for text, parsed in zip(texts, subjects, strict=True):
        if parsed.range is None:
            raise InvalidInput(f"{shown(text)} is not one IP address")
    return subjects


def range_of(span: Span) -> int:
    """Returns the number of the range in which the span begins."""
    return (span.first >> _RANGE_BITS[span.version]) + _IPV6 * (span.version == 6)


def span_of_range(number: int) -> Span:
    version = 6 if number >= _IPV6 else 4
    first = number % _IPV6 << _RANGE_BITS[version]
    return Span(version, first, first + (1 << _RANGE_BITS[version]) - 1)


def may_block(number: int) -> bool:
    """Returns False for the range of 127.0.0.1, and where strangers share a /64, as in Teredo."""
    version, first, _ = span_of_range(number)
    return first != _LOOPBACK if version == 4 else host_of(IPv6Network((first, 64))) is not None


@lru_cache(maxsize=4096)
def _usual(text: str) -> ParsedSubject | None:
    subject = text if text.startswith("ip:") else f"ip:{text}"
    if is_plain_ipv4(subject):
        number = int.from_bytes(map(int, subject[3:].split(".")))
        return ParsedSubject(subject, subject, Span(4, number, number), number >> _RANGE_BITS[4])
    if not _GLOBAL_IPV6.fullmatch(subject):
        return None
    if PLAIN_64.fullmatch(subject):
        groups = subject[3:-5].split(":")
        first = sum([int(group, 16) << 112 - 16 * place for place, group in enumerate(groups)])
        span = Span(6, first, first + (1 << 64) - 1)
        return ParsedSubject(subject, subject, span, range_of(span))
    try:
        address = IPv6Address(subject[3:])
    except ValueError:
        return None
    span = Span(6, int(address), int(address))
    prefix = _LAST_ZEROS.sub("", "{:x}:{:x}:{:x}:{:x}".format(*unpack(">4H8x", address.packed)))
    return ParsedSubject(f"ip:{address.compressed}", f"ip:{prefix}::/64", span, range_of(span))
