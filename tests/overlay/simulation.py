"""The real node code on a seeded in-memory network, in virtual time."""

import asyncio
import functools
import gc
import inspect
import os
import selectors
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import count
from pathlib import Path
from random import Random
from unittest.mock import patch

from nacl.signing import VerifyKey

from overlay.addresses import parse_address, show
from overlay.config import Config
from overlay.dht.known_peers import KnownPeers
from overlay.dht.service import Dht
from overlay.dht.upkeep import Upkeep
from overlay.environment import Environment
from overlay.host import Host
from overlay.transport.links import Links
from overlay.transport.rpc import Rpc
from protocols.errors import NetworkError
from protocols.identity import Identity
from protocols.limits import MAX_DATAGRAM, K
from protocols.membership.keys import OPEN_PSK, derive_keys
from protocols.records.history import EMPTY
from protocols.records.keys import NOT_A_MANAGER, Summary, make_key
from protocols.records.statement import sign
from protocols.wire.messages import FindValueReply, FindValueRequest
from trustnode.node.node import Node, Surroundings

EPOCH = 1_800_000_000.0
PORT = 7468
SIDE_PORT = 40_000
NEW_PORT = 40_001


class _Due(float):
    """The time of a timer. A heap compares these far faster than it does the timers."""

    __slots__ = ("timer",)


class VirtualLoop(asyncio.SelectorEventLoop):
    """It jumps to the next timer in place of waiting. Add to `now` to simulate a stall."""

    def __init__(self):
        super().__init__(selectors.SelectSelector())
        self.now, self._timers = 0.0, []

    def time(self):
        return self.now

    def call_later(self, delay, callback, *args, context=None):
        return self.call_at(self.now + delay, callback, *args, context=context)

    def call_at(self, when, callback, *args, context=None):
        due = _Due(when)
        due.timer = asyncio.TimerHandle(when, callback, args, self, context)
        heappush(self._timers, due)
        return due.timer

    def _run_once(self):
        timers, ready = self._timers, self._ready
        while timers and timers[0].timer._cancelled:
            heappop(timers)
        if not (ready or self._stopping):
            assert timers, "deadlock: nothing is scheduled"
            self.now = max(self.now, float(timers[0]))
        while timers and timers[0] < self.now + 1e-6:
            ready.append(heappop(timers).timer)
        for _ in range(len(ready)):
            handle = ready.popleft()
            if not handle._cancelled:
                handle._run()


class _SharedVerifyKey:
    """The nodes of a simulation share the arithmetic of checking one signature."""

    def __init__(self, public):
        self.verify = functools.partial(self._verify, public)

    @staticmethod
    @functools.lru_cache(maxsize=8192)
    def _verify(public, message, signature):
        return VerifyKey(public).verify(message, signature)


@contextmanager
def _rare_collections():
    """The heap is that of all the nodes together, so each garbage collection takes long."""
    before = gc.get_threshold()
    gc.set_threshold(max(before[0], 50_000), *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


class SimulatedHost(Host):
    may_discover = False

    def __init__(self, net):
        self.net, self.random = net, Random(net.random.random())
        self.address, self.skew = None, 0.0

    def time(self):
        return EPOCH + self.net.loop.time() + self.net.elapsed + self.skew

    def offload(self, work):
        future = self.net.loop.create_future()
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        return future

    async def resolve(self, address):
        host, port = address
        if host[0].isalpha() and ":" not in host:
            if host not in self.net.names:
                raise NetworkError(f"the name {host!r} does not resolve")
            host = self.net.names[host]
        return [(host, port)]

    def bind(self, address, receive):
        assert address not in self.net.receivers
        self.address, self.net.receivers[address] = address, receive
        return address

    def reaches(self, ip):
        return True

    def send(self, packet, address):
        if self.address:
            self.net.carry(packet, self.address, address)

    def send_from_new_port(self, packet, address):
        self.net.carry(packet, (self.address[0], NEW_PORT), address)
        return True

    def send_nearby(self, packet, address):
        """The packet opens the router, and gets no farther."""
        if self.address and (nat := self.net.nats.get(self.address[0])):
            nat.leave(self.address, address)

    def owns(self, ip):
        return ip == self.address[0]

    def side_port(self):
        return SIDE_PORT

    def send_from_side_port(self, packet, address):
        self.net.carry(packet, (self.address[0], SIDE_PORT), address)

    @property
    def bound(self):
        return self.address is not None

    def unbind(self):
        self.net.receivers.pop(self.address, None)
        self.address = None

    close = unbind


class Router:
    """The transport and the DHT of a `Peer`, wired as it wires them."""

    def __init__(self, host, identity, config):
        env = Environment(host, identity, config)
        self.host, self.identity, self.stats, self.tasks = host, identity, env.stats, env.tasks
        self.links = links = Links(env, psk_of(config.network_key), config.listen, b"")
        peers = KnownPeers(env, links, had_clients=False)
        self.me, self.table = links.me, peers.table
        self.rpc = rpc = Rpc(env, links, listener=peers, work=lambda: 0)
        table, nothing = peers.table, Summary(NOT_A_MANAGER, 0)
        self.dht = Dht(env, rpc, peers, own_summary=lambda key: nothing)
        self.upkeep = Upkeep(env, self.dht)
        rpc.handle(
            FindValueRequest,
            lambda asker, asked: FindValueReply(table.referrals(asker, asked.key), *nothing, []),
        )


@dataclass
class _Flow:
    inside: tuple
    port: int  # outside
    remote: tuple
    shown: tuple  # the remote address as the host inside sees it
    until: float = 0.0


class Nat:
    """A home router, which lets in only replies. With no `private` addresses, a firewall.

    It forgets a flow 30 s after the last packet out, and does not loop packets back inside. A
    `symmetric` one picks a new port for each flow. A `lenient` one lets in any port of a host that
    was called.
    """

    LIFE = 30.0

    def __init__(self, net, private=(), symmetric=False, lenient=False):
        self.public = parse_address(net.new_address(), "")[0]
        self.inside = list(private) or [self.public]
        self.listen = show((self.inside[0], PORT))
        self.forwards = {}  # port → address inside
        self._net, self._symmetric, self._lenient = net, symmetric, lenient
        self._ports, self._out, self._in = {}, {}, {}
        self._fresh = count(50_000)
        net.nats |= dict.fromkeys([self.public, *self.inside], self)

    def move(self):
        """The provider gives it another address, and every flow ends."""
        del self._net.nats[self.public]
        self.public = parse_address(self._net.new_address(), "")[0]
        self._net.nats[self.public] = self
        self._out, self._in = {}, {}

    def leave(self, source, target):
        """Returns the source and the target that the packet has beyond the router."""
        if target[0] in self.inside:
            return source, target
        flow = self._alive(self._out.get((source, target)))
        flow = flow or self._open(source, self._port_for(source), target, target)
        flow.until = self._net.loop.time() + self.LIFE
        return (self.public, flow.port), flow.remote

    def enter(self, source, target):
        """Returns the source and the target inside. The target is None if the packet is dropped."""
        ip, port = target
        if ip != self.public or source[0] == self.public:
            return source, None
        if flow := self._alive(self._in.get((port, source))):
            return flow.shown, flow.inside
        inside = self.forwards.get(port) or self._caller_of(source[0], port)
        if not inside:
            return source, None
        clashes = self._alive(self._out.get((inside, source)))  # Linux then changes the source
        shown = (source[0], next(self._fresh)) if clashes else source
        self._open(inside, port, source, shown)
        return shown, inside

    def _port_for(self, source):
        if self._symmetric:
            return next(self._fresh)
        if source[0] == self.inside[0]:
            return source[1]
        return self._ports.setdefault(source, next(self._fresh))

    def _caller_of(self, ip, port):
        flows = filter(self._alive, self._in.values() if self._lenient else ())
        return next((f.inside for f in flows if (f.remote[0], f.port) == (ip, port)), None)

    def _open(self, inside, port, remote, shown):
        flow = _Flow(inside, port, remote, shown, self._net.loop.time() + self.LIFE)
        self._out[inside, shown] = self._in[port, remote] = flow
        return flow

    def _alive(self, flow):
        return flow if flow and self._net.loop.time() < flow.until else None


class Net:
    """Set `loss`, `delay`, `duplication` and `blocked` at any time."""

    def __init__(self, directory, seed):
        self.directory, self.random = directory, Random(seed)
        self.loop = asyncio.get_running_loop()
        self.loss = self.duplication = self.elapsed = 0.0
        self.delay = (0.005, 0.03)
        self.blocked = lambda source, target: False
        self.tap = lambda packet, source, target: None
        self.receivers, self.names, self.nodes = {}, {}, []
        self.nats = {}  # by each address inside and outside
        self._numbers, self._routers = count(1), []

    def carry(self, packet, source, target):
        assert len(packet) <= MAX_DATAGRAM
        self.tap(packet, source, target)
        if nat := self.nats.get(source[0]):
            source, target = nat.leave(source, target)
        if not self.blocked(source, target) and self.random.random() >= self.loss:
            for _ in range(1 + (self.random.random() < self.duplication)):
                delay = self.random.uniform(*self.delay)
                self.loop.call_later(delay, self._arrive, packet, source, target)

    def _arrive(self, packet, source, target):
        if (nat := self.nats.get(target[0])) and source[0] not in nat.inside:
            source, target = nat.enter(source, target)
        if receive := self.receivers.get(target):
            receive(packet, source)

    def partition(self, side):
        inside = {peer(node).host.address[0] for node in side}
        self.blocked = lambda source, target: (source[0] in inside) != (target[0] in inside)

    def heal(self):
        self.blocked = lambda source, target: False

    def new_address(self):
        """Public, each in a subnet of its own; every fifth is IPv6."""
        n = next(self._numbers)
        return show((f"2a01:{n:x}::1" if n % 5 == 0 else f"45.{n >> 8}.{n & 255}.1", PORT))

    async def add(self, directory=None, skew=0.0, host=None, **settings):
        seeds = [n.address for n in self.nodes if not n.peer.config.client][:2]
        defaults = {"listen": self.new_address(), "bootstrap": seeds, "identity_work": 0}
        host = host or SimulatedHost(self)
        host.skew = skew
        node = Node(
            directory or tempfile.mkdtemp(dir=self.directory),
            surroundings=Surroundings(make_host=lambda: host),
            **(defaults | settings),
        )
        self.nodes.append(await node.__aenter__())
        return node

    async def grow(self, size, **settings):
        nodes = [await self.add(**settings) for _ in range(size)]
        await asyncio.sleep(1)
        return nodes

    async def router(self, address=None, upkeep=True, **settings):
        """A node with no store: it only routes, so thousands fit."""
        seeds = [show(self._routers[0].me.address)] if self._routers else []
        seeds = seeds or [node.address for node in self.nodes[:1]]
        config = Config(
            address or self.new_address(), **{"bootstrap": seeds, "identity_work": 0, **settings}
        )
        router = Router(SimulatedHost(self), self.identity(), config)
        self._routers.append(router)
        await router.upkeep.join((), None)
        if not upkeep:
            await router.tasks.close()
        return router

    async def stop(self, node):
        self.nodes.remove(node)
        await node.__aexit__(None, None, None)

    async def kill(self, *nodes):
        for node in nodes:
            peer(node).host.unbind()
        for node in nodes:
            await self.stop(node)

    async def restart(self, node, **settings):
        return await self.add(node.data_dir, **settings)

    def identity(self):
        return Identity(self.random.randbytes(32))

    def now(self):
        return EPOCH + self.loop.time() + self.elapsed

    def statement(self, subject, scores=(1.0,), rater=None, network="main", now=None):
        history, now = EMPTY, self.now() if now is None else now
        for place, score in enumerate(scores):
            history = history.extend(score, EPOCH - 1e6 + 60.0 * place)
        return sign(rater or self.identity(), network, subject, "default", history, now)

    def managers(self, name, kind="subject"):
        key = key_for(name, kind)
        able = [
            n for n in self.nodes if not n.peer.config.client and n.id != (key.barred or b"").hex()
        ]
        return sorted(able, key=lambda node: int(node.id, 16) ^ int.from_bytes(key.id))[:K]

    def outsider(self, name):
        return next(node for node in self.nodes if node not in self.managers(name))

    def copies(self, name, kind="subject"):
        """How many statements each manager holds, if all hold the same ones."""
        key = key_for(name, kind).id
        listings = [peer(node).manager.listing(key) for node in self.managers(name, kind)]
        return len(listings[0].tags) if len({each.digest for each in listings}) == 1 else None

    async def close(self):
        await self.kill(*self.nodes)
        for router in self._routers:
            router.host.unbind()
            router.rpc.close()
            await router.tasks.close()


def peer(node):
    return node.peer


def psk_of(network_key):
    return derive_keys(network_key).psk if network_key else OPEN_PSK


def key_for(name, kind="subject"):
    return make_key("main", kind, name, "default")


def simulate(scenario, seed=0):
    """Run `scenario(net)`. An error in any callback fails it, as does a task left behind."""

    async def main(directory):
        errors = []
        asyncio.get_running_loop().set_exception_handler(
            lambda loop, context: errors.append(context)
        )
        net = Net(Path(directory), seed)
        try:
            result = await scenario(net)
        finally:
            await net.close()
        assert not errors
        assert asyncio.all_tasks() == {asyncio.current_task()}
        return result

    memory = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None
    with (
        tempfile.TemporaryDirectory(dir=memory) as directory,
        patch("protocols.identity.VerifyKey", _SharedVerifyKey),
        _rare_collections(),
        asyncio.Runner(loop_factory=VirtualLoop) as runner,
    ):
        return runner.run(main(directory))


def simulated(test):
    """For a test whose first argument is `net`. SEED=n in the environment tries other networks."""

    @functools.wraps(test)
    def wrapper(caplog, **arguments):
        simulate(lambda net: test(net, **arguments), int(os.environ.get("SEED", 0)))
        assert not [record.exc_text or record for record in caplog.records if record.exc_info]

    rest = list(inspect.signature(test).parameters.values())[1:]
    caplog = inspect.Parameter("caplog", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    wrapper.__signature__ = inspect.Signature([caplog, *rest])
    del wrapper.__wrapped__
    return wrapper
