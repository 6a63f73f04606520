"""Twelve separate processes, all killed at once."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

from protocols.errors import NetworkError
from tests.trustnode.daemon.processes import COMMAND
from tests.waiting import wait_until

pytestmark = pytest.mark.slow

RATERS = 1, 2, 3
QUICK_TO_MEND = """
from overlay.dht import partition
from trustnode.cli import main

partition._TO_MEND /= 10  # the doubt after servers return lasts 3 seconds, not 30
main()
"""


def command(daemon, *arguments):
    whole = [*COMMAND, *arguments, "--data-dir", daemon.directory, "--json"]
    return json.loads(subprocess.run(whole, capture_output=True, check=True).stdout)


def write_until_killed(daemons):
    """Returns the last sequence that was acknowledged, and that was answered, for each topic."""
    acknowledged = {(n, f"shop-{k}"): 0 for n in RATERS for k in (1, 2)}
    answered = dict(acknowledged)

    def write(n, subject):
        with suppress(NetworkError):
            for _ in range(100_000):
                receipt = daemons[n].node.report(subject, 1)
                answered[n, subject] = receipt.sequence
                if receipt.reason is None:
                    acknowledged[n, subject] = receipt.sequence

    with ThreadPoolExecutor(len(acknowledged)) as threads:
        writers = [threads.submit(write, *topic) for topic in acknowledged]
        try:
            wait_until(lambda: min(acknowledged.values()) >= 30)
            assert not any(writer.done() for writer in writers)
        finally:
            for daemon in daemons.values():
                daemon.process.kill()
            for daemon in daemons.values():
                daemon.kill()
    return acknowledged, answered


def test_killed_amid_writes_they_lose_and_double_no_rating_and_answer_as_before(start, monkeypatch):
    command_line = [sys.executable, "-c", QUICK_TO_MEND]
    monkeypatch.setattr("tests.trustnode.daemon.processes.COMMAND", command_line)
    daemons = {}

    def join(numbers):
        if 0 in numbers:
            daemons[0] = start("0")
        seed = daemons[0].status()["address"]
        daemons.update({n: start(str(n), "--bootstrap", seed) for n in numbers if n})
        for n in numbers:
            wait_until(lambda n=n: daemons[n].status()["peers"] >= 8, every=0.2)

    def held(n, subject):
        histories = daemons[4].node.call("POST", "history", subject=subject)["histories"]
        return sum(history["good"] for history in histories if history["rater"] == ids[n])

    join(range(12))
    ids = [daemons[n].status()["id"] for n in range(12)]
    for n, score in zip(RATERS, ("good", "0.5", "bad"), strict=True):
        assert command(daemons[n], "report", "shop", score)["replicas"] >= 5
    before = command(daemons[4], "trust", "shop", "--model", "mean")
    assert (before["value"], before["raters"], before["complete"]) == (0.5, 3, True)
    acknowledged, answered = write_until_killed(daemons)

    join([0, *range(4, 12)])  # the raters cannot help yet
    for topic, count in acknowledged.items():
        assert count <= held(*topic) <= answered[topic] + 1
    join(RATERS)
    assert [daemons[n].status()["id"] for n in range(12)] == ids
    for (n, subject), count in answered.items():
        receipt = daemons[n].node.report(subject, 1)
        assert count + 1 <= receipt.sequence <= count + 2
        assert held(n, subject) == receipt.sequence

    def is_complete():
        """A server that came back before the others doubts its answers until they catch up."""
        after = daemons[4].node.assess("shop", model="mean")
        assert after | {"complete": True} == before
        return after["complete"]

    wait_until(is_complete, every=0.5)
