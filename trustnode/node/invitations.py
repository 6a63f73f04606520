"""Makes an invitation: a signed ticket, with the addresses at which its guest can call."""

from collections.abc import Iterable

from overlay.membership.membership import check_terms
from overlay.peer import Peer
from protocols.errors import InvalidInput, shown
from protocols.limits import DAY
from protocols.wire.invitation import Invitation, encode
from trustnode.node.inviting import Invited, addresses_for_guest

WEEK = 7 * DAY


async def make_invitation(
    peer: Peer, uses: int, expires: float, anywhere: bool, addresses: Iterable[str]
) -> Invited:
    """`addresses` take the place of those that the node finds."""
    uses, expires = check_terms(uses, expires)
    if not isinstance(addresses, Iterable):
        raise InvalidInput(f"addresses must be a list of HOST:PORT, not {shown(addresses)}")
    named = [addresses] if isinstance(addresses, str) else list(addresses)
    config, membership = peer.config, peer.membership
    is_client = peer.known_peers.is_client
    is_settled = named or is_client or config.advertise
    found, warnings = addresses_for_guest(
        config,
        anywhere=anywhere,
        named=named,
        listening=None if is_client else peer.address,
        seen_at=[] if is_settled else await peer.dht.seen_at(),
        peers=[contact.address for contact in peer.table.live.values()],
        revoked=peer.store.declarations.revoked,
    )
    ticket, seed = await membership.issue(uses, expires, bool(anywhere))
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
