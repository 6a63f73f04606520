import pytest

from tests.trustnode.api.served import served
from trustnode.lab.local_network import local_network


@pytest.fixture
async def network(tmp_path):
    async with local_network(3, str(tmp_path)) as network:
        yield network


@pytest.fixture
async def api(network):
    async with served(network.nodes[0]) as api:
        yield api
