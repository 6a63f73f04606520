import asyncio
import os
import socket
import sys
from typing import NamedTuple

import pytest

from tests.trustnode.daemon.processes import Daemon
from trustnode.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def clean_environment(monkeypatch, tmp_path):
    for name in [name for name in os.environ if name.startswith("TRUSTNODE_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path / "share"))
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setattr("trustnode.node.starting._HEAD_START", 0.0)


@pytest.fixture(autouse=True)
def usual_address(monkeypatch):
    """For a node that a command starts, a free port on loopback stands in for 0.0.0.0:7468."""
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{udp.getsockname()[1]}"
    for module in ("ports", "moment", "served"):
        monkeypatch.setattr(f"trustnode.daemon.{module}.DEFAULT_LISTEN", address)
    return address


@pytest.fixture
def cli(monkeypatch, capsys):
    """The `trustnode` command, on a thread, so that nodes on the test's loop can answer it."""

    def run():
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or 0

    async def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["trustnode", *map(str, arguments)])
        return Result(await asyncio.to_thread(run), *capsys.readouterr())

    return command


@pytest.fixture
def start(tmp_path):
    """Starts `trustnode run` processes, and kills those that outlive the test."""
    started = []

    def daemon(name, *flags):
        started.append(Daemon(tmp_path / name, tmp_path / f"{len(started)}.log", flags))
        return started[-1]

    yield daemon
    for one in started:
        one.kill()
