"""Downloads that libtorrent leaves stuck after a corrupt piece."""

import asyncio
import fcntl
import logging
import signal
from types import SimpleNamespace
from unittest.mock import Mock

import libtorrent as lt
import pytest

from tests.trustnode.bittorrent.guard.hosting import add
from tests.waiting import until
from trustnode.bittorrent import Guard
from trustnode.bittorrent.guard import rechecks
from trustnode.bittorrent.guard.blame import BLOCK

CHECK_EVERY = 0.05


def hold_writes(path):
    """Until the result is closed, whoever opens the file for writing waits."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    file = path.open("rb")
    fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)  # which is ignored, where SIGIO would kill
    fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    return file


def is_awaited(file):
    return fcntl.fcntl(file, fcntl.F_GETLEASE) == fcntl.F_UNLCK


async def jam_first_piece(handle, content, folder):
    """Make a write of the piece end just after libtorrent has cleared it, as it may by chance."""
    with hold_writes(folder / content.name / "b") as second:  # the clearing queues behind it
        with hold_writes(folder / content.name / "a"):
            handle.add_piece(0, bytes(BLOCK), 0)
            handle.add_piece(1, content.files["b"], 0)
            handle.status()  # libtorrent answers once it has taken the calls before
        await until(lambda: is_awaited(second))  # so the first piece has been hashed
        handle.add_piece(0, bytes(BLOCK), lt.add_piece_flags_t.overwrite_existing)
        handle.status()


@pytest.fixture
async def session(swarm, monkeypatch):
    monkeypatch.setattr(rechecks, "CHECK_EVERY", CHECK_EVERY)
    return await swarm.session(swarm.host(), aio_threads=1)  # so that disk jobs keep their order


@pytest.mark.parametrize(
    ("kind", "dry_run"), [("v1", False), ("v2", False), ("hybrid", False), ("v1", True)]
)
async def test_a_stuck_download_is_rechecked_when_nothing_else_is_left(
    swarm, network, session, kind, dry_run, caplog
):
    caplog.set_level(logging.INFO, "trustnode.bittorrent")
    content = swarm.content_of({"a": BLOCK, "b": BLOCK, "c": 100, "d": 40_000}, kind, BLOCK)
    honest, folder = await swarm.seeder(content), swarm.folder()
    async with Guard(network.nodes[0], session, pop_alerts=True, dry_run=dry_run) as guard:
        handle = add(session, content, folder, [])
        await until(lambda: handle.status().state == lt.torrent_status.downloading)
        await jam_first_piece(handle, content, folder)
        await asyncio.sleep(5 * CHECK_EVERY)
        assert "rechecking" not in caplog.text

        handle.connect_peer(honest)
        await until(lambda: all(handle.status().pieces[1:]))
        if dry_run:
            await asyncio.sleep(10 * CHECK_EVERY)
            assert not handle.status().pieces[0]
        else:
            await until(lambda: handle.status().is_seeding)
    assert caplog.text.count("rechecking") == (not dry_run)
    assert dry_run or content.is_intact_in(folder)
    assert not guard.peers[honest[0]].corrupt_pieces


OFFERING = lt.peer_info.interesting


@pytest.mark.parametrize(
    ("peers", "is_stuck"),
    [
        pytest.param([(OFFERING, 0), (0, 0)], True, id="nobody is asked"),
        pytest.param([(OFFERING, 0), (OFFERING, 1)], False, id="one is asked"),
        pytest.param([(OFFERING | lt.peer_info.remote_choked, 0)], False, id="choked"),
        pytest.param([], False, id="no peer"),
    ],
)
async def test_a_download_that_asks_none_of_its_willing_peers_is_rechecked_once(
    peers, is_stuck, monkeypatch
):
    """Only chance brings a real session there, as it does in the random swarms."""
    monkeypatch.setattr(rechecks, "CHECK_EVERY", 0.001)
    handle = Mock()
    handle.status.return_value = SimpleNamespace(
        state=lt.torrent_status.downloading, flags=0, total_wanted_done=1, total_wanted=2
    )
    handle.get_peer_info.return_value = [
        SimpleNamespace(flags=flags, download_queue_length=requests) for flags, requests in peers
    ]
    stuck = rechecks.Rechecks()
    stuck.note_failure(handle)
    running = asyncio.create_task(stuck.run())
    await until(lambda: handle.force_recheck.called or handle.status.call_count > 5)
    await asyncio.sleep(0.05)
    running.cancel()
    assert handle.force_recheck.call_count == is_stuck
