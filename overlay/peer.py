"""Builds the parts of one running peer. Each subscribes to those that it is given."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from copy import copy
from functools import partial
from pathlib import Path

from overlay import limits
from overlay.addresses import Address, pack_address
from overlay.config import Config
from overlay.dht.known_peers import KnownPeers
from overlay.dht.news import News
from overlay.dht.reachability import UNREACHABLE, Reachability
from overlay.dht.service import Dht
from overlay.dht.upkeep import Upkeep
from overlay.environment import Environment
from overlay.host import Host
from overlay.manager.handlers import Manager
from overlay.manager.news import NewsBoard
from overlay.manager.replication import Replication
from overlay.manager.solver import Solver, SolverClient
from overlay.membership.doorkeeper import Doorkeeper
from overlay.membership.gossip import Gossip
from overlay.membership.last_seen import LastSeen
from overlay.membership.membership import Membership
from overlay.nat.diagnosis import Diagnosis
from overlay.nat.port_mapping import PortMapping
from overlay.nat.rendezvous import Rendezvous
from overlay.peer_cache import PeerCache
from overlay.rater.rater import Rater
from overlay.reader.reader import Reader
from overlay.store.datadir import DirectoryLock, load_identity
from overlay.store.network import Network, read_network
from overlay.store.store import Store
from overlay.transport.links import Links
from overlay.transport.rpc import Rpc
from overlay.usual_port import UsualPort
from protocols.errors import InvalidInput, StoreError
from protocols.identity import Identity
from protocols.membership.keys import NetworkKeys, derive_keys, open_keys

_GRACE = 0.5  # at closing, for replicas and the index to complete


@asynccontextmanager
async def run_peer(
    directory: Path, config: Config, network: Network, host: Host
) -> AsyncIterator["Peer"]:
    """Runs a peer on the directory until the block ends. The directory remembers the network."""
    async with AsyncExitStack() as stack:
        stack.callback(host.close)
        stack.callback(DirectoryLock(directory).release)
        identity = await load_identity(directory, config.identity_work, host.random)
        open_store = partial(Store, directory, network=config.network, me=identity.name)
        store = await host.offload(partial(open_store, quota=config.quota, now=host.time()))
        stack.callback(store.close)
        stack.callback(host.close)  # no thread may outlive the store
        keys = await host.offload(partial(_keys_of, config, identity))
        listen = (await host.resolve(config.listen))[0]
        advertised = b""
        if config.advertise:
            advertised = pack_address((await host.resolve(config.advertise))[0])
        env = Environment(host, identity, config)
        stack.push_async_callback(env.tasks.close)
        port = UsualPort(store.notes)
        links = port.bind(listen, partial(Links, env, keys.psk, advertised=advertised))
        peer = Peer(env, store, links, keys, port)
        stack.push_async_callback(peer.port_mapping.close)
        # The router may take seconds, in which a node that has said goodbye must not link anew.
        stack.push_async_callback(env.tasks.close)
        stack.callback(host.unbind)
        stack.callback(peer.rpc.close)  # a guest that is refused says goodbye too
        await peer.doorkeeper.catch_up()
        last = read_network(directory)
        if network.invitation != (last and last.invitation):
            peer.check_admission()
        store.remember_network(network, keys.psk)
        stack.callback(peer.stop)
        peer.doorkeeper.start()
        # Before any link: until its contacts are in the table, a first node takes itself for alone.
        await peer.upkeep.join(peer.peer_cache.contacts(), peer.peer_cache.partition_state())
        yield peer
        if host.bound:
            await peer.finish_work()


class Peer:
    """A Peer holds the parts. None of them is given the peer."""

    def __init__(
        self, env: Environment, store: Store, links: Links, keys: NetworkKeys, port: UsualPort
    ) -> None:
        self.host, self.identity, self.config = env.host, env.identity, env.config
        self.tasks, self.stats = env.tasks, env.stats
        self.store = store
        self.links = links
        self._port = port
        self.me = links.me
        self.address = env.config.advertise or links.bound  # where others reach us, as we think
        replicas = store.replicas

        self.known_peers = peers = KnownPeers(env, links, had_clients=replicas.statements > 0)
        self.table = peers.table
        self.rpc = rpc = Rpc(
            env, links, listener=peers, work=lambda: replicas.rows_listed / limits.ROWS_PER_UNIT
        )
        self.membership = membership = Membership(
            env, store.member_records, keys, peers_skew=self._agreed_skew
        )
        self.doorkeeper = Doorkeeper(env, rpc, peers, membership, remembered=self._remembered)
        self.gossip = Gossip(env, links, membership, self.doorkeeper)
        self.port_mapping = PortMapping(
            env, notes=store.notes, bound=links.bound, is_wanted=lambda: membership.has_company
        )
        membership.watchers += [self.port_mapping.check, self._keep_port]
        self._keep_port()
        self.rendezvous = Rendezvous(
            env, links, membership, call=self.doorkeeper.call, port_mapping=self.port_mapping
        )
        self.doorkeeper.catching_up.search = self.rendezvous.first_round
        self.manager = manager = Manager(
            env, replicas=replicas, rpc=rpc, known_peers=peers, membership=membership
        )
        self.dht = dht = Dht(env, rpc=rpc, known_peers=peers, own_summary=manager.summary)
        self.upkeep = Upkeep(env, dht)
        self.news = News(env, dht)
        self.reader = Reader(env, dht, stored=lambda key: store.bulletins.records.get(key, ()))
        self.results = SolverClient(env, store.journal, self.reader, dht, membership)
        self.last_seen = LastSeen(env, dht, membership, store.notes)
        self.peer_cache = PeerCache(env.tasks, notes=store.notes, known_peers=peers)
        self.rater = rater = Rater(env, store=store, reader=self.reader, dht=dht, news=self.news)
        manager.watchers.append(rater.bulletin.on_write)
        manager.record_watchers.append(rater.recovery.on_statement)
        self.reachability = None if env.config.client else self._serve(env)
        self._diagnosis = Diagnosis(
            env=env,
            known_peers=peers,
            upkeep=self.upkeep,
            membership=membership,
            port_mapping=self.port_mapping,
            rendezvous=self.rendezvous,
            reachability=self.reachability,
        )
        self.upkeep.explain = self.diagnosis

    def _serve(self, env: Environment) -> Reachability:
        """Builds the parts that a node lacks if it is set to be a client."""
        dht, cache, mapping = self.dht, self.peer_cache, self.port_mapping
        replication = Replication(env, self.manager, dht)
        self.rater.clock.watchers.append(replication.forget_differences)
        self.membership.watchers.append(replication.forget_differences)
        NewsBoard(env, dht)
        reachability = Reachability(
            env, dht, was_unreachable=cache.was_unreachable(), on_change=cache.save_unreachable
        )
        mapping.watchers.append(lambda: reachability.set_mapped(mapping.address))
        if env.config.solve_fctrust:
            Solver(env, self.manager, self.results)
        return reachability

    @property
    def client_reason(self) -> str | None:
        """Says why the node is a client, if its settings do not make it one."""
        return UNREACHABLE if self.links.unreachable else None

    def diagnosis(self) -> str | None:
        return self.doorkeeper.problem or self._diagnosis.problem()

    def advice(self) -> str | None:
        return self._diagnosis.advice()

    def check_admission(self) -> None:
        if refusal := self.doorkeeper.refusal:
            raise InvalidInput(refusal)

    async def join(self, config: Config, network: Network) -> None:
        """Takes up the invitation in `config`. If a member refuses it, all stays as it was."""
        before = copy(self.config), self.membership.keys
        keys = await self.host.offload(partial(_keys_of, config, self.identity))
        try:
            self._switch_to(config, keys)
            await self.doorkeeper.catch_up()
            self.check_admission()
            self.store.remember_network(network, keys.psk)
        except BaseException:
            self._switch_to(*before)
            raise
        self.upkeep.reseed()
        await self.upkeep.refresh()

    async def finish_work(self) -> None:
        with suppress(TimeoutError, StoreError):
            async with asyncio.timeout(_GRACE):
                await self.rater.clock.check()
                if self.known_peers.has_managers:
                    await self.rater.flush()
                while self.rpc.delivering:
                    await asyncio.sleep(0.005)

    def stop(self) -> None:
        self.manager.commit()
        self.peer_cache.save()
        self.last_seen.save()
        self.rpc.close()

    def _switch_to(self, config: Config, keys: NetworkKeys) -> None:
        self.config.network_key = config.network_key
        self.config.invitation = config.invitation
        self.config.bootstrap = config.bootstrap
        if keys.owner != self.membership.keys.owner:
            self.links.rekey(keys.psk)
        self.membership.switch_to(keys)
        self.doorkeeper.start_afresh()

    def _keep_port(self) -> None:
        if self.membership.has_company:
            self._port.keep(self.links.bound[1])

    def _remembered(self) -> list[Address]:
        """Returns the addresses of the last run's servers, and of other members that we know."""
        members = self.membership.community.members
        known = [entry.contact for entry in self.known_peers.book.entries()]
        others = [contact for contact in known if contact.id.hex() in members][: limits.MAX_LOST]
        return [contact.address for contact in (*self.peer_cache.contacts(), *others)]

    def _agreed_skew(self) -> float:
        """Of two clocks that differ, either may be the wrong one."""
        clock = self.known_peers.clock
        return clock.skew if clock.off and clock.witnesses > 1 else 0.0


def _keys_of(config: Config, identity: Identity) -> NetworkKeys:
    if config.network_key is not None:
        return derive_keys(config.network_key)
    if config.invitation and config.invitation.keys.owner != identity.public:
        return config.invitation.keys
    return open_keys(identity)
