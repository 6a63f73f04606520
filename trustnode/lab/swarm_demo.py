"""Sets the same poisoners on a series of downloaders, first each alone and then on one network.

Each downloader has honest seeders of its own, so only the poisoners are common to any two. What
ties them is friendship: each names a few others, drawn at random. Nobody befriends a liar.
Strangers slander every honest seeder and praise the poisoners from the start. Copycats repeat the
first downloader's true accusations, and then join the slander.
"""

import asyncio
from collections.abc import Callable, Iterable
from random import Random
from typing import Any

from attrs import frozen

from overlay.addresses import Address
from protocols.records.ratings import BITTORRENT
from trustnode.bittorrent.client.download import Download
from trustnode.bittorrent.client.sessions import open_session
from trustnode.bittorrent.client.torrents import load_torrent
from trustnode.lab.local_network import LocalNetwork, local_network
from trustnode.lab.swarm import Content, Swarm, TransportNotingGuard, local_swarm, only_over
from trustnode.node.node import Node

DOWNLOADERS = 8
FRIENDS = 2  # that each downloader names
HONEST_SEEDERS = 2  # of each downloader
POISONERS = (1.0, 1.0, 0.5)  # the share of its blocks that each corrupts
STRANGERS = 6
COPYCATS = 3
SIZE = 4_000_000
RATE = 2_000_000  # of an honest seeder: unlimited, one is done before the others have said hello
PATIENCE = 30.0

Result = dict[str, Any]


async def run_swarm_demo(tell: Callable[[str], None], seed: int = 0) -> Result:
    friends = draw_friends(seed)
    async with local_swarm(seed) as swarm:
        content = swarm.content(SIZE)
        poisoners = [await swarm.seeder(content, corrupt=share) for share in POISONERS]
        starting = [swarm.seeder(content, rate=RATE) for _ in range(DOWNLOADERS * HONEST_SEEDERS)]
        honest = dict(await asyncio.gather(*starting))
        demo = _Demo(swarm=swarm, content=content, poisoners=poisoners, honest=honest, tell=tell)
        tell("Without the overlay: each downloader has only its own experience.")
        without = await demo.run_alone()
        tell("With the overlay, and slanderers on it.")
        shared = await demo.run_together(friends)
    return {
        "corrupt_bytes_without": sum(one["corrupt_bytes"] for one in without[1:]),
        "corrupt_bytes_with": sum(one["corrupt_bytes"] for one in shared[1:]),
        "honest_blocked": len({h for one in without + shared for h in one["honest_blocked"]}),
        "intact": all(one["intact"] for one in without + shared),
        "honest_seeders": len(honest),
        "poisoners": len(POISONERS),
        "slanderers": STRANGERS + COPYCATS,
        "friends": friends,
        "without": without,
        "with": shared,
    }


def draw_friends(seed: int) -> list[list[int]]:
    """Returns, for each downloader, the numbers of those it names. They need not name it back."""
    random = Random(seed)
    numbers = range(1, DOWNLOADERS + 1)
    others = ([other for other in numbers if other != number] for number in numbers)
    return [sorted(random.sample(choices, FRIENDS)) for choices in others]


@frozen(kw_only=True)
class _Demo:
    """In each network of a _Demo, the first nodes are the downloaders', in their order."""

    swarm: Swarm
    content: Content
    poisoners: list[Address]
    honest: dict[str, int]  # the port of each seeder, by its host
    tell: Callable[[str], None]

    async def run_alone(self) -> list[Result]:
        async with local_network() as network:
            for _ in range(DOWNLOADERS):
                await network.add(bootstrap=[])
            downloads = [self._download(network, turn) for turn in range(DOWNLOADERS)]
            results = await asyncio.gather(*downloads)  # none can learn from another
            return await self._add_honest_blocked(network, results)

    async def run_together(self, friends: list[list[int]]) -> list[Result]:
        async with local_network() as network:
            nodes = [await network.add() for _ in range(DOWNLOADERS)]
            strangers = [await network.add() for _ in range(STRANGERS)]
            copycats = [await network.add() for _ in range(COPYCATS)]
            for node, numbers in zip(nodes, friends, strict=True):
                for number in numbers:
                    await node.vouch(nodes[number - 1].id)
            await _rate(strangers, self.honest, 0.0)
            await _rate(strangers, dict(self.poisoners), 1.0)
            results = [await self._download(network, 0)]
            await _rate(copycats, [*results[0]["poisoners_convicted"], *self.honest], 0.0)
            results += [await self._download(network, turn) for turn in range(1, DOWNLOADERS)]
            return await self._add_honest_blocked(network, results)

    async def _download(self, network: LocalNetwork, turn: int) -> Result:
        await network.settle()
        folder = self.swarm.folder()
        transport = "TCP" if turn % 2 else "uTP"
        async with (
            open_session(f"{self.swarm.host()}:0", **only_over(transport)) as session,
            TransportNotingGuard(network.nodes[turn], session) as guard,
        ):
            fetched = await Download(
                session=session,
                guard=guard,
                torrent=load_torrent(self.content.torrent),
                directory=folder,
                peers=self.poisoners + list(self.honest.items())[turn::DOWNLOADERS],
                patience=PATIENCE,
            ).run()
        corrupt = fetched.corrupt_bytes
        self.tell(f"  Downloader {turn + 1} received {corrupt:,} corrupt bytes over {transport}.")
        records = guard.peers
        poisoners = dict(self.poisoners).keys()
        refused = {host for host, record in records.items() if record.refused}
        convicted = {host for host, record in records.items() if record.corrupt_pieces}
        served = {host for host, record in records.items() if record.good_bytes}
        return {
            "transport": transport,
            "transports_used": sorted(guard.transports),
            "corrupt_bytes": corrupt,
            "poisoners_kept_out": len(poisoners & refused - convicted),
            "poisoners_convicted": sorted(poisoners & convicted),
            "served_by": sorted(served - poisoners),
            "honest_blocked": sorted(refused & self.honest.keys()),
            "intact": self.content.is_intact_in(folder),
        }

    async def _add_honest_blocked(
        self, network: LocalNetwork, results: list[Result]
    ) -> list[Result]:
        """Asks each downloader's node about every honest seeder, also those that it never met."""
        await network.settle()
        for node, result in zip(network.nodes, results, strict=False):
            blocked = {host for host in self.honest if (await node.blocked(f"ip:{host}")).blocked}
            result["honest_blocked"] = sorted(blocked.union(result["honest_blocked"]))
        return results


async def _rate(raters: Iterable[Node], hosts: Iterable[str], score: float) -> None:
    """Rates each host twice, which weighs more than an honest rater's one rating."""
    for rater in raters:
        for host in [*hosts] * 2:
            await rater.report(f"ip:{host}", score, context=BITTORRENT)
