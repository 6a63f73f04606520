"""BitTorrent's DHT in virtual time. `test_bittorrent_dht.py` holds it against libtorrent."""

from collections import defaultdict

from nacl.bindings import crypto_scalarmult_ed25519_base_noclamp

from overlay.addresses import show
from overlay.nat.bittorrent_dht import FetchedItem, FinishedPut
from tests.overlay.simulation import Nat, SimulatedHost

SEARCH = 1.5  # seconds until a search meets an item
STALL = 15.0  # until a search gives up on a dead node, and a put goes on
ITEM_LIFE = 7200.0


class MemoryDht:
    """Its `requests` hold the time, the kind and the key of each, by the asker's own IP address."""

    def __init__(self, net):
        self.net = net
        self.is_up = True
        self.copies = 8  # that it keeps of an item
        self.items, self.requests = {}, defaultdict(list)
        self.nodes = [(f"46.0.{number}.1", 6881) for number in range(8)]
        for node in self.nodes:
            net.receivers[node] = lambda ping, source, node=node: self._pong(node, ping, source)
        self._homes = 0

    def session(self, ip, routers):
        return MemorySession(self, ip)

    def item(self, public):
        item, until = self.items.get(public, (None, 0))
        return item if self.net.loop.time() < until else None

    def store(self, item):
        held = self.item(item.public)
        is_newer = not held or item.sequence > held.sequence
        self.items[item.public] = item if is_newer else held, self.net.loop.time() + ITEM_LIFE

    def home(self, machines=1, **how):
        self._homes += 1
        nat = Nat(self.net, [f"10.0.{self._homes}.{n + 2}" for n in range(machines)], **how)
        if ":" in nat.public:
            move(nat)
        return nat

    async def node(self, directory=None, home=None, **settings):
        """Starts a node that can use this DHT, in a new home unless it is given one."""
        host = SimulatedHost(self.net)
        host.bittorrent_dht = self.session
        defaults = {"bootstrap": [], "dht_routers": [show(self.nodes[0])]}
        if "listen" not in settings:
            defaults["listen"] = (home or self.home()).listen
        return await self.net.add(directory, host=host, **(defaults | settings))

    def _pong(self, node, ping, source):
        if self.is_up:
            self.net.carry(pong(ping, source), node, source)


def move(nat):
    """Gives the router a new IPv4 address."""
    nat.move()
    if ":" in nat.public:
        nat.move()


def pong(ping, source):
    seen = bytes(map(int, source[0].split("."))) + source[1].to_bytes(2)
    token = ping[ping.rindex(b"1:t4:") + 5 :][:4]
    return b"d2:ip6:%b1:rd2:id20:%be1:t4:%b1:y1:re" % (seen, bytes(20), token)


class MemorySession:
    def __init__(self, dht, ip):
        self._dht, self._loop = dht, dht.net.loop
        self._requests, self._news = dht.requests[ip], []

    def get(self, public):
        def search():
            if self._dht.is_up and (item := self._dht.item(public)):
                self._news.append(item)

        self._requests.append((self._loop.time(), "get", public))
        self._loop.call_later(SEARCH, search)

    def put(self, slot, value):
        assert len(value) < 996
        assert crypto_scalarmult_ed25519_base_noclamp(slot.secret[:32]) == slot.public
        held = self._dht.item(slot.public)
        item = FetchedItem(slot.public, held.sequence + 1 if held else 1, value)

        def finish():
            if copies := self._dht.copies * self._dht.is_up:
                self._dht.store(item)
            self._news.append(FinishedPut(slot.public, copies))

        self._requests.append((self._loop.time(), "put", slot.public))
        self._loop.call_later(STALL, finish)

    def news(self):
        news, self._news = self._news, []
        return news

    def nodes(self):
        return list(self._dht.nodes) if self._dht.is_up else []
