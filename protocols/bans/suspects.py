"""A subject as the policy sees it: with its host, and the range that the host lies in."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv6Address, IPv6Network
from struct import unpack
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
from protocols.hosts import PLAIN_64, host_name, host_of, is_host
from protocols.records.ratings import canonical_subject

_RANGE_BITS = {4: 8, 6: 80}  # of the addresses in a range: a /24, or a /48
_IPV6 = 1 << 48  # added to the number of an IPv6 range, so that it sorts after those of IPv4
_LOOPBACK = 127 << 24
_GLOBAL_IPV6 = re.compile(r"ip:(?!2001:0*:)[23][0-9a-f]{3}:[0-9a-f:]+(/64)?")  # but not Teredo
_LAST_ZEROS = re.compile(r"(:0)+$")


class Suspect(NamedTuple):
    subject: str  # as it is rated
    host: str  # the /64 of an IPv6 address, and else the subject
    span: Span | None = None  # None for a name
    range: int | None = None  # its number; None unless this is one host, or an address of one
    is_several: bool = False  # hosts, so that no rating of it counts

    @property
    def names(self) -> tuple[str, ...]:
        """Under which it may have been rated: its own, and its host's if that is another."""
        return (self.subject,) if self.subject == self.host else (self.subject, self.host)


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


def suspect_in(subject: str) -> Suspect:
    """A page may spell its subjects anyhow. One that is not spelled as it is rated is a name."""
    with suppress(InvalidInput):
        if subject.startswith("ip:") and (suspect := suspect_of(subject)).subject == subject:
            return suspect
    return Suspect(subject, subject)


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
    """Not that of 127.0.0.1, nor one where strangers share a /64, as in Teredo or NAT64."""
    version, first, _ = span_of_range(number)
    return first != _LOOPBACK if version == 4 else host_of(IPv6Network((first, 64))) is not None


@lru_cache(maxsize=4096)
def _usual(text: str) -> Suspect | None:
    subject = text if text.startswith("ip:") else f"ip:{text}"
    if is_plain_ipv4(subject):
        number = int.from_bytes(map(int, subject[3:].split(".")))
        return Suspect(subject, subject, Span(4, number, number), number >> _RANGE_BITS[4])
    if not _GLOBAL_IPV6.fullmatch(subject):
        return None
    if PLAIN_64.fullmatch(subject):
        groups = subject[3:-5].split(":")
        first = sum([int(group, 16) << 112 - 16 * place for place, group in enumerate(groups)])
        span = Span(6, first, first + (1 << 64) - 1)
        return Suspect(subject, subject, span, range_of(span))
    try:
        address = IPv6Address(subject[3:])
    except ValueError:
        return None
    span = Span(6, int(address), int(address))
    prefix = _LAST_ZEROS.sub("", "{:x}:{:x}:{:x}:{:x}".format(*unpack(">4H8x", address.packed)))
    return Suspect(f"ip:{address.compressed}", f"ip:{prefix}::/64", span, range_of(span))
