import pytest

from tests.trustnode.bittorrent.guard.conftest import guard, session, swarm
from tests.trustnode.bittorrent.guard.hosting import download

__all__ = ["guard", "session", "swarm"]


@pytest.fixture
def fetch(session, guard):
    return lambda *arguments, **options: download(session, guard, *arguments, **options).run()
