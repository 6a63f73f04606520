"""`trustnode run` as a real process."""

import json
import logging
import signal
import socket
import sys

import pytest

from tests.waiting import wait_until
from trustnode.daemon.logs import _FORMATS


def assert_fails(daemon, cause):
    assert daemon.process.wait(60) == 1
    assert daemon.log.count("\n") == 1 and cause in daemon.log, daemon.log


def test_a_life_with_a_second_node_refused_and_a_clean_stop(start):
    first = start("node", "--log-format", "json", "--network-key", "hush")
    status = first.status()
    assert_fails(start("node"), "in use by another node")
    assert first.status()["id"] == status["id"]
    first.process.terminate()
    assert first.process.wait(30) == 0
    events = [json.loads(line) for line in first.log.splitlines()]
    assert [event["id"] for event in events if "api" in event] == [status["id"]]
    assert (events[-1]["level"], events[-1]["message"]) == ("info", "stopped")
    assert (first.directory / "api-token").read_text().strip() not in first.log
    assert "hush" not in first.log
    assert not (first.directory / "api-address").exists()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_while_it_makes_its_key(start, stop):
    daemon = start("node", "--identity-work", "32")
    wait_until((daemon.directory / "lock").exists)
    daemon.process.send_signal(stop)
    assert daemon.process.wait(30) == 0, daemon.log
    assert [path.name for path in daemon.directory.iterdir()] == ["lock"]


def test_sigterm_again_and_again_while_it_joins(start):
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        silent.settimeout(60)
        daemon = start("node", "--bootstrap", f"127.0.0.1:{silent.getsockname()[1]}")
        silent.recv(2000)
        wait_until(lambda: daemon.process.terminate() or daemon.process.poll() is not None)
    assert daemon.process.returncode == 0 and "Traceback" not in daemon.log, daemon.log


@pytest.mark.parametrize(
    ("flag", "kind"), [("--listen", socket.SOCK_DGRAM), ("--api", socket.SOCK_STREAM)]
)
def test_a_port_in_use(start, flag, kind):
    with socket.socket(type=kind) as taken:
        taken.bind(("127.0.0.1", 0))
        if kind == socket.SOCK_STREAM:
            taken.listen()
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        assert_fails(start("node", flag, address), "the port is already in use")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--log-format", "xml"], "text or json"),
        (["--model", "eigentrust"], "Ledger"),
    ],
)
def test_a_bad_setting_creates_nothing(start, flags, cause):
    daemon = start("node", *flags)
    assert_fails(daemon, cause)
    assert not daemon.directory.exists()


@pytest.mark.slow
def test_an_api_address_that_is_no_name(start):
    assert_fails(start("node", "--api", "a..b:1"), "does not resolve")


def test_a_message_cannot_forge_a_line_of_the_log():
    try:
        raise ValueError("the cause")
    except ValueError:
        record = logging.makeLogRecord({"msg": "a\nb\x1b", "levelname": "ERROR"})
        assert _FORMATS["text"]().format(record).endswith("Z ERROR a\\nb\\x1b")
        record.exc_info = sys.exc_info()
    [line] = _FORMATS["json"]().format(record).splitlines()
    assert "the cause" in json.loads(line)["exception"]
