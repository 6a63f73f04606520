"""Twelve separate processes, all killed at once."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from protocols.errors import NetworkError
from tests.trustnode.daemon.processes import COMMAND, eventually

pytestmark = pytest.mark.slow


def twelve(start, *flags):
    first = start("0", *flags)
    seed = first.status()["address"]
    daemons = [first, *(start(str(n), "--bootstrap", seed) for n in range(1, 12))]
    eventually(lambda: all(daemon.status()["peers"] >= 8 for daemon in daemons))
    return daemons


def kill(daemons):
    for daemon in daemons:
        daemon.process.kill()
    for daemon in daemons:
        daemon.kill()


def command(daemon, *arguments):
    whole = [*COMMAND, *arguments, "--data-dir", daemon.directory, "--json"]
    return json.loads(subprocess.run(whole, capture_output=True, check=True).stdout)


def test_ratings_from_three_are_read_at_a_fourth_before_and_after(start):
    daemons = twelve(start)
    ids = [daemon.status()["id"] for daemon in daemons]
    for daemon, score in zip(daemons[1:4], ("good", "0.5", "bad"), strict=True):
        assert command(daemon, "report", "shop", score)["replicas"] >= 5
    before = command(daemons[4], "trust", "shop", "--model", "mean")
    assert (before["value"], before["raters"], before["complete"]) == (0.5, 3, True)
    kill(daemons)
    daemons = twelve(start)
    assert [daemon.status()["id"] for daemon in daemons] == ids

    def is_complete():
        """A server that came back before the others doubts its answers until they catch up."""
        after = command(daemons[4], "trust", "shop", "--model", "mean")
        assert after | {"complete": True} == before
        return after["complete"]

    eventually(is_complete)


def test_killed_amid_writes_no_acknowledged_rating_is_lost_or_doubled(start):
    daemons = twelve(start)
    acknowledged = {(n, f"shop-{k}"): 0 for n in (1, 2, 3) for k in (1, 2)}
    answered = dict(acknowledged)
    ids = [daemon.status()["id"] for daemon in daemons]

    def write(n, subject):
        with suppress(NetworkError):
            for _ in range(100_000):
                receipt = daemons[n].call("POST", "/v1/report", {"subject": subject, "score": 1})
                answered[n, subject] = receipt["sequence"]
                if receipt["reason"] is None:
                    acknowledged[n, subject] = receipt["sequence"]

    with ThreadPoolExecutor(len(acknowledged)) as threads:
        writers = [threads.submit(write, *topic) for topic in acknowledged]
        try:
            eventually(lambda: min(acknowledged.values()) >= 30)
            assert not any(writer.done() for writer in writers)
        finally:
            kill(daemons)

    def held(reader, n, subject):
        histories = reader.call("POST", "/v1/history", {"subject": subject})["histories"]
        return sum(history["good"] for history in histories if history["rater"] == ids[n])

    seed = start("0")
    join = "--bootstrap", seed.status()["address"]
    managers = [seed, *(start(str(n), *join) for n in range(4, 12))]  # the raters cannot help yet
    eventually(lambda: all(daemon.status()["peers"] >= 8 for daemon in managers))
    for topic, count in acknowledged.items():
        assert count <= held(managers[1], *topic) <= answered[topic] + 1
    raters = {n: start(str(n), *join) for n in (1, 2, 3)}
    eventually(lambda: all(daemon.status()["peers"] >= 8 for daemon in raters.values()))
    for (n, subject), count in answered.items():
        receipt = raters[n].call("POST", "/v1/report", {"subject": subject, "score": 1})
        assert count + 1 <= receipt["sequence"] <= count + 2
        assert held(managers[1], n, subject) == receipt["sequence"]
