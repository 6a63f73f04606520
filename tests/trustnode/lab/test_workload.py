from dataclasses import asdict
from random import Random

import pytest

from protocols.errors import NetworkError
from trustnode import Ledger
from trustnode.lab.workload import SELLERS, Buyer


def shop(liar):
    ledger, events = Ledger("beta"), []

    def post(route, body):
        if route == "rank":
            answers = [asdict(ledger.trust("me", subject)) for subject in body["subjects"]]
            return sorted(answers, key=lambda trust: -trust["value"])
        ledger.report("me", body["subject"], body["score"])
        return {"replicas": 5, "reason": None}

    buyer = Buyer(post, events.append, Random(1), liar)
    for _ in range(100):
        buyer.deal()
    return [event for event in events if event["op"] == "report"]


def test_an_honest_buyer_rates_truly_and_learns_to_avoid_cheats():
    reports = shop(liar=False)
    assert all(report["score"] == report["good"] for report in reports)
    assert sum(SELLERS[report["subject"]] == "cheat" for report in reports) < 8  # 20 by chance


def test_a_liar_slanders_the_honest_and_praises_the_rest():
    scores = {(SELLERS[report["subject"]], report["score"]) for report in shop(liar=True)}
    assert scores == {("honest", 0), ("cheat", 1), ("oscillator", 1)}


@pytest.mark.parametrize("receipt", [{"replicas": 2, "reason": "timeout"}, None])
def test_a_failure_is_recorded_and_is_no_acknowledgement(receipt):
    def post(route, body):
        if route == "report" and receipt:
            return receipt
        raise NetworkError("no node is running")

    events = []
    Buyer(post, events.append, Random(1)).probe()
    assert [(event["op"], event["ok"]) for event in events] == [("report", False), ("read", False)]
