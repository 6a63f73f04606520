"""Chooses the addresses at which a guest can hope to reach the network."""

import re
from collections.abc import Iterable, Sequence
from typing import Annotated, TypedDict

from overlay.addresses import (
    LOOPBACK,
    PRIVATE,
    PUBLIC,
    Address,
    Scope,
    dialable,
    interface_ips,
    parse_address,
    place_of,
    show,
)
from overlay.config import Config
from protocols.errors import InvalidInput, shown
from protocols.wire.invitation import MAX_ADDRESSES
from trustnode.fields import about

_OWN = 3  # addresses of the inviter itself
_OTHERS = 3
_NAME = re.compile(r"(?=.{1,253}$)([\w-]{1,63}\.)*[^\W\d][\w-]{0,62}\.?")
_LOCAL_NAME = re.compile(r"[^.]*|.*\.(local|lan|home|internal|home\.arpa)")

_TOO_NARROW = {
    LOOPBACK: "Its addresses work on this machine only.",
    PRIVATE: "Its addresses are private, so they work within your own network only.",
}
_WIDEN = (
    "For a guest elsewhere, name an address that the guest can reach, such as a forwarded UDP "
    "port: `trustnode invite --address HOST:PORT`."
)
_OPEN = "The network has no key, so anyone who finds it can join. `network_key` closes it."
_REVOKED = "This node's key is revoked, so pinning it gives the guest nothing."


class Invited(TypedDict):
    invite: Annotated[str, about("A secret until it is used, cancelled or expired")]
    addresses: Annotated[list[str], about("Through which the guest joins")]
    warnings: list[str]
    uses: Annotated[int, about("How many nodes it admits")]
    expires: Annotated[float, about("In Unix seconds")]
    anywhere: Annotated[bool, about("Members meet in BitTorrent's DHT")]


def addresses_for_guest(
    config: Config,
    *,
    anywhere: bool,
    named: Sequence[str],
    listening: Address | None,
    seen_at: Iterable[Address] = (),
    peers: Iterable[Address] = (),
    revoked: bool = False,
) -> tuple[list[str], list[str]]:
    """Returns the `named` addresses, or else the best that are known; and warnings.

    `listening` is None for a client, which no guest can call. `seen_at` has the addresses from
    which the inviter's peers see it come, and `peers` has theirs.
    """
    own = [address for address in seen_at if _scope_of(address) != LOOPBACK][:1]
    own += _own_addresses(config.advertise or listening) if listening else []
    addresses = [*map(guest_address, named)] or _best_addresses(own, [*config.bootstrap, *peers])
    scopes = {show(address): _scope_of(address) or LOOPBACK for address in addresses}
    if not (scopes or anywhere):
        raise InvalidInput("no address is known at which a guest could join; name one: --address")
    if len(scopes) > MAX_ADDRESSES:
        raise InvalidInput(f"an invitation holds at most {MAX_ADDRESSES} addresses")
    warnings = []
    if not anywhere and (narrow := _TOO_NARROW.get(max(scopes.values()))):
        warnings.append(f"{narrow} {_WIDEN}")
    if config.is_open:
        warnings.append(_OPEN)
    if revoked:
        warnings.append(_REVOKED)
    return list(scopes), warnings


def guest_address(text: str) -> Address:
    """Parses an address, and raises InvalidInput if nobody could call it."""
    address = parse_address(text, "an address")
    if not _scope_of(address):
        raise InvalidInput(f"no guest can join at {shown(text)}")
    return address


def _own_addresses(listening: Address) -> list[Address]:
    """Replaces a wildcard with those of the machine's addresses that reach farthest."""
    host, port = listening
    if host not in ("0.0.0.0", "::"):
        return [(host, port)]
    found = [(ip, port) for ip in interface_ips() if host == "::" or ":" not in ip]
    found.sort(key=lambda address: ":" in address[0])  # every guest has IPv4
    usable = [address for address in found if _scope_of(address) in (PRIVATE, PUBLIC)]
    public = [address for address in usable if _scope_of(address) == PUBLIC]
    return public or usable or [dialable((host, port))]


def _best_addresses(own: Iterable[Address], others: Iterable[Address]) -> list[Address]:
    """Picks a few of ours, and a few of other servers' for when we are away or behind NAT."""
    chosen = _widest_first(own)[:_OWN]
    chosen += _widest_first(one for one in map(dialable, others) if one not in chosen)[:_OTHERS]
    if PUBLIC in map(_scope_of, chosen):
        return [address for address in chosen if _scope_of(address) != LOOPBACK]
    return chosen


def _widest_first(addresses: Iterable[Address]) -> list[Address]:
    scopes = {address: scope for address in addresses if (scope := _scope_of(address))}
    return sorted(scopes, key=lambda address: -scopes[address])


def _scope_of(address: Address) -> Scope | None:
    """Returns None if nobody can call the address. A host name is judged by its looks."""
    host, port = address
    if not port or "%" in host:
        return None
    if _NAME.fullmatch(host):
        name = host.lower().removesuffix(".")
        return (
            LOOPBACK if name == "localhost" else PRIVATE if _LOCAL_NAME.fullmatch(name) else PUBLIC
        )
    try:
        place = place_of(host)
    except ValueError:
        return None
    return place.scope if place.usable else None
