"""The fault that rules out some releases of libtorrent. It kills a process, so it gets its own."""

import asyncio
import subprocess
import sys

import pytest

from tests.waiting import until
from trustnode.bittorrent.client.torrents import load_torrent
from trustnode.bittorrent.guard.blame import BLOCK
from trustnode.lab.swarm import local_swarm


async def download_small_poisoned_files():
    async with local_swarm() as swarm:
        sizes = {f"small{number}": 100 for number in range(20)} | {"large": 4 * BLOCK}
        content, handles = swarm.content_of(sizes, "v2", BLOCK), []
        peers = [await swarm.seeder(content, corrupt=0.5) for _ in range(3)]
        for _ in range(4):
            torrent, session = load_torrent(content.torrent), await swarm.session(swarm.host())
            torrent.save_path, torrent.peers = str(swarm.folder()), peers
            handles.append(session.add_torrent(torrent))
        await until(lambda: all(handle.status().total_failed_bytes for handle in handles))
        await asyncio.sleep(3)  # they ask for the failed pieces' hashes, and are refused


@pytest.mark.slow
def test_a_poisoner_of_one_piece_files_does_not_crash_it():
    module = "tests.trustnode.bittorrent.guard.test_libtorrent_release"
    run = subprocess.run([sys.executable, "-m", module], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr


if __name__ == "__main__":
    asyncio.run(download_small_poisoned_files())
