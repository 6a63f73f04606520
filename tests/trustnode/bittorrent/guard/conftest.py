import pytest

from trustnode.bittorrent import Guard
from trustnode.lab.local_network import local_network
from trustnode.lab.swarm import local_swarm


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
