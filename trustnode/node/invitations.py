"""Makes an invitation: a signed ticket, with the addresses at which its guest can call."""

from collections.abc import Iterable, Sequence
from typing import Annotated, TypedDict

from overlay.addresses import LOOPBACK, PUBLIC, Address, is_name, scope_of
from overlay.membership.membership import check_terms
from overlay.nat.bittorrent_dht import require_libtorrent
from overlay.peer import Peer
from protocols.errors import InvalidInput, shown
from protocols.limits import DAY
from protocols.wire.invitation import Invitation, encode
from trustnode.fields import about
from trustnode.node.guest_addresses import Candidates, addresses_for_guest, machine_addresses

WEEK = 7 * DAY

OPEN_WARNING = "The network has no key, so anyone who finds it can join. `network_key` closes it."
_REVOKED = "This node's key is revoked, so its ratings count for nothing with the guest."


class Invited(TypedDict):
    invite: Annotated[str, about("A secret until it is used, cancelled or expired")]
    addresses: Annotated[list[str], about("Through which the guest joins")]
    warnings: list[str]
    uses: Annotated[int, about("How many nodes it admits")]
    expires: Annotated[float, about("In Unix seconds")]
    anywhere: Annotated[bool, about("Members meet in BitTorrent's DHT")]


async def make_invitation(
    peer: Peer, uses: int, expires: float, anywhere: bool, addresses: Iterable[str]
) -> Invited:
    """`addresses` take the place of those that the node finds."""
    uses, expires = check_terms(uses, expires)
    if not isinstance(addresses, Iterable):
        raise InvalidInput(f"addresses must be a list of HOST:PORT, not {shown(addresses)}")
    named = [addresses] if isinstance(addresses, str) else list(addresses)
    config, membership, mapping = peer.config, peer.membership, peer.port_mapping
    if anywhere and not peer.host.bittorrent_dht:
        require_libtorrent()
    before = _candidates(peer)
    addresses_for_guest(before, named=named, anywhere=anywhere)  # an error must leave no ticket
    ticket, seed = await membership.issue(uses, expires, bool(anywhere))
    known = before
    if not named:
        await mapping.settled()  # the router is asked only once there is a ticket
        is_known = bool(config.advertise or mapping.address)
        is_tested = peer.known_peers.reachable is not None or peer.known_peers.is_client
        known = _candidates(peer, () if is_known or is_tested else await peer.dht.seen_at())
    found, warnings = addresses_for_guest(
        known if known.own or known.members else before,
        named=named,
        anywhere=anywhere,
        why_closed=mapping.problem,
    )
    warnings += [OPEN_WARNING] if config.is_open else []
    warnings += [_REVOKED] if peer.store.declarations.revoked else []
    text = encode(
        Invitation(config.network, config.identity_work, found, membership.keys, ticket, seed)
    )
    return {
        "invite": text,
        "addresses": found,
        "warnings": warnings,
        "uses": uses,
        "expires": ticket.expires,
        "anywhere": ticket.anywhere,
    }


def _candidates(peer: Peer, seen_at: Sequence[Address] = ()) -> Candidates:
    """`seen_at` has the addresses from which peers see a node come that is not yet tested."""
    peers, config = peer.known_peers, peer.config
    proven = peer.reachability.proven_at if peer.reachability else None
    outside = [config.advertise, peer.port_mapping.address, proven, *seen_at[:1]]
    own = [address for address in outside if address and scope_of(address) != LOOPBACK]
    inside = [] if config.client or peers.is_served else machine_addresses(peer.address)
    live = [contact.address for contact in peer.table.live.values()]
    if peers.is_stranded:  # so none of them can be reached from outside
        live = [address for address in live if scope_of(address) != PUBLIC]
    away = [contact.address for contact in peer.table.lost.values()][::-1]
    # Nothing tells whose a bootstrap address is, and it may be an expelled member's.
    seeds = () if peer.membership.community.shut_out else config.bootstrap
    names = [address for address in seeds if is_name(address[0])]
    if config.invitation and (peer.table.live or away):
        seeds = ()  # they are as old as our own invitation
    members = [*names, *(one for one in seeds if one in live), *live, *seeds, *away]
    unsure = [one for one in (*seeds, *away, *([] if live else names)) if one not in live]
    unsure += [one for one in seen_at if one not in inside]
    if peers.reachable is False:
        unsure += [*own, *inside]
    return Candidates([*own, *inside], members, unsure)
