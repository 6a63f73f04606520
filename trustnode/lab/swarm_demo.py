"""Poisoners that turn up for a series of downloaders: each alone, then all on the overlay.

Each downloader has honest seeders of its own, so only the poisoners are common to any two. What
ties them is friendship: each names a few others, drawn at random. Nobody befriends a liar.
Strangers slander every honest seeder and praise the poisoners from the start. Copycats repeat the
first downloader's true accusations, and then join the slander.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle
from random import Random
from typing import Any

from overlay.addresses import Address
from protocols.records.ratings import BITTORRENT
from trustnode.lab.local_network import LocalNetwork, local_network
from trustnode.lab.swarm import Content, Swarm, local_swarm
from trustnode.lab.transports import Transport, WatchingGuard, only_over
from trustnode.node.node import Node
from trustnode.torrent_client.download import Download
from trustnode.torrent_client.sessions import open_session
from trustnode.torrent_client.torrents import load_torrent

DOWNLOADERS = 8
FRIENDS = 2  # that each downloader names
HONEST_SEEDERS = 2  # of each downloader
POISONERS = (1.0, 1.0, 0.5)  # the share of its blocks that each corrupts
STRANGERS = 6
COPYCATS = 3
SIZE = 4_000_000
RATE = 2_000_000  # of an honest seeder: unlimited, one is done before the others have said hello
PATIENCE = 30.0

Tell = Callable[[str], None]
Result = dict[str, Any]


@dataclass(frozen=True)
class _Downloader:
    number: int  # its turn, from 1
    transport: Transport
    friends: list[int]  # their numbers
    seeders: list[Address]  # the honest ones


async def run_swarm_demo(tell: Tell, seed: int = 0) -> Result:
    async with local_swarm(seed) as swarm:
        scene = await _set_scene(swarm, seed)
        tell("Without the overlay: each downloader has only its own experience.")
        without = await scene.run_alone(tell)
        tell("With the overlay, and slanderers on it.")
        shared = await scene.run_together(tell)
    return {
        "corrupt_bytes_without": sum(one["corrupt_bytes"] for one in without[1:]),
        "corrupt_bytes_with": sum(one["corrupt_bytes"] for one in shared[1:]),
        "honest_blocked": len({h for one in without + shared for h in one["honest_blocked"]}),
        "intact": all(one["intact"] for one in without + shared),
        "honest_seeders": len(scene.honest),
        "poisoners": len(POISONERS),
        "slanderers": STRANGERS + COPYCATS,
        "friends": [downloader.friends for downloader in scene.downloaders],
        "without": without,
        "with": shared,
    }


def draw_friends(seed: int) -> list[list[int]]:
    """For each downloader in turn, the numbers of those it names. They need not name it back."""
    random = Random(seed)
    numbers = range(1, DOWNLOADERS + 1)
    others = ([other for other in numbers if other != number] for number in numbers)
    return [sorted(random.sample(choices, FRIENDS)) for choices in others]


async def _befriend(node: Node, friend: Node) -> None:
    await node.vouch(friend.id)


@dataclass(frozen=True)
class _Scene:
    swarm: Swarm
    content: Content
    poisoners: list[Address]
    downloaders: list[_Downloader]

    @property
    def honest(self) -> list[str]:
        return [host for downloader in self.downloaders for host in _hosts(downloader.seeders)]

    async def run_alone(self, tell: Tell) -> list[Result]:
        async with local_network() as network:
            nodes = [await network.add(bootstrap=[]) for _ in self.downloaders]
            results = [await self._take_turn(one, network, tell) for one in self.downloaders]
            await self._note_honest_blocked(nodes, results)
        return results

    async def run_together(self, tell: Tell) -> list[Result]:
        async with local_network() as network:
            nodes = [await network.add() for _ in self.downloaders]
            strangers = [await network.add() for _ in range(STRANGERS)]
            copycats = [await network.add() for _ in range(COPYCATS)]
            for node, downloader in zip(nodes, self.downloaders, strict=True):
                for number in downloader.friends:
                    await _befriend(node, nodes[number - 1])
            await _rate(strangers, self.honest, 0.0)
            await _rate(strangers, _hosts(self.poisoners), 1.0)
            first = await self._take_turn(self.downloaders[0], network, tell)
            await _rate(copycats, first["poisoners_convicted"], 0.0)
            await _rate(copycats, self.honest, 0.0)
            later = [await self._take_turn(one, network, tell) for one in self.downloaders[1:]]
            results = [first, *later]
            await network.settle()
            await self._note_honest_blocked(nodes, results)
        return results

    async def _take_turn(
        self, downloader: _Downloader, network: LocalNetwork, tell: Tell
    ) -> Result:
        """The downloaders' nodes are the first of the network, in their order."""
        await network.settle()
        result = await self._download(downloader, network.nodes[downloader.number - 1])
        tell(
            f"  Downloader {downloader.number} received {result['corrupt_bytes']:,} "
            f"corrupt bytes over {downloader.transport}."
        )
        return result

    async def _download(self, downloader: _Downloader, node: Node) -> Result:
        folder = self.swarm.folder()
        torrent = load_torrent(self.content.torrent)
        peers = self.poisoners + downloader.seeders
        async with open_session(
            f"{self.swarm.host()}:0", **only_over(downloader.transport)
        ) as ours:
            guard = WatchingGuard(node, ours)
            async with guard:
                fetched = await Download(ours, guard, torrent, folder, peers).run(PATIENCE)
        records = guard.peers
        poisoners = set(_hosts(self.poisoners))
        refused = {host for host, record in records.items() if record.refused}
        convicted = {host for host, record in records.items() if record.corrupt_pieces}
        served = {host for host, record in records.items() if record.good_bytes}
        return {
            "transport": downloader.transport,
            "transports_used": sorted(guard.transports),
            "corrupt_bytes": fetched.corrupt_bytes,
            "poisoners_kept_out": len(poisoners & refused - convicted),
            "poisoners_convicted": sorted(poisoners & convicted),
            "served_by": sorted(served - poisoners),
            "honest_blocked": [host for host in self.honest if host in refused],
            "intact": self.content.is_intact_in(folder),
        }

    async def _note_honest_blocked(self, nodes: Sequence[Node], results: list[Result]) -> None:
        """Each node is asked about every honest seeder, also those that it never met."""
        for node, result in zip(nodes, results, strict=True):
            blocked = {host for host in self.honest if (await node.blocked(f"ip:{host}")).blocked}
            result["honest_blocked"] = sorted(blocked.union(result["honest_blocked"]))


async def _set_scene(swarm: Swarm, seed: int) -> _Scene:
    content = swarm.content(SIZE)
    poisoners = [await swarm.seeder(content, corrupt=share) for share in POISONERS]
    transports = cycle(Transport)
    downloaders = []
    for number, friends in enumerate(draw_friends(seed), 1):
        starting = [swarm.seeder(content, rate=RATE) for _ in range(HONEST_SEEDERS)]
        seeders = await asyncio.gather(*starting)
        downloaders.append(_Downloader(number, next(transports), friends, seeders))
    return _Scene(swarm, content, poisoners, downloaders)


async def _rate(raters: Sequence[Node], hosts: list[str], score: float) -> None:
    """Twice, which weighs more than an honest rater's one rating."""
    for rater in raters:
        for host in hosts * 2:
            await rater.report(f"ip:{host}", score, context=BITTORRENT)


def _hosts(addresses: Iterable[Address]) -> list[str]:
    return [host for host, _ in addresses]
