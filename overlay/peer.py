"""One running peer: the parts of the overlay, put together and taken apart in order."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from overlay import limits
from overlay.addresses import Address
from overlay.config import Config
from overlay.dht.service import Dht
from overlay.dht.upkeep import Upkeep
from overlay.host import Host
from overlay.manager.expiry import Expiry
from overlay.manager.handlers import Manager
from overlay.manager.replication import Replication
from overlay.rater.dating import Dating
from overlay.rater.outbox import Outbox
from overlay.rater.recovery import Recovery
from overlay.reader.reader import Reader
from overlay.store.database import Database
from overlay.store.datadir import LOCK_FILE, STORE_FILE, DirectoryLock, load_identity
from overlay.store.dates import Dates
from overlay.store.holdings import Holdings
from overlay.store.journal import Journal
from overlay.tasks import Tasks
from overlay.transport.contact import Contact, unpack_contact
from protocols.errors import InvalidInput, StoreError
from protocols.records.statement import Verifier

_SAVE_DELAY = 1.0  # the most that a power cut takes from a manager; its fellows then mend it
_GRACE = 0.5  # at closing, for replicas and the index to complete


@dataclass(frozen=True)
class Peer:
    address: Address
    dht: Dht
    tasks: Tasks
    database: Database
    journal: Journal
    holdings: Holdings
    upkeep: Upkeep
    reader: Reader
    outbox: Outbox
    dating: Dating
    manager: Manager | None  # a client has none
    replication: Replication | None


@asynccontextmanager
async def run_peer(directory: Path, config: Config, host: Host) -> AsyncIterator[Peer]:
    async with AsyncExitStack() as stack:
        stack.callback(host.close)
        stack.callback(DirectoryLock(directory).release)
        identity = await load_identity(directory, config.identity_work, host.random)
        database = await host.offload(lambda: Database(directory / STORE_FILE))
        stack.callback(database.close)
        _claim(database, config.network)
        journal = Journal(database, _home(directory))
        holdings = Holdings(database, config.quota, identity.name)
        stack.callback(journal.close)
        stack.callback(host.close)  # no thread may outlive the store
        dht, tasks = Dht(host, identity, config), Tasks()
        address = await dht.open()
        stack.push_async_callback(tasks.close)
        dht.clients.have_come = holdings.statements > 0
        verifier = Verifier(config.network, config.identity_work)
        dating = Dating(dht, journal, Dates(database, journal), tasks)
        reader = Reader(dht, verifier)
        outbox = Outbox(dht, database, journal, dating, verifier, tasks)
        recovery = Recovery(dht, journal, reader, outbox, tasks)
        reader.on_taken = recovery.notice
        manager = replication = None
        if not config.client:
            manager = Manager(dht, holdings, verifier)
            manager.on_taken = recovery.notice
            replication = Replication(dht, manager, verifier, tasks)
            dating.watchers.append(replication.forget_differences)
            Expiry(dht, holdings, tasks)
        upkeep = Upkeep(dht, tasks)
        peer = Peer(
            address,
            dht,
            tasks,
            database,
            journal,
            holdings,
            upkeep,
            reader,
            outbox,
            dating,
            manager,
            replication,
        )
        stack.callback(_stop, peer)
        _keep_saving(peer)
        await upkeep.join(_remembered(database))
        yield peer
        if host.bound:
            await _finish_work(peer)


def _home(directory: Path) -> str:
    """What no copy of a data directory keeps, and the directory itself does."""
    lock = (directory / LOCK_FILE).stat()
    return f"{(directory / STORE_FILE).stat().st_ino} {lock.st_ino} {lock.st_mtime_ns}"


def _claim(database: Database, network: str) -> None:
    """A store that has taken part in one network must not carry its ratings into another."""
    held = database.notes("store").get("network")
    if held == network:
        return
    used = "SELECT 1 FROM keys UNION ALL SELECT 1 FROM own WHERE signed_at IS NOT NULL LIMIT 1"
    if held is not None and database.rows(used):
        raise InvalidInput(
            f"{database.path.parent} holds ratings of the network {held!r}, not {network!r}; "
            "give each network a data directory of its own"
        )
    database.note("store", "contacts", None)
    database.note("store", "network", network)


def _remembered(database: Database) -> list[Contact]:
    wires = database.notes("store").get("contacts", [])
    return [unpack_contact(bytes.fromhex(wire)) for wire in wires]


def _remember(peer: Peer) -> None:
    """The nearest live contacts, then those that may come back."""
    table = peer.dht.table
    known = table.closest(table.me.long_id, limits.MAX_LOST) + table.contacts()
    wires = dict.fromkeys(c.wire.hex() for c in known + list(table.lost.values())[::-1])
    peer.database.note("store", "contacts", list(wires)[: limits.MAX_LOST])


def _keep_saving(peer: Peer) -> None:
    async def save_contacts() -> float:
        if peer.dht.table.live:
            with suppress(StoreError):  # a full disk is reported where it matters
                _remember(peer)
            await asyncio.sleep(_SAVE_DELAY / 4)
        return 3600.0

    async def sync() -> float:
        await asyncio.sleep(_SAVE_DELAY)
        await peer.dht.host.offload(peer.database.sync)
        return 3600.0

    peer.dht.watchers.append(peer.tasks.repeat(save_contacts, 3600.0).set)
    if peer.manager:
        written = peer.tasks.repeat(sync, 3600.0)
        peer.manager.watchers.append(lambda key: written.set())


async def _finish_work(peer: Peer) -> None:
    with suppress(TimeoutError, StoreError):
        async with asyncio.timeout(_GRACE):
            await peer.dating.check()
            if peer.dht.has_managers:
                await peer.outbox.flush_index()
            while peer.dht.rpc.delivering:
                await asyncio.sleep(0.005)


def _stop(peer: Peer) -> None:
    if peer.manager:
        peer.manager.commit()
    with suppress(StoreError):
        _remember(peer)
    peer.dht.stop()
