"""Says why a node cannot be called, or cannot link with a member, and what one of them can do."""

from attrs import define

from overlay.addresses import PUBLIC, Address, scope_of, show
from overlay.dht.known_peers import KnownPeers
from overlay.dht.reachability import Reachability
from overlay.dht.upkeep import NO_BOOTSTRAP, NOBODY_ANSWERS, Upkeep
from overlay.environment import Environment
from overlay.membership.membership import Membership
from overlay.nat.meeting import Unlinked
from overlay.nat.port_mapping import PortMapping
from overlay.nat.rendezvous import Rendezvous
from protocols.membership.rendezvous import NatKind

_NAMED = 2  # members that cannot be linked; the rest are counted
_RANDOM_PORTS = {  # by whether our NAT picks them, and theirs
    (True, True): "both are behind NATs that pick random ports",
    (True, False): "this node's NAT picks random ports",
    (False, True): "that node's NAT picks random ports",
    (False, False): "neither NAT is known to pick random ports, so a firewall may block UDP",
}
_OPEN_ONE = (
    "one of you can turn on UPnP in the router, forward the node's UDP port, or add a member that "
    "can be reached"
)
_PRIVATE_INVITATION = (
    "no member answers at the invitation's addresses, so one must come online; those are private "
    "addresses, and if you are not in the inviter's own network, ask for an invitation that is "
    "made with `--anywhere`, or after a port is opened"
)
_NO_WITNESS = (
    "no member answers at the invitation's addresses; one must be online, with its UDP port open, "
    "or can invite you anew with `--anywhere`"
)
_NO_MEMBER = (
    "no other member answers: they are offline, have moved, or have no open port; this node keeps "
    "calling, and joining by a new invitation gives it their present addresses"
)
_KNOCKING = (
    "it looks for a member in BitTorrent's DHT, which takes about a minute; one must be online, "
    "and nobody answers an invitation that is used, cancelled or expired"
)
_SEARCHING = (
    "no other member is online, or none has been found yet in BitTorrent's DHT, which takes up to "
    "two minutes"
)


@define(kw_only=True)
class Diagnosis:
    _env: Environment
    _known_peers: KnownPeers
    _upkeep: Upkeep
    _membership: Membership
    _port_mapping: PortMapping
    _rendezvous: Rendezvous
    _reachability: Reachability | None  # None if the node is set to be a client

    def problem(self) -> str | None:
        """Says why the node has no peers, or cannot work with them."""
        found = self._upkeep.diagnosis()
        if self._known_peers.has_managers or not self._membership.has_company:
            return found
        cause = self._why_not_met() or self._why_alone()
        needs_no_address = self._membership.anywhere and not self._upkeep.was_answered
        if cause and (needs_no_address or found in (NO_BOOTSTRAP, NOBODY_ANSWERS)):
            found = None
        return _joined(cause, self._why_not_callable(), found)

    def advice(self) -> str | None:
        """Says what keeps some calls from getting through, also while the node works."""
        return _joined(self._why_not_met(), self._why_not_callable())

    def _why_not_met(self) -> str | None:
        """A node that has a server needs no link with others who have none."""
        unlinked = {} if self._known_peers.is_served else self._rendezvous.unlinked
        if not unlinked:
            return self._rendezvous.problem
        cases = [self._case(*one) for one in list(unlinked.items())[:_NAMED]]
        more = len(unlinked) - _NAMED
        return _joined(*cases, f"nor with {more} more" if more > 0 else None, _OPEN_ONE)

    def _case(self, name: str, other: Unlinked) -> str:
        case = _RANDOM_PORTS[self._has_random_ports, other.nat is NatKind.RANDOM]
        return f"it cannot link with {name[:8]}, which is online at {other.address[0]}: {case}"

    @property
    def _has_random_ports(self) -> bool:
        if self._rendezvous.nat is not NatKind.UNKNOWN:
            return self._rendezvous.nat is NatKind.RANDOM
        return bool(self._reachability and self._reachability.random_ports)

    def _why_alone(self) -> str | None:
        membership = self._membership
        is_only_member = membership.is_member and len(membership.community.members) == 1
        if is_only_member or self._upkeep.was_answered:
            return None
        if membership.anywhere:
            return _KNOCKING if self._rendezvous.is_knocking else _SEARCHING
        if membership.is_member:
            return _NO_MEMBER
        scopes = set(map(scope_of, self._env.config.bootstrap))
        return _NO_WITNESS if PUBLIC in scopes else _PRIVATE_INVITATION

    def _why_not_callable(self) -> str | None:
        mapping, peers = self._port_mapping, self._known_peers
        if peers.reachable or not (mapping.problem or peers.reachable is False):
            return None
        if mapping.problem and peers.reachable is None and peers.has_managers:
            return None  # its port may be forwarded by hand
        port = peers.links.bound[1]
        random = "its NAT picks random ports, and " if self._has_random_ports else ""
        if mapping.address:
            return _blocked(mapping.address, port)
        if mapping.is_double_nat:
            remedy = (
                "with two routers (double NAT), forward its UDP port on both; behind a provider's "
                "NAT, ask for a public address, or rely on a member that has one"
            )
        elif mapping.problem:
            remedy = f"turn on UPnP in the router, or forward UDP port {port} to this machine"
        else:
            remedy = f"forward UDP port {port} to this machine, or open it in its firewall"
        cause = mapping.problem or "no port is open to it"
        surely = "cannot" if peers.reachable is False else "may be unable to"
        return f"others {surely} call this node: {random}{cause}; {remedy}"


def _blocked(mapped: Address, port: int) -> str:
    return (
        f"the router forwards {show(mapped)} to this node, but no call arrives; "
        f"open UDP port {port} in this machine's firewall"
    )


def _joined(*clauses: str | None) -> str | None:
    return "; ".join(filter(None, clauses)) or None
