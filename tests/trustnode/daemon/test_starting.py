"""What commands say, and do, while no API answers."""

import asyncio
import fcntl
import os
import threading
from itertools import count

import pytest

from overlay.store import datadir
from overlay.store.datadir import LOCK_FILE, DirectoryLock
from tests.waiting import wait_until
from trustnode import InvalidInput, Node
from trustnode.api.server import serve
from trustnode.node import starting

LOCAL = {"listen": "127.0.0.1:0", "identity_work": 0}


@pytest.mark.parametrize("address_of_a_killed_node", [False, True])
async def test_open_waits_for_a_starting_node(cli, tmp_path, monkeypatch, address_of_a_killed_node):
    if address_of_a_killed_node:
        async with Node(tmp_path, **LOCAL) as node, serve(node, "127.0.0.1:0") as old:
            pass
        (tmp_path / "api-address").write_text(old)
    waiting = threading.Event()
    monkeypatch.setattr("trustnode.cli.options.note", lambda text: waiting.set())
    with starting.starting(tmp_path) as started:
        opening = asyncio.create_task(cli("open", "--data-dir", tmp_path))
        assert await asyncio.to_thread(waiting.wait, 60)
        async with Node(tmp_path, **LOCAL) as node, serve(node, "127.0.0.1:0") as address:
            started()
            assert (await opening).out.startswith(f"http://{address}/#token=")


async def test_a_daemon_that_makes_its_key_is_starting_until_it_dies(cli, start, monkeypatch):
    monkeypatch.setattr(starting, "_PATIENCE", 0.0)
    daemon = start("node", "--identity-work", "32")
    wait_until((daemon.directory / LOCK_FILE).exists)
    for command in ("open", "status", "health", "deny"):
        result = await cli(command, "--data-dir", daemon.directory)
        assert result.status == 1 and "is still starting" in result.err, result
        assert "trustnode run" not in result.err
    daemon.kill()
    assert "no node is running" in (await cli("open", "--data-dir", daemon.directory)).err


async def test_a_daemon_is_starting_while_it_reads_its_settings(cli, tmp_path, monkeypatch):
    def read_settings(*arguments):
        raise InvalidInput(f"starting: {starting.is_starting(tmp_path)}")

    (tmp_path / "trustnode.toml").touch()
    monkeypatch.setattr("trustnode.daemon.settings.read_settings", read_settings)
    assert "starting: True" in (await cli("run", "--data-dir", tmp_path)).err


def test_a_command_that_stalls_while_it_looks_does_not_keep_the_mark_off(tmp_path, monkeypatch):
    looking = os.open(tmp_path, os.O_RDONLY)
    fcntl.flock(looking, fcntl.LOCK_SH)
    pauses = count(1)
    monkeypatch.setattr(starting.time, "sleep", lambda _: next(pauses) == 50 and os.close(looking))
    with starting.starting(tmp_path):
        assert starting.is_starting(tmp_path)


def test_a_second_daemon_does_not_wait_for_the_mark_of_the_first(tmp_path):
    with starting.starting(tmp_path) as first_started, starting.starting(tmp_path):
        first_started()
        assert not starting.is_starting(tmp_path)


async def test_an_embedded_node_is_not_called_absent(cli, tmp_path):
    async with Node(tmp_path, **LOCAL):
        assert "embedded in another program" in (await cli("open", "--data-dir", tmp_path)).err


def test_a_start_that_fails_removes_only_the_directories_it_made(tmp_path):
    (tmp_path / "there").mkdir()
    with pytest.raises(KeyError), starting.starting(tmp_path / "there" / "a" / "b"):
        assert starting.is_starting(tmp_path / "there" / "a" / "b")
        raise KeyError
    assert list(tmp_path.rglob("*")) == [tmp_path / "there"]


def test_a_lock_held_for_an_instant_turns_no_node_away(tmp_path, monkeypatch):
    held = DirectoryLock(tmp_path)
    monkeypatch.setattr(datadir.time, "sleep", lambda seconds: held.release())
    lock = DirectoryLock(tmp_path)
    assert starting.is_in_use(tmp_path)
    lock.release()
    assert not starting.is_in_use(tmp_path)
