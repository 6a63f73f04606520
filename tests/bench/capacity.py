"""What one node takes in, reads and occupies."""

import asyncio
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from random import Random
from statistics import median
from tempfile import TemporaryDirectory

import uvloop

from overlay.store.database import Database
from overlay.store.datadir import save_identity
from overlay.store.notes import Notes
from overlay.store.replicas import Candidate, ReplicaStore
from overlay.tasks import each
from protocols.batching import batches
from protocols.identity import Identity
from protocols.records.history import EMPTY
from protocols.records.keys import key_of
from protocols.records.statement import sign
from protocols.wire.messages import pages
from tests.overlay.simulation import peer
from trustnode.lab.local_network import NETWORK, local_network
from trustnode.remote import RemoteNode

RANDOM = Random(0)


def identities(count):
    return [Identity(RANDOM.randbytes(32)) for _ in range(count)]


def statement(rater, subject):
    history = EMPTY.extend(float(RANDOM.random() < 0.9), time.time() - RANDOM.uniform(0, 1e6))
    return sign(rater, NETWORK, subject, "default", history, time.time())


@contextmanager
def daemon(directory, *flags):
    command = [sys.executable, "-m", "trustnode", "run", "--data-dir", directory, *flags]
    command += ["--listen", "127.0.0.1:0", "--api", "127.0.0.1:0"]
    command += ["--network", NETWORK, "--identity-work", "0"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            while not (Path(directory) / "api-address").exists():
                assert process.poll() is None
                time.sleep(0.1)
            yield process, RemoteNode(Path(directory)).status()
        finally:
            process.terminate()


def megabytes(process, field="VmRSS"):
    lines = Path(f"/proc/{process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def verify_rate():
    (identity,), started = identities(1), time.perf_counter()
    public, signature = identity.key.public_key(), identity.sign(bytes(128))
    for _ in range(5000):
        public.verify(signature, bytes(128))
    return 5000 / (time.perf_counter() - started)


async def intake():
    """One daemon takes 10,000 statements of distinct raters from another process."""
    raters = identities(10_000)
    for label, paged in (("one to a message", False), ("in pages", True)):
        raws = [statement(rater, f"s{n % 500}").raw for n, rater in enumerate(raters)]
        with TemporaryDirectory() as directory, daemon(directory) as (_, status):
            async with local_network(seeds=[status["address"]]) as network:
                client = (await network.add(client=True)).peer
                (manager,) = client.table.live.values()

                async def send(page, client=client, manager=manager):
                    assert not any(await client.dht.store_at(manager, False, page))

                before, started = verify_rate(), time.perf_counter()
                await each(pages(raws) if paged else [[raw] for raw in raws], send, 32)
                rate = len(raws) / (time.perf_counter() - started)
                limit = (before + verify_rate()) / 2
        print(f"intake, {label}: {rate:.0f}/s, {rate / limit:.0%} of Ed25519's {limit:.0f}/s")


async def idle():
    async with local_network(31) as network:
        with TemporaryDirectory() as directory:
            starting = daemon(directory, "--bootstrap", network.seeds[0])
            process, _ = await asyncio.to_thread(starting.__enter__)
            try:
                await asyncio.sleep(120)  # past the refreshes that follow a join
                stats = [peer(node).stats for node in network.nodes]
                before = sum(each.bytes_sent + 28 * each.packets_sent for each in stats)
                await asyncio.sleep(120)
                sent = sum(each.bytes_sent + 28 * each.packets_sent for each in stats) - before
                print(f"idle among 32 nodes: {megabytes(process):.0f} MB, ", end="")
                print(f"{sent / 120 / len(stats):.0f} bytes/s sent with UDP and IP headers")
            finally:
                starting.__exit__(None, None, None)


async def million():
    raters = identities(2000)
    with TemporaryDirectory() as directory:
        save_identity(Path(directory), identities(1)[0])
        database = Database(Path(directory) / "store.db")
        database.rows("PRAGMA cache_size = -500000")
        replicas = ReplicaStore(database, Notes(database), 2**40)
        for subjects in batches(range(50_000), 500):
            made = [statement(r, f"s{n}") for n in subjects for r in RANDOM.sample(raters, 20)]
            replicas.admit([Candidate(key_of(NETWORK, "subject", s), s) for s in made], time.time())
        database.close()
        size = os.path.getsize(database.path)
        with daemon(directory) as (process, status):
            async with local_network(seeds=[status["address"]]) as network:
                reader = await network.add(client=True)
                for subjects in batches(range(0, 50_000, 5), 100):
                    ranked = await reader.rank([f"s{n}" for n in subjects], model="runtrust")
                    assert {trust.raters for trust in ranked} == {20}
            peak = megabytes(process, "VmHWM")
    print(f"{status['statements']:,} statements: {size / 1e6:.0f} MB on disk, ", end="")
    print(f"{peak:.0f} MB of memory at most while a fifth of them were read")


async def raters():
    async with local_network(12) as network:
        for count in (100, 1000, 10_000):
            made = [statement(rater, f"s{count}") for rater in identities(count)]
            await peer(network.nodes[0]).dht.store(key_of(NETWORK, "subject", made[0]), made)
            await asyncio.sleep(7)
            for model in ("runtrust", "vantage"):
                reader, times = await network.add(client=True), []
                for _ in range(6):
                    started = time.perf_counter()
                    trust = await reader.trust(f"s{count}", model=model)
                    times.append((time.perf_counter() - started) * 1e3)
                    assert (trust.raters, trust.complete) == (count, True)
                print(
                    f"{count} raters, {model}: {times[0]:.0f} ms, again {median(times[1:]):.1f} ms"
                )


async def rank():
    """32 nodes have each rated 30 of 100 sellers; some then rank 50."""
    async with local_network(32) as network:
        sellers = [f"s{n}" for n in range(100)]
        for node in network.nodes:
            for n in RANDOM.sample(range(100), 30):
                await node.report(sellers[n], float(RANDOM.random() < (0.95 if n % 4 else 0.2)))
        await network.settle()
        await asyncio.sleep(7)
        times = {"first": [], "again": [], "again after 2 s": []}
        for node in network.nodes[:8]:
            for label, samples in times.items():
                await asyncio.sleep(2 * label.endswith("s"))
                started = time.perf_counter()
                await node.rank(sellers[:50])
                samples.append((time.perf_counter() - started) * 1e3)
    print("rank of 50:", ", ".join(f"{label} {median(t):.0f} ms" for label, t in times.items()))


if __name__ == "__main__":
    for name in sys.argv[1:] or ("intake", "raters", "rank", "idle", "million"):
        uvloop.run(globals()[name]())
