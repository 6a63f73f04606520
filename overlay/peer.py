"""One running peer. Its parts are made and connected here, and nowhere else."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path

from overlay import limits
from overlay.addresses import Address, dialable, pack_address
from overlay.config import Config
from overlay.dht.company import Company
from overlay.dht.news import News
from overlay.dht.reach import Reach
from overlay.dht.service import Dht
from overlay.dht.upkeep import Upkeep
from overlay.host import Host
from overlay.manager.expiry import Expiry
from overlay.manager.handlers import Manager
from overlay.manager.news import NewsBoard
from overlay.manager.replication import Replication
from overlay.manager.solver import Results, Solver
from overlay.rater.dating import Dating
from overlay.rater.indexer import Indexer
from overlay.rater.outbox import Outbox
from overlay.rater.own import OwnRatings
from overlay.rater.poster import Poster
from overlay.rater.publisher import Publisher
from overlay.rater.recovery import Recovery
from overlay.rater.resender import Resender
from overlay.reader.reader import Reader
from overlay.reader.transfer import Transfers
from overlay.saving import Saving
from overlay.stats import Stats
from overlay.store.card import Card
from overlay.store.database import Database
from overlay.store.datadir import STORE_FILE, DirectoryLock, home_of, load_identity
from overlay.store.dates import Dates
from overlay.store.followed import Followed
from overlay.store.holdings import Holdings
from overlay.store.journal import Journal
from overlay.store.log import Log
from overlay.store.membership import note_membership
from overlay.store.network import Network, remember_network
from overlay.store.notes import Notes
from overlay.store.pruning import Pruning
from overlay.tasks import Tasks
from overlay.transport.contact import Contact
from overlay.transport.links import Links
from overlay.transport.probes import Probes
from overlay.transport.rpc import Rpc
from protocols.errors import StoreError
from protocols.identity import Identity
from protocols.records.statement import Verifier
from protocols.wire.messages import Op
from protocols.wire.packets import pre_shared_key

_GRACE = 0.5  # at closing, for replicas and the index to complete


@asynccontextmanager
async def run_peer(
    directory: Path, config: Config, network: Network, host: Host
) -> AsyncIterator["Peer"]:
    """The directory remembers the `network`."""
    async with AsyncExitStack() as stack:
        stack.callback(host.close)
        stack.callback(DirectoryLock(directory).release)
        identity = await load_identity(directory, config.identity_work, host.random)
        database = await host.offload(partial(Database, directory / STORE_FILE))
        stack.callback(database.close)
        stack.callback(host.close)  # no thread may outlive the store
        psk = await host.offload(partial(pre_shared_key, config.network_key))
        listen = (await host.resolve(config.listen))[0]
        advertised = b""
        if config.advertise:
            advertised = pack_address((await host.resolve(config.advertise))[0])
        tasks = Tasks()
        stack.push_async_callback(tasks.close)
        peer = Peer(host, identity, config, database, tasks, psk, listen, advertised)
        remember_network(directory, network)  # only now, so that a start that fails changes nothing
        note_membership(peer.notes, psk, network)
        stack.callback(peer.stop)
        # First of all: until its contacts are in the table, a first node takes itself for alone.
        await peer.upkeep.join(peer.saving.contacts(), peer.saving.roll())
        await peer.own.load(host)
        await host.offload(peer.followed.load)
        yield peer
        if host.bound:
            await peer.finish_work()


class Peer:
    """It holds the parts. None of them is given the peer, or sets anything in another."""

    def __init__(
        self,
        host: Host,
        identity: Identity,
        config: Config,
        database: Database,
        tasks: Tasks,
        psk: bytes,
        listen: Address,
        advertised: bytes,
    ) -> None:
        self.host = host
        self.identity = identity
        self.config = config
        self.database = database
        self.tasks = tasks
        self.stats = stats = Stats()
        name = identity.name
        network = config.network
        verifier = Verifier(network, config.identity_work, host.verified)

        # The store
        self.notes = notes = Notes(database)
        notes.claim(network)
        self.journal = journal = Journal(database, notes, home_of(database.path.parent))
        self.holdings = holdings = Holdings(database, notes, config.quota, name)
        self.log = Log(database)
        self.pruning = Pruning(database, journal)
        self.card = card = Card(notes)
        self.followed = followed = Followed(database)

        # The transport and the DHT
        self.links = links = Links(host, identity, config, psk, advertised, stats)
        bound = host.bind(listen, links.receive)
        self.address = config.advertise or bound  # where others reach us, as far as we know
        self.me = me = Contact(identity.id, dialable(bound))
        self.company = company = Company(me, links, config, host.time)
        self.table = table = company.table
        self.rpc = rpc = Rpc(links, me, stats, company)
        self.dht = dht = Dht(me, rpc, table, company, host, stats)
        self.news = news = News(network, dht, rpc, company, host.random)
        self.upkeep = Upkeep(dht, table, company, links, host, config, stats, tasks)
        sync = partial(host.offload, database.sync)
        self.saving = Saving(notes, table, company.roll, sync, tasks)
        company.clients.have_come = holdings.statements > 0
        company.watchers += [self.upkeep.on_company, self.saving.on_company]
        links.listener = rpc
        rpc.handle(Op.PING, dht.on_ping)
        rpc.handle(Op.FIND, dht.on_find)
        rpc.handle(Op.SEEN, dht.on_seen)
        rpc.handle(Op.BYE, company.on_bye)

        # The reader
        transfers = Transfers(rpc, verifier, host.time, stats)
        self.reader = reader = Reader(network, transfers, dht, rpc, company, host, config.client)
        reader.kept = lambda key: followed.records.get(key, ())
        self.results = Results(name, network, journal, reader, dht, rpc, host, stats)

        # The rater
        dates = Dates(database, journal)
        self.dating = dating = Dating(journal, dates, company, host.time, tasks)
        self.indexer = indexer = Indexer(name, network, journal, dht, company, tasks)
        publisher = Publisher(
            identity, config, host, journal, verifier, dht, rpc, table, company, indexer.wake
        )
        self.outbox = outbox = Outbox(journal, publisher, dating, company, host, tasks)
        self.own = own = OwnRatings(journal, self.log)
        recovery = Recovery(name, network, journal, own, card, reader, outbox, company, tasks)
        self.poster = poster = Poster(
            identity, network, own, card, recovery, reader, dht, news, company, host, tasks
        )
        resender = Resender(network, self.log, followed, notes, poster, rpc, company, host, tasks)
        own.watchers.append(poster.on_change)
        card.watchers.append(poster.on_change)
        company.watchers += [outbox.on_company, resender.on_company]
        dating.watchers.append(outbox.start_afresh)
        outbox.watchers += [indexer.start_afresh, poster.start_afresh, recovery.look]
        journal.watchers += [own.on_rating, recovery.on_rating]
        reader.on_taken = recovery.on_statement

        # The manager
        self.manager = None
        if config.client:
            return
        self.manager = manager = Manager(
            holdings, verifier, network, table, company, host.time, stats, recovery.on_statement
        )
        self.replication = replication = Replication(
            manager, holdings, transfers, network, dht, rpc, table, company, tasks
        )
        expiry = Expiry(holdings, company, host.time, tasks)
        company.watchers += [replication.on_company, expiry.wake]
        manager.watchers += [replication.on_write, self.saving.on_write, poster.on_write]
        dating.watchers.append(replication.forget_differences)
        dht.summarise = manager.summary
        dht.share = manager.share
        rpc.work = lambda: holdings.rows_listed / limits.ROWS_PER_UNIT
        rpc.handle(Op.CHECK, manager.on_check)
        rpc.handle(Op.TAGS, manager.on_tags)
        rpc.handle(Op.GET, manager.on_get)
        rpc.handle(Op.REPORT, manager.on_report)
        rpc.handle(Op.STORE, manager.on_store)
        rpc.handle(Op.OFFER, replication.on_offer)
        rpc.handle(Op.OFFER_PAGES, replication.on_offer)
        board = NewsBoard(network, company, host.random)
        rpc.handle(Op.ANNOUNCE, board.on_announce)
        rpc.handle(Op.NEWS, board.on_news)
        if config.solve_fctrust:
            solver = Solver(identity, network, holdings, reader, dht, self.results, tasks)
            manager.watchers.append(solver.on_write)
            rpc.handle(Op.SOLVED, solver.on_solved)

        # Stepping down as a manager while nobody can reach it
        probes = Probes(host, rpc, bound[1], stats)
        self.reach = reach = Reach(probes, links, company, dht, config, host, tasks)
        reach.resume(self.saving.was_unreachable())
        reach.watchers += [company.on_role, lambda: self.saving.save_reach(links.unreachable)]
        company.watchers.append(reach.on_company)
        probes.is_steady = reach.is_steady
        links.on_probe = probes.on_probe
        rpc.handle(Op.PROBE, probes.on_request)
        rpc.handle(Op.SERVERS, dht.on_servers)

    async def flush(self) -> None:
        """Bring our index and our bulletin up to date now."""
        posting = [self.poster.flush()] if self.poster.is_due else []
        await asyncio.gather(self.indexer.flush(), *posting)

    async def finish_work(self) -> None:
        with suppress(TimeoutError, StoreError):
            async with asyncio.timeout(_GRACE):
                await self.dating.check()
                if self.company.has_managers:
                    await self.flush()
                while self.rpc.delivering:
                    await asyncio.sleep(0.005)

    def stop(self) -> None:
        if self.manager:
            self.manager.commit()
        self.saving.save_contacts()
        self.rpc.close()
