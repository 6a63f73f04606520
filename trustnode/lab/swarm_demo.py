"""One swarm with poisoners in it, downloaded from by a series of peers: alone, then on the overlay.

Nobody is pinned and nothing is staged: each downloader first fetches an older torrent from other
seeders, and that shared history is all that ties them. Strangers slander the honest seeders
and praise the poisoners from the start. Insiders, who have the same history, join the slander
once the first download is over.
"""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from overlay.addresses import Address
from protocols.records.ratings import BITTORRENT
from trustnode.bittorrent import Guard
from trustnode.lab.local_network import local_network
from trustnode.lab.swarm import Content, Swarm, local_swarm
from trustnode.node.node import Node
from trustnode.torrent_client.download import Download
from trustnode.torrent_client.sessions import open_session
from trustnode.torrent_client.torrents import load_torrent

DOWNLOADERS = 8
OLD_SEEDERS = 3
HONEST_SEEDERS = 2
POISONERS = (1.0, 1.0, 0.5)  # the share of its blocks that each corrupts
STRANGERS = 6  # slanderers without the shared history
INSIDERS = 3  # and with it
SIZE = 4_000_000
RATE = 2_000_000  # of an honest seeder: unlimited, one is done before the others have said hello
PATIENCE = 30.0


async def run_swarm_demo(tell: Callable[[str], None], seed: int = 0) -> dict[str, Any]:
    async with local_swarm(seed) as swarm:
        scene = _Scene(swarm)
        await scene.seed()
        tell("Without the overlay: each downloader has only its own experience.")
        without = await scene.run(False, tell)
        tell("With the overlay, and slanderers on it.")
        shared = await scene.run(True, tell)
    return {
        "corrupt_bytes_without": sum(one["corrupt_bytes"] for one in without[1:]),
        "corrupt_bytes_with": sum(one["corrupt_bytes"] for one in shared[1:]),
        "honest_blocked": len({h for one in without + shared for h in one["honest_blocked"]}),
        "intact": all(one["intact"] for one in without + shared),
        "honest_seeders": HONEST_SEEDERS,
        "poisoners": len(POISONERS),
        "slanderers": STRANGERS + INSIDERS,
        "without": without,
        "with": shared,
    }


class _Scene:
    def __init__(self, swarm: Swarm) -> None:
        self.swarm = swarm
        self.older = [swarm.content(100_000) for _ in range(OLD_SEEDERS)]
        self.new = swarm.content(SIZE)

    async def seed(self) -> None:
        swarm = self.swarm
        self.old_seeders = [await swarm.seeder(content) for content in self.older]
        self.honest = [await swarm.seeder(self.new, rate=RATE) for _ in range(HONEST_SEEDERS)]
        self.poisoners = [await swarm.seeder(self.new, corrupt=share) for share in POISONERS]

    async def run(self, overlay: bool, tell: Callable[[str], None]) -> list[dict[str, Any]]:
        results = []
        async with local_network() as network:
            alone: dict[str, Any] = {} if overlay else {"bootstrap": []}
            nodes = [await network.add(**alone) for _ in range(DOWNLOADERS)]
            liars = [await network.add() for _ in range((STRANGERS + INSIDERS) * overlay)]
            older = [(one, [at]) for one, at in zip(self.older, self.old_seeders, strict=True)]
            await asyncio.gather(*(self._download(n, older) for n in nodes + liars[:INSIDERS]))
            await self._lie(liars[INSIDERS:])
            for number, node in enumerate(nodes, 1):
                await network.settle()
                result = await self._download(node, [(self.new, self.poisoners + self.honest)])
                tell(f"  Downloader {number} received {result['corrupt_bytes']:,} corrupt bytes.")
                results.append(result)
                if number == 1:
                    await self._lie(liars[:INSIDERS], praise=False)
            for node, result in zip(nodes, results, strict=True):
                for host, _ in self.honest + self.old_seeders:
                    if (await node.blocked(f"ip:{host}")).blocked:
                        result["honest_blocked"].append(host)
        return results

    async def _lie(self, liars: Sequence[Node], praise: bool = True) -> None:
        lies = [(host, 0.0) for host, _ in self.honest]
        lies += [(host, 1.0) for host, _ in self.poisoners if praise]
        for liar in liars:
            for host, score in lies * 2:
                await liar.report(f"ip:{host}", score, context=BITTORRENT)

    async def _download(
        self, node: Node, wanted: Sequence[tuple[Content, list[Address]]]
    ) -> dict[str, Any]:
        corrupt = 0
        intact = True
        # Over uTP a peer on loopback can stall after a few blocks, and the scene is short of it.
        over_tcp = open_session(f"{self.swarm.host()}:0", enable_outgoing_utp=False)
        async with over_tcp as session, Guard(node, session) as guard:
            for content, peers in wanted:
                folder = self.swarm.folder()
                download = Download(session, guard, load_torrent(content.torrent), folder, peers)
                corrupt += (await download.run(PATIENCE)).corrupt_bytes
                intact &= content.is_intact_in(folder)
        refused = {host: record for host, record in guard.peers.items() if record.refused}
        poisoners = [refused[host] for host, _ in self.poisoners if host in refused]
        return {
            "corrupt_bytes": corrupt,
            "poisoners_kept_out": sum(not record.corrupt_pieces for record in poisoners),
            "honest_blocked": [host for host, _ in self.honest if host in refused],
            "intact": intact,
        }
