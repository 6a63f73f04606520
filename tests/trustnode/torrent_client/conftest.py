import pytest

from tests.trustnode.bittorrent.conftest import guard, session, swarm
from trustnode.torrent_client.download import Download
from trustnode.torrent_client.torrents import load_torrent

__all__ = ["guard", "session", "swarm"]


@pytest.fixture
def fetch(session, guard):
    async def run(torrent, folder, peers, patience=30, **options):
        download = Download(session, guard, load_torrent(torrent), folder, peers)
        return await download.run(patience, **options)

    return run
