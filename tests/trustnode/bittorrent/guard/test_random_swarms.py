"""Blame against ground truth, where libtorrent's own bans often fall on honest seeders."""

from random import Random

import pytest

from overlay.tasks import each
from tests.trustnode.bittorrent.guard.hosting import download
from trustnode.bittorrent import Guard
from trustnode.bittorrent.guard import rechecks
from trustnode.lab.local_network import local_network
from trustnode.lab.swarm import local_swarm


async def trial(seed):
    random = Random(seed)
    async with local_swarm(seed) as swarm, local_network(1) as network:
        kind, piece = ("v1", "v2", "hybrid")[seed % 3], random.choice([2**14, 2**16, 2**18, 2**20])
        content, share = swarm.content(4_000_000, kind, piece), random.choice([0.03, 0.1, 0.3, 1])
        honest = [await swarm.seeder(content) for _ in range(random.randint(1, 2))]
        bad = [await swarm.seeder(content, corrupt=share) for _ in range(random.randint(1, 3))]
        session, folder = await swarm.session(swarm.host()), swarm.folder()
        async with Guard(network.nodes[0], session) as guard:
            peers = random.sample(honest + bad, len(honest + bad))
            await download(session, guard, content.torrent, folder, peers).run()
        convicted = {host for host, record in guard.peers.items() if record.corrupt_pieces}
        return {
            "intact": content.is_intact_in(folder),
            "honest": len(honest),
            "honest_convicted": len(convicted & dict(honest).keys()),
            "poisoners": len(bad),
            "poisoners_convicted": len(convicted & dict(bad).keys()),
        }


@pytest.mark.slow
async def test_only_poisoners_are_convicted_and_every_download_ends_intact(monkeypatch):
    monkeypatch.setattr(rechecks, "CHECK_EVERY", 1.0)
    results = []

    async def run(seed):
        results.append(await trial(seed))

    await each(range(30), run, 6)
    totals = {name: sum(result[name] for result in results) for name in results[0]}
    print(totals)
    assert totals["honest_convicted"] == 0
    assert totals["intact"] == len(results)
    assert totals["poisoners_convicted"] > totals["poisoners"] / 2
