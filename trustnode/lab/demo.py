"""Runs a small market on a real local network, and asks a newcomer after managers have died."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from random import Random
from typing import Any

from protocols.limits import DAY
from protocols.records.keys import make_key
from protocols.records.ratings import DEFAULT_CONTEXT
from trustnode.lab.local_network import NETWORK, local_network
from trustnode.node.node import Node

GAMMA = 0.35  # RunTrust's default share, 0.1, filters out nobody among 15 raters
ROUNDS = 12

_ROLES = ["honest"] * 10 + ["cheat"] * 2 + ["oscillator"] * 2 + ["slanderer"] * 2
_DEALINGS = 3  # by each peer in a round
_STOPPED = 3
_TRIED = ("honest-1", "honest-2", "honest-3", "cheat-1")


@dataclass
class _DemoPeer:
    name: str
    role: str
    node: Node
    served: int = 0
    served_well: int = 0

    def serve(self, turn: int) -> bool:
        good = self.role != "cheat" and (self.role != "oscillator" or turn % 4 < 3)
        self.served += 1
        self.served_well += good
        return good

    def rate(self, good: bool) -> float:
        return float(good != (self.role == "slanderer"))


async def run_demo(say: Callable[[str], None]) -> dict[str, Any]:
    random = Random(1)
    start = time.time() - ROUNDS * DAY
    async with local_network(len(_ROLES)) as network:
        peers = [
            _DemoPeer(f"{role}-{_ROLES[: place + 1].count(role)}", role, node)
            for place, (role, node) in enumerate(zip(_ROLES, network.nodes, strict=True))
        ]
        say(f"Started {len(peers)} peers on loopback UDP, each with its own key and store.")
        for turn in range(ROUNDS):
            for place, buyer in enumerate(peers * _DEALINGS):
                seller = random.choice([peer for peer in peers if peer is not buyer])
                at = start + DAY * (turn + place / (len(peers) * _DEALINGS))
                await buyer.node.report(seller.node.id, buyer.rate(seller.serve(turn)), at=at)
        await network.settle()
        ratings = sum(peer.served for peer in peers)
        say(f"They dealt {ratings} times over {ROUNDS} days, and signed a rating of each dealing.")

        cheat = next(peer for peer in peers if peer.role == "cheat")
        key = make_key(NETWORK, "subject", cheat.node.id, DEFAULT_CONTEXT)
        managers = (await cheat.node.peer.dht.locate(key.id, key.barred)).managers
        stopped = {manager.id.hex() for manager in managers[:_STOPPED]}
        for peer in peers:
            if peer.node.id in stopped:
                await network.crash(peer.node)
        say(f"Killed {len(stopped)} of the {len(managers)} managers of {cheat.name}'s ratings.")

        newcomer = await network.add()
        say("A newcomer joined with an empty store, and asked the DHT about everyone.")

        async def ask(model: str, **parameters: Any) -> dict[str, dict[str, Any]]:
            ranked = await newcomer.rank([p.node.id for p in peers], model=model, **parameters)
            return {trust.subject: asdict(trust) for trust in ranked}

        answers = {"runtrust": await ask("runtrust", gamma=GAMMA), "vantage": await ask("vantage")}
        tried = [peer for peer in peers if peer.name in _TRIED]
        for seller in tried:
            await newcomer.report(seller.node.id, float(seller.serve(0)))
        say(f"It then dealt once with each of {', '.join(_TRIED)}, and asked again.")
        answers["later"] = await ask("vantage")
    return {
        "nodes": len(peers),
        "ratings": ratings,
        "managers_stopped": len(stopped),
        "peers": [
            {
                "name": peer.name,
                "role": peer.role,
                "id": peer.node.id,
                "served_well": peer.served_well / peer.served,
                "trust": {name: answers[name][peer.node.id] for name in answers},
            }
            for peer in peers
        ],
    }
