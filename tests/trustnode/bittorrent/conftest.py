import pytest

from trustnode.bittorrent import Guard
from trustnode.lab.local_network import local_network
from trustnode.lab.swarm import local_swarm
from trustnode.torrent_client.download import Download
from trustnode.torrent_client.torrents import load_torrent


@pytest.fixture
async def swarm():
    async with local_swarm() as running:
        yield running


@pytest.fixture
async def network():
    async with local_network(3) as running:
        yield running


@pytest.fixture
async def session(swarm):
    return await swarm.session(swarm.host())


@pytest.fixture
async def guard(session):
    async with local_network(1) as network, Guard(network.nodes[0], session) as running:
        yield running


@pytest.fixture
def fetch(session, guard):
    async def run(torrent, folder, peers, patience=30, **options):
        download = Download(session, guard, load_torrent(torrent), folder, peers)
        return await download.run(patience, **options)

    return run
