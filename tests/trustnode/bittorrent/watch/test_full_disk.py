"""On a full disk, bans go in and come out."""

import errno
import os
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest

from protocols.errors import StoreError
from tests.trustnode.bittorrent.watch.fakes import Qbittorrent, Transmission
from tests.waiting import until
from trustnode.bittorrent import state
from trustnode.bittorrent.watch.runner import lift
from trustnode.remote import AsyncRemoteNode

OURS = "203.0.113.7"
THEIRS = "198.51.100.66"


@pytest.fixture(params=[Qbittorrent, Transmission])
async def client(home, request):
    return await home.client(request.param())


@pytest.fixture(params=["simulated", pytest.param("real", marks=pytest.mark.system)])
def make_room(request, home):
    """The watcher's folder has room only for empty files, until this is called."""
    if request.param == "real":
        yield from _full_file_system(home.directory / "watch")
        return

    def write(path, content, write=state.write_private):
        if content:
            raise StoreError(f"cannot write {path}: No space left on device")
        write(path, content)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(state, "write_private", write)
        yield patch.undo


def _full_file_system(folder):
    if os.geteuid():
        pytest.skip("mounting needs root")
    folder.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=64k", "full", folder], check=True)
    try:
        with suppress(OSError):
            (folder / "fill").write_bytes(bytes(1 << 17))
        yield (folder / "fill").unlink
    finally:
        subprocess.run(["umount", folder], check=True)


async def test_a_ban_goes_in_and_a_later_watcher_lifts_it(make_room, home, client, caplog):
    home.node.deny(OURS)
    async with home.watching(client):
        await until(lambda: f"banned {OURS}" in caplog.text and "No space left" in caplog.text)
    home.node.unlist(OURS)
    async with home.watching(client, publish_bans=True):
        await until(lambda: not client.refuses(OURS))
        home.node.deny(THEIRS)
        await until(lambda: client.refuses(THEIRS))
    assert await lift(home.directory, home.options(client))
    assert client.lines() == []
    assert await home.rated() == []


async def test_the_record_is_written_when_there_is_room(make_room, home, client, caplog):
    home.node.deny(OURS)
    async with home.watching(client):
        await until(lambda: f"banned {OURS}" in caplog.text and "No space left" in caplog.text)
        make_room()
        await until(lambda: "in order again" in caplog.text)
    assert not list(home.directory.glob("watch/*/*+*"))
    assert await lift(home.directory, home.options(client))
    assert not client.refuses(OURS)


async def test_transmission_keeps_the_users_list(make_room, home, tmp_path):
    (theirs := tmp_path / "theirs.txt").write_text(f"{THEIRS}\n")
    client = await home.client(Transmission())
    client.settings = {"blocklist-enabled": True, "blocklist-url": theirs.as_uri()}
    client.blocklist = [THEIRS]
    home.node.deny(OURS)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
    assert client.refuses(THEIRS)


async def test_a_watcher_starts_with_no_room_even_for_its_folder(home, client, monkeypatch):
    def mkdir(path, *arguments, **keywords):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "mkdir", mkdir)
    home.node.deny(OURS)
    async with home.watching(client):
        await until(lambda: client.refuses(OURS))
        home.node.unlist(OURS)
        await until(lambda: not client.refuses(OURS))
    assert not (home.directory / "watch").exists()


async def test_a_drainer_is_banned_while_the_node_cannot_store_its_rating(
    home, client, monkeypatch, caplog
):
    async def report(*arguments, **keywords):
        raise StoreError("the disk is full")

    client.drain(OURS)
    client.drain(THEIRS)
    async with home.watching(client):
        with monkeypatch.context() as patch:
            patch.setattr(AsyncRemoteNode, "report", report)
            await until(lambda: caplog.text.count("is a drainer") == 2)
            await client.polled()
            assert client.refuses(OURS)
            home.node.allow(THEIRS)
            await until(lambda: not client.refuses(THEIRS))
        await until(home.rated)
    assert await home.rated() == [(OURS, 0, "drain")]
    assert caplog.text.count(f"{OURS} is a drainer") == 1
