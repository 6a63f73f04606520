"""Making an invitation, with the addresses at which a guest can hope to reach the network."""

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
    parse_address,
    place_of,
    show,
)
from overlay.config import Config
from overlay.interfaces import interface_ips
from protocols.errors import InvalidInput, shown
from protocols.wire.invitation import MAX_ADDRESSES, Invitation, encode
from trustnode.fields import about
from trustnode.node.service import Service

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
    invite: Annotated[str, about("A secret: it holds the network's key, and cannot be withdrawn")]
    addresses: Annotated[list[str], about("Through which the guest joins")]
    warnings: list[str]


async def invite_to(node: Service, named: Sequence[str]) -> Invited:
    """`named` addresses take the place of those that the node finds."""
    peer = node.peer
    config = peer.config
    addresses = [guest_address(text) for text in named]
    if not addresses:
        own: list[Address] = []
        if not peer.company.is_client:
            seen = [] if config.advertise else await peer.dht.seen_at()
            own = [one for one in seen if _scope_of(one) != LOOPBACK][:1]
            own += own_addresses(config, peer.address)
        peers = [contact.address for contact in peer.table.live.values()]
        addresses = best_addresses(own, [*config.bootstrap, *peers])
    invited = make_invitation(config, peer.identity.name, addresses)
    if peer.card.revoked:
        invited["warnings"].append(_REVOKED)
    return invited


def make_invitation(config: Config, inviter: str, addresses: Iterable[Address]) -> Invited:
    scopes = {show(address): _scope_of(address) or LOOPBACK for address in addresses}
    texts = list(scopes)
    if not texts:
        raise InvalidInput("no address is known at which a guest could join; name one: --address")
    if len(texts) > MAX_ADDRESSES:
        raise InvalidInput(f"an invitation holds at most {MAX_ADDRESSES} addresses")
    invitation = Invitation(
        config.network, config.network_key, config.identity_work, texts, inviter
    )
    warnings = []
    if narrow := _TOO_NARROW.get(max(scopes.values())):
        warnings.append(f"{narrow} {_WIDEN}")
    if config.network_key is None:
        warnings.append(_OPEN)
    return {"invite": encode(invitation), "addresses": texts, "warnings": warnings}


def own_addresses(config: Config, listening: Address) -> list[Address]:
    """A wildcard stands for those of the machine's addresses that reach farthest."""
    host, port = config.advertise or listening
    if host not in ("0.0.0.0", "::"):
        return [(host, port)]
    found = [(ip, port) for ip in interface_ips() if host == "::" or ":" not in ip]
    found.sort(key=lambda address: ":" in address[0])  # every guest has IPv4
    usable = [address for address in found if _scope_of(address) in (PRIVATE, PUBLIC)]
    public = [address for address in usable if _scope_of(address) == PUBLIC]
    return public or usable or [dialable((host, port))]


def best_addresses(own: Iterable[Address], others: Iterable[Address]) -> list[Address]:
    """A few of ours, and a few of other servers', for when we are away or behind NAT."""
    chosen = _widest_first(own)[:_OWN]
    chosen += _widest_first(one for one in map(dialable, others) if one not in chosen)[:_OTHERS]
    if PUBLIC in map(_scope_of, chosen):
        return [address for address in chosen if _scope_of(address) != LOOPBACK]
    return chosen


def guest_address(text: str) -> Address:
    address = parse_address(text, "an address")
    if not _scope_of(address):
        raise InvalidInput(f"no guest can join at {shown(text)}")
    return address


def _widest_first(addresses: Iterable[Address]) -> list[Address]:
    scopes = {address: scope for address in addresses if (scope := _scope_of(address))}
    return sorted(scopes, key=lambda address: -scopes[address])


def _scope_of(address: Address) -> Scope | None:
    """None if nobody can call it. A host name is judged by its looks."""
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
