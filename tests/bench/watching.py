"""What watching a large client costs: python -m tests.bench.watching [SECONDS]

A stand-in client has 1,000 torrents and 2,000 peers. All of them download, and one in a hundred is
replaced every ten seconds. `trustnode watch` runs with a node of its own, in a network of nine, and
holds a friend's 1,000 bans in the client. Beside it, a plain poller only reads all peers every five
seconds.
"""

import asyncio
import os
import sys
import tempfile
import time
from contextlib import asynccontextmanager
from pathlib import Path
from random import Random

import aiohttp

from tests.trustnode.bittorrent.watch.fakes import Peer, Qbittorrent, Transmission
from trustnode import Node

TORRENTS = 1000
PEERS = 2000
BANS = 1000
WARM_UP = 10.0


async def poll(kind, url):
    async with aiohttp.ClientSession(url) as http:
        headers = {}
        while True:
            if kind == "qbittorrent":
                main = await (await http.get("/api/v2/sync/maindata?rid=0")).json(content_type=None)
                for name in main["torrents"]:
                    answer = await http.get(f"/api/v2/sync/torrentPeers?hash={name}")
                    await answer.json(content_type=None)
            else:
                body = {"method": "torrent-get", "arguments": {}}
                answer = await http.post("/transmission/rpc", json=body, headers=headers)
                if answer.status == 409:
                    name = "X-Transmission-Session-Id"
                    headers = {name: answer.headers[name]}
                    continue
                await answer.json()
            await asyncio.sleep(5)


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


@asynccontextmanager
async def network(folder):
    local = {"listen": "127.0.0.1:0", "identity_work": 0}
    nodes = []
    try:
        for number in range(8):
            first = [node.address for node in nodes[:1]]
            nodes.append(await Node(folder / str(number), bootstrap=first, **local).__aenter__())
        friend = nodes[0]
        for number in range(BANS):
            await friend.report(f"198.{number // 250}.{number % 250}.7", 0, context="bittorrent")
        async with Node(folder, **local) as watcher:
            watcher.pin(friend.id)
        yield friend.address
    finally:
        for node in nodes:
            await node.__aexit__()


async def cost(words, seconds):
    """The share of a core, and the megabytes at the peak."""
    process = await asyncio.create_subprocess_exec(
        sys.executable, *words, stderr=asyncio.subprocess.DEVNULL
    )

    def used():
        fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
        return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK"), time.monotonic()

    try:
        await asyncio.sleep(WARM_UP)
        before, began = used()
        await asyncio.sleep(seconds)
        after, ended = used()
        status = Path(f"/proc/{process.pid}/status").read_text()
    finally:
        process.terminate()
        await process.wait()
    return (after - before) / (ended - began), int(status.partition("VmHWM:")[2].split()[0]) / 1024


async def main(seconds):
    print(f"{'client':14}{'program':14}{'cores':>6}{'MB':>6}{'looks':>7}{'bans':>6}")
    for client in (Qbittorrent("5.1.0"), Transmission()):
        client.password = None
        await client.start()
        busy = asyncio.create_task(swarm(client))
        with tempfile.TemporaryDirectory() as scratch:
            async with network(Path(scratch)) as first:
                watch = ["-m", "trustnode", "watch", client.kind, client.url, "--bootstrap", first]
                watch += ["--data-dir", scratch, "--listen", "127.0.0.1:0", "--identity-work", "0"]
                poller = ["-m", "tests.bench.watching", "poll", client.kind, client.url]
                for name, words in (("watch", watch), ("plain poller", poller)):
                    before = client.rounds
                    cores, memory = await cost(words, seconds)
                    looks = client.rounds - before
                    figures = f"{cores:6.3f}{memory:6.0f}{looks:7}{len(client.lines()):6}"
                    print(f"{client.kind:14}{name:14}{figures}", flush=True)
        busy.cancel()
        await client.stop()


if __name__ == "__main__":
    if sys.argv[1:2] == ["poll"]:
        asyncio.run(poll(*sys.argv[2:]))
    else:
        asyncio.run(main(float(sys.argv[1]) if sys.argv[1:] else 60.0))
