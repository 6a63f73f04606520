import pytest

from tests.protocols.bans.swarm import World


@pytest.fixture
def world():
    return World()
