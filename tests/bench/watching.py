"""What watching costs: python -m tests.bench.watching [--bans N] [--real RELEASE] [CASE ...]

The cases run side by side. All figures are CPU time, of the watcher and its node together.

In `busy-…` a stand-in client has 1,000 torrents and 2,000 peers. All of them download, and one in a
hundred is replaced every ten seconds. The node holds a friend's 1,000 bans.

In the others the client is idle, and the node holds 250,000 bans, of which an eighth are IPv6: from
the `friends` of a community of 1,000, on its `deny` list, or as its `own` ratings. Then bans come,
one at a time. Each figure is the CPU time until all is quiet again, less the idle share.

With --real, the clients are those of a Debian release, and their own CPU time is shown. That needs
root, since all then runs in network namespaces.
"""

import argparse
import asyncio
import os
import sys
import tempfile
import time
from contextlib import AsyncExitStack, ExitStack, asynccontextmanager
from itertools import count
from multiprocessing import get_context
from pathlib import Path
from random import Random

import uvloop

from tests.bench.bans import host, publish
from tests.trustnode.bittorrent.watch import programs
from tests.trustnode.bittorrent.watch.fakes import SIZE, Peer, Qbittorrent, Transmission
from tests.trustnode.bittorrent.watch.hosts import Host
from trustnode import Node
from trustnode.lab.local_network import NETWORK, local_network
from trustnode.remote import AsyncRemoteNode

TORRENTS = 1000
PEERS = 2000
MEMBERS = 1000
IDLE = 45.0  # seconds, in which each thing that is done now and then is done once
QUIET = 2.5  # seconds after a change, which hold one more round
TIMES = 4  # that each change is made
CASES = [
    "busy-qbittorrent-1",  # the source of the bans, the client, and the number of processes
    "busy-transmission-1",
    "friends-qbittorrent-1",
    "friends-transmission-2",
    "deny-qbittorrent-2",
    "own-transmission-1",
]

_numbers = count()


async def swarm(client):
    random = Random(1)

    def stranger():
        return Peer(".".join(str(random.randrange(11, 99)) for _ in range(4)))

    for number in range(PEERS):
        client.connect(stranger(), f"{number % TORRENTS:040x}")
    while True:
        await asyncio.sleep(1)
        for torrent in client.torrents.values():
            for place, peer in enumerate(torrent.peers):
                peer.sent += random.randrange(400_000)
                peer.progress = peer.sent / 1e8
                if random.random() < 0.001:
                    torrent.peers[place] = stranger()


def cpu(*pids):
    stats = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(fields[11]) + int(fields[12]) for fields in stats) / os.sysconf("SC_CLK_TCK")


def megabytes(field, *pids):
    texts = (Path(f"/proc/{pid}/status").read_text() for pid in pids)
    return sum(int(text.partition(f"{field}:")[2].split()[0]) for text in texts) / 1024


@asynccontextmanager
async def community(members, bans):
    """Yields a network, and a rater in it that vouches for all members."""
    async with local_network(3) as network:
        hub = await network.add(client=True)
        hub.parts.bans.following._start_reads = lambda: None  # it need not read them itself
        await publish(hub, members, bans)
        await network.settle()
        yield network, hub


async def prepare(folder, source, bans, friends):
    """Makes the node's data directory. Own ratings take long, so it has a process of its own."""
    random, now = Random(2), time.time()
    async with Node(folder, network=NETWORK, listen="127.0.0.1:0", identity_work=0) as node:
        for friend in friends:
            node.pin(friend)
        if source == "deny":
            entries = {host(random): ("deny", "", None) for _ in range(bans)}
            node.parts.bans.lists._table.update(entries)
        for _ in range(bans // 1000 if source == "own" else 0):
            rating = {"score": 0, "context": "bittorrent", "cause": "drain"}
            ages = (random.uniform(0, 29 * 86_400) for _ in range(1000))
            await node.import_ratings(
                rating | {"subject": host(random), "at": now - age} for age in ages
            )


def run_prepare(*arguments):
    uvloop.run(prepare(*arguments))


async def stand_in(stack, kind, is_busy):
    client = Qbittorrent("5.3.0") if kind == "qbittorrent" else Transmission()
    client.password, client.login = None, []
    await client.start()
    stack.push_async_callback(client.stop)
    if is_busy:
        stack.callback(asyncio.create_task(swarm(client)).cancel)
    else:
        client.drop_banned = lambda all: [
            one.peers.clear() for one in all
        ]  # it would parse all bans
    return client


class Watching:
    """The processes that a user runs."""

    def __init__(self, stack, folder):
        self.pids = []
        self._processes = []
        self.node = AsyncRemoteNode(folder)
        self._stack = stack
        self._log = folder / "bench.log"

    async def start(self, *words):
        how = ["--data-dir", self.node.data_dir, "--listen", "127.0.0.1:0", "--identity-work", "0"]
        with self._log.open("a") as log:
            process = await asyncio.create_subprocess_exec(
                sys.executable, "-m", "trustnode", *words, *how, "--network", NETWORK, stderr=log
            )
        self._stack.push_async_callback(process.wait)
        self._stack.callback(lambda: process.returncode is None and process.terminate())
        self._processes.append(process)
        self.pids.append(process.pid)

    async def logged(self, text):
        async with asyncio.timeout(300):
            while text not in (log := self._log.read_text()):
                assert all(one.returncode is None for one in self._processes), log
                await asyncio.sleep(0.05)

    async def settled(self, bans):
        """Waits until the client holds the bans, and the processes have done with starting."""
        await self.logged("banned ")
        while True:
            before = cpu(*self.pids)
            await self.node.call("GET", "overview/blocks")  # else its first count comes later
            await asyncio.sleep(5)
            (shown,) = await self.node.call("GET", "watched")
            if shown["bans"] > 0.85 * bans and (bans <= 1000 or cpu(*self.pids) - before < 0.5):
                return shown["bans"]


def changes(watching, client, friend):
    """Returns each kind of change by its name. The log tells when it has reached the client."""
    node, denied = watching.node, []

    async def conviction(address):
        await node.report(address, 0, context="bittorrent", cause="drain")
        await watching.logged(f"banned {address}")

    async def friends_ban(address):
        await friend.report(address, 0, context="bittorrent", cause="drain")
        await watching.logged(f"banned {address}")

    async def deny(address):
        denied.append(address)
        await node.deny(address, expires=time.time() + 3600)
        await watching.logged(f"banned {address}")

    async def lift(_):
        await node.call("DELETE", "lists", target=(address := denied.pop()), brief=True)
        await watching.logged(f"lifted {address}")

    async def test(address):
        client.connect(Peer(address, SIZE // 2), f"torrent for {address}")
        for is_banned in (True, False):
            while any(line.startswith(address) for line in client.lines()) != is_banned:
                await asyncio.sleep(0.3)

    made = {"conviction": conviction, "friend": friends_ban, "deny": deny, "lift": lift}
    made |= {} if isinstance(client, programs.Program) else {"test": test}
    return {name: make for name, make in made.items() if friend or name != "friend"}


async def measure(case, bans, community, client=None):
    source, kind, processes = case.split("-")
    network, hub = community or (None, None)
    friend = network and await network.add(client=True)
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        arguments = folder, source, bans, [hub.id, friend.id] if network else []
        preparing = get_context("spawn").Process(target=run_prepare, args=arguments)
        preparing.start()
        await asyncio.to_thread(preparing.join)
        assert preparing.exitcode == 0
        theirs = [client.process.pid] if client else []
        client = client or await stand_in(stack, kind, source == "busy")
        watching = Watching(stack, folder)
        joining = ["--bootstrap", network.seeds[0]] if network else []
        (folder / "trustnode.toml").write_text("client = true\n" * bool(network))
        if processes == "2":
            await watching.start("run", "--api", "127.0.0.1:0", *joining)
            await watching.logged("API")
        await watching.start("watch", kind, client.url, *client.login, *joining)
        figures = {
            "bans in the client": f"{await watching.settled(1000 if source == 'busy' else bans):,}"
        }
        figures["starting, s"] = f"{cpu(*watching.pids):.0f}"

        async def spent(work):
            before = cpu(*watching.pids), cpu(*theirs), time.monotonic()
            await work
            after = cpu(*watching.pids), cpu(*theirs), time.monotonic()
            return [end - start for start, end in zip(before, after, strict=True)]

        async def repeat(make):
            for _ in range(TIMES):
                await make(f"{101 + (number := next(_numbers)) % 20}.{number // 20}.0.7")
                await asyncio.sleep(QUIET)

        def note(name, ours, clients, form):
            figures[name] = f"{ours:{form}}" + f" ({clients:{form}})" * bool(theirs)

        *used, seconds = await spent(asyncio.sleep(IDLE))
        idle = [one / seconds for one in used]
        note("share of a core", *idle, ".1%")
        for name, make in {} if source == "busy" else changes(watching, client, friend).items():
            *used, seconds = await spent(repeat(make))
            each = [(one - rate * seconds) / TIMES for one, rate in zip(used, idle, strict=True)]
            note(f"{name}, s", *each, ".3f")
        for name, field in (("MB", "VmRSS"), ("MB at the peak", "VmHWM")):
            note(name, megabytes(field, *watching.pids), megabytes(field, *theirs), ".0f")
    print(f"{case}\n" + "".join(f"  {n:20}{v:>16}\n" for n, v in figures.items()), flush=True)


async def main(cases, bans, client=None):
    """Own ratings are measured with no network, to which they would take minutes to deliver."""
    sizes = {"busy": (1, 1000), "friends": (MEMBERS, bans), "deny": (0, 0)}
    async with AsyncExitStack() as stack:
        communities = {
            source: await stack.enter_async_context(community(*size))
            for source, size in sizes.items()
            if any(case.startswith(source) for case in cases)
        }
        await asyncio.gather(
            *(measure(case, bans, communities.get(case.split("-")[0]), client) for case in cases)
        )


def with_real_client(case, bans, release):
    with ExitStack() as stack:
        machine = Host(stack, Path(stack.enter_context(tempfile.TemporaryDirectory()), "host"))
        client = programs.KINDS[case.split("-")[1]](machine, release)
        print(client.kind, client.version(), "in brackets")
        with machine.entered():
            uvloop.run(main([case], bans, client))


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", help=f"SOURCE-CLIENT-PROCESSES, as {CASES[2]}")
    parser.add_argument("--bans", type=int, default=250_000)
    parser.add_argument("--real", metavar="RELEASE", help="bookworm or trixie-backports")
    given = parser.parse_args()
    if given.real:
        for one in given.cases or CASES[2:4]:
            with_real_client(one, given.bans, given.real)
    else:
        uvloop.run(main(given.cases or CASES, given.bans))
