"""Plays a buyer in a made-up market through a running node, and prints a JSON line a request.

The compose file and the testbed run one beside every node: `python -m trustnode.lab.workload DIR`.
"""

import json
import time
from argparse import ArgumentParser
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Any

from protocols.errors import TrustnodeError
from protocols.records.ratings import DEFAULT_CONTEXT
from trustnode.remote import RemoteNode

SELLERS = {
    f"{kind}-{number}": kind
    for kind, count in (("honest", 6), ("cheat", 2), ("oscillator", 2))
    for number in range(1, count + 1)
}
LIAR_EVERY = 5  # of this many buyers, one lies

_OFFERS = 3  # sellers to choose from in one dealing
_PATIENCE = 600  # seconds for the node to join
_CYCLE = 40.0  # seconds; an oscillator cheats in the second half of each


def serves_well(seller: str, now: float, random: Random) -> bool:
    kind = SELLERS[seller]
    if kind == "oscillator":
        return now % _CYCLE < _CYCLE / 2
    return kind == "honest" and random.random() < 0.95


@dataclass
class Buyer:
    """A Buyer takes the best offer and rates truly. A liar praises all but the honest."""

    post: Callable[[str, dict[str, Any]], Any]
    record: Callable[[dict[str, Any]], None]
    random: Random
    liar: bool = False

    def deal(self) -> None:
        offers = self.random.sample(list(SELLERS), _OFFERS)
        ranked = self._timed("rank", {"subjects": offers})
        seller = ranked[0]["subject"] if ranked and not self.liar else offers[0]
        good = serves_well(seller, time.time(), self.random)
        self._rate(seller, SELLERS[seller] != "honest" if self.liar else good, good=good)

    def probe(self) -> None:
        """Rates a new name once, since a later rating or a read would hide a lost one."""
        self._rate(f"stall-{self.random.getrandbits(64):016x}", True)
        question = {"subject": self.random.choice(list(SELLERS)), "model": "mean"}
        self._timed("read", question)

    def _rate(self, subject: str, praise: bool, **known: object) -> None:
        self._timed("report", {"subject": subject, "score": float(praise)}, **known)

    def _timed(self, op: str, body: dict[str, Any], **known: object) -> Any:
        at = time.time()
        started = time.monotonic()
        try:
            answer = self.post("trust" if op == "read" else op, body)
            outcome = _outcome(op, answer)
        except TrustnodeError as error:
            answer = None
            outcome = {"ok": False, "reason": str(error)}
        seconds = round(time.monotonic() - started, 5)
        self.record({"op": op, "at": at, "seconds": seconds, **body, **known, **outcome})
        return answer


def _outcome(op: str, answer: Any) -> dict[str, Any]:
    if op == "rank":
        return {"ok": all(trust["complete"] for trust in answer)}
    if op == "read":
        return {"ok": answer["complete"], "ratings": round(answer["evidence"])}
    return {"ok": answer["replicas"] > 0 and answer["reason"] is None, **answer}


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("directory", type=Path)
    parser.add_argument("--dealings", type=int, default=200)
    parser.add_argument("--pause", type=float, default=5.0, help="mean seconds between dealings")
    parser.add_argument("--context", default=DEFAULT_CONTEXT)
    parser.add_argument("--liar", action="store_true")
    parser.add_argument("--probe", action="store_true", help="also measure loss and staleness")
    options = parser.parse_args()
    node = RemoteNode(options.directory)

    def post(route: str, body: dict[str, Any]) -> Any:
        return node.call("POST", route, **body, context=options.context)

    buyer = Buyer(post, lambda event: print(json.dumps(event), flush=True), Random(), options.liar)
    for _ in range(_PATIENCE):  # the node starts beside us, and may first have to find a key
        with suppress(TrustnodeError):
            if node.status()["peers"]:
                break
        time.sleep(1)
    for _ in range(options.dealings):
        time.sleep(buyer.random.uniform(0, 2 * options.pause))
        buyer.deal()
        if options.probe:
            buyer.probe()


if __name__ == "__main__":
    main()
