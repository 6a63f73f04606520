"""Members of one community, each behind a simulated router."""

from asyncio import create_task, gather, sleep
from itertools import count

from overlay.addresses import show
from tests.overlay.membership.community import back, founder, guest
from tests.overlay.simulation import PORT, Nat

_HOSTS = count(1)


class Home:
    """A Home is a node with its router."""

    def __init__(self, net, nat=None, ip=None, **kind):
        subnet = f"192.168.{len(net.nats) // 2}"
        self.net, self.nat = net, nat or Nat(net, [f"{subnet}.2", f"{subnet}.3"], **kind)
        self.inside = ip or self.nat.inside[0], PORT
        self.port = None

    def neighbour(self):
        return Home(self.net, self.nat, self.nat.inside[1])

    @property
    def outside(self):
        return self.nat.public, self.port or PORT

    async def found(self):
        self.node = await founder(self.net, listen=show(self.inside))
        return self

    async def join(self, invitation, **settings):
        self.node = await guest(self.net, invitation, listen=show(self.inside), **settings)
        return self

    async def join_by_calls(self, inviter):
        """Joins as after a rendezvous, in which both sides call."""
        invitation = await inviter.node.invite(addresses=[show(inviter.outside)])
        calling = create_task(inviter.node.peer.doorkeeper.call(self.outside))
        await self.join(invitation)
        await calling
        return self

    async def meet(self, other):
        pairs = (self, other), (other, self)
        assert any(await gather(*(a.node.peer.doorkeeper.call(b.outside) for a, b in pairs)))

    def map(self, port=PORT):
        self.port = port
        self.nat.forwards[port] = self.inside
        self.node.peer.port_mapping._tell(self.outside, None)

    def unmap(self):
        del self.nat.forwards[self.port]
        self.port = None
        self.node.peer.port_mapping._tell(None, None)

    def move(self):
        self.nat.move()
        if self.port:
            self.map(self.port)

    async def start(self):
        self.node = await back(self.net, self.node)
        if self.port:
            self.map(self.port)

    def lists(self, other):
        """Returns the address at which the other is a live server to us."""
        contact = self.node.peer.table.live.get(int(other.node.id, 16))
        return contact and contact.address


def roles(*homes):
    """Spells each node's role: c for a client, and S for a server."""
    return "".join("c" if home.node.status()["client"] else "S" for home in homes)


async def share(*homes, within=15):
    """Each reports a host and a shop. All must block the hosts, and count the ratings."""
    nodes = [home.node for home in homes]
    shop, hosts = f"shop-{next(_HOSTS)}", []
    for node in nodes:
        number = next(_HOSTS)
        hosts.append(f"ip:61.{number % 250}.{number // 250}.1")
        assert (await node.report(hosts[-1], 0)).reason is None
        assert (await node.report(shop, 1)).reason is None
    await sleep(within)
    for node in nodes:
        assert (await node.trust(shop, model="beta")).raters == len(nodes)
        blocks = await node.block_list()
        assert not blocks.unknown
        assert {ruling.subject for ruling in await node.blocklist()} >= set(hosts)
