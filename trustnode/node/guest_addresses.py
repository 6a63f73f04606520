"""Chooses the addresses at which a guest can hope to reach the network."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from overlay.addresses import (
    LOOPBACK,
    PRIVATE,
    PUBLIC,
    Address,
    dialable,
    interface_ips,
    parse_address,
    scope_of,
    show,
)
from protocols.errors import InvalidInput, shown
from protocols.wire.invitation import MAX_ADDRESSES

_OWN = 3  # addresses of the inviter itself
_OTHERS = MAX_ADDRESSES - _OWN

_TOO_NARROW = {
    LOOPBACK: "Its addresses work on this machine only",
    PRIVATE: "Its addresses are private, so they work within your own network only",
}
_UNSURE = "No member is known to be online and reachable at its public addresses"
_WIDEN = (
    "For a guest elsewhere, use `trustnode invite --anywhere`; or open a port, by UPnP or by "
    "hand, and invite again. `--address HOST:PORT` names a port that you have forwarded."
)


class Candidates(NamedTuple):
    """Candidates holds the addresses that a node knows, the best of each kind first."""

    own: Sequence[Address] = ()
    members: Sequence[Address] = ()
    unsure: Iterable[Address] = ()  # those of the above that may not answer


def addresses_for_guest(
    known: Candidates, *, named: Sequence[str], anywhere: bool, why_closed: str | None = None
) -> tuple[list[str], list[str]]:
    """Returns the `named` addresses, or else the best that are known; and any warning.

    `why_closed` says why the router has opened no port.
    """
    addresses = list(dict.fromkeys(map(guest_address, named))) or _best_addresses(known)
    if not (addresses or anywhere):
        raise InvalidInput(
            "no address is known at which a guest could join; name one with --address, "
            "or use --anywhere"
        )
    if len(addresses) > MAX_ADDRESSES:
        raise InvalidInput(f"an invitation holds at most {MAX_ADDRESSES} addresses")
    texts = list(map(show, addresses))
    unsure = set() if named else set(known.unsure)
    if anywhere or PUBLIC in (scope_of(one) for one in addresses if one not in unsure):
        return texts, []
    warning = _TOO_NARROW.get(max(scope_of(one) or LOOPBACK for one in addresses), _UNSURE)
    return texts, [f"{warning}{f': {why_closed}' if why_closed and not named else ''}. {_WIDEN}"]


def guest_address(text: str) -> Address:
    """Parses an address, and raises InvalidInput if nobody could call it."""
    address = parse_address(text, "an address")
    if not scope_of(address):
        raise InvalidInput(f"no guest can join at {shown(text)}")
    return address


def machine_addresses(listening: Address) -> list[Address]:
    """Replaces a wildcard with those of the machine's addresses that reach farthest."""
    host, port = listening
    if host not in ("0.0.0.0", "::"):
        return [(host, port)]
    found = [(ip, port) for ip in interface_ips() if host == "::" or ":" not in ip]
    found.sort(key=lambda address: ":" in address[0])  # every guest has IPv4
    usable = [address for address in found if scope_of(address) in (PRIVATE, PUBLIC)]
    public = [address for address in usable if scope_of(address) == PUBLIC]
    if any(":" not in ip for ip, _ in public):
        return public
    private = [address for address in usable if address not in public]
    return [*public[:1], *private] or [dialable((host, port))]


def _best_addresses(known: Candidates) -> list[Address]:
    """Picks a few of ours, and several of other members' for when we are away or behind NAT."""
    chosen = _widest_first(known.own)[:_OWN]
    others = (one for one in map(dialable, known.members) if one not in chosen)
    chosen += _widest_first(others)[:_OTHERS]
    if PUBLIC in map(scope_of, chosen):
        return [address for address in chosen if scope_of(address) != LOOPBACK]
    return chosen


def _widest_first(addresses: Iterable[Address]) -> list[Address]:
    scopes = {address: scope for address in addresses if (scope := scope_of(address))}
    return sorted(scopes, key=lambda address: -scopes[address])
