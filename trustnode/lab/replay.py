"""Replays a ratings file through a real network, and checks its answers against a Ledger."""

import time
from collections import Counter
from collections.abc import Sequence
from hashlib import sha256
from itertools import cycle
from random import Random
from typing import Any

from overlay.pacing import in_turns
from overlay.tasks import both, each
from protocols.batching import batches
from protocols.identity import Identity
from protocols.records.history import EMPTY, History
from protocols.records.keys import Key, key_of
from protocols.records.statement import Statement, sign
from trustnode.lab.local_network import NETWORK, LocalNetwork, local_network
from trustnode.lab.parallel import Advance, cores, ignore
from trustnode.lab.relaying import relay
from trustnode.ledger import Ledger
from trustnode.node.node import Node
from trustnode.ratings_file import Row

_CHECKS = 512  # subjects
_WINDOW = 50_000  # ratings whose statements travel together
_REPORTS_AT_ONCE = 16
_LARGE = 2000  # ratings past which other cores are worth starting
_TOLERANCE = 1e-9


class Replay:
    """Every rater has its own key. The most active run as nodes; a relay carries the others'."""

    def __init__(self, rows: Sequence[Row]) -> None:
        activity = Counter(row.rater for row in rows)
        self.keys = {name: Identity(sha256(name.encode()).digest()) for name in activity}
        self.busiest = [name for name, _ in activity.most_common()]
        self.rows = _in_the_past(rows, time.time())
        self.end = self.rows[-1].at if rows else None
        self.nodes: dict[str, Node] = {}
        self._histories: dict[tuple[str, str, str], History] = {}

    def name(self, peer: str) -> str:
        """Names a subject that also rates by its peer ID, so that the graph stays whole."""
        return self.keys[peer].name if peer in self.keys else peer

    async def populate(self, network: LocalNetwork, nodes: int, **settings: Any) -> None:
        """Adds a node for each of the busiest raters. The last node has rated nothing."""
        for rater in self.busiest[: nodes - 1]:
            self.nodes[rater] = await network.add(self.keys[rater], **settings)
        for _ in range(nodes - len(self.nodes)):
            await network.add(**settings)

    async def publish(self, network: LocalNetwork, advance: Advance = ignore) -> None:
        for window in batches(self.rows, _WINDOW):
            own = [row for row in window if row.rater in self.nodes]
            others = [row for row in window if row.rater not in self.nodes]
            await both(self._report(own, advance), self._relay(others, network, advance))
        await network.settle()

    async def _report(self, rows: Sequence[Row], advance: Advance) -> None:
        by_topic: dict[tuple[str, str, str], list[Row]] = {}
        for row in rows:
            by_topic.setdefault((row.rater, row.subject, row.context), []).append(row)

        async def report(rows: list[Row]) -> None:
            for row in rows:
                node = self.nodes[row.rater]
                await node.report(self.name(row.subject), row.score, context=row.context, at=row.at)
                advance(1)

        await each(by_topic.values(), report, _REPORTS_AT_ONCE)

    async def _relay(self, rows: Sequence[Row], network: LocalNetwork, advance: Advance) -> None:
        latest: dict[Key, dict[str, bytes]] = {}
        async for row in in_turns(rows, 32):
            statement = self._sign(row)
            for kind in ("subject", "rater"):
                key = key_of(NETWORK, kind, statement)
                latest.setdefault(key, {})[key.slot(statement)] = statement.raw
        await relay(network.nodes[-1].peer, latest, network.servers, len(rows), advance)

    def ledger(self, model: str) -> Ledger:
        ledger = Ledger(model)
        for row in self.rows:
            rater = self.name(row.rater)
            ledger.report(rater, self.name(row.subject), row.score, context=row.context, at=row.at)
        return ledger

    def sample(self, size: int) -> list[tuple[str, str]]:
        """Returns subjects with their contexts: half the most rated, half drawn from the rest."""
        counts = Counter((row.subject, row.context) for row in self.rows)
        topics = [topic for topic, _ in counts.most_common()]
        top = topics[: size // 2]
        rest = topics[size // 2 :]
        return top + Random(0).sample(rest, min(size - len(top), len(rest)))

    def _sign(self, row: Row) -> Statement:
        topic = row.rater, self.name(row.subject), row.context
        history = self._histories.get(topic, EMPTY).extend(row.score, row.at or 0.0)
        self._histories[topic] = history
        return sign(self.keys[row.rater], NETWORK, topic[1], row.context, history, time.time())


async def replay_file(
    rows: Sequence[Row], models: Sequence[str], nodes: int, advance: Advance
) -> dict[str, Any]:
    """Returns the JSON of `demo --ratings`."""
    replay = Replay(rows)
    helpers = min(cores() - 1, 3) if len(rows) > _LARGE and nodes >= 8 else 0
    elsewhere = nodes * 3 // 4 if helpers else 0  # this process also signs, relays and checks
    ledgers = {model: replay.ledger(model) for model in models}  # first: it would stall the nodes
    checked, mismatches, examples = [], set(), []
    async with local_network() as network:
        network.share_checks()
        await replay.populate(network, nodes - elsewhere)
        for helper in range(helpers):
            await network.add_process(len(range(helper, elsewhere, helpers)))
        await replay.publish(network, advance)
        for (subject, context), node in zip(replay.sample(_CHECKS), cycle(network.nodes)):
            name = replay.name(subject)
            values = {}
            for model, ledger in ledgers.items():
                heard = await node.trust(name, model=model, context=context, at=replay.end)
                known = ledger.trust(node.id, name, context=context, at=replay.end)
                values[model] = heard.value
                alike = abs(heard.value - known.value) <= _TOLERANCE
                if not (alike and heard.raters == known.raters and heard.complete):
                    mismatches.add((subject, context))
                    sides = {"node": heard.value, "ledger": known.value, "complete": heard.complete}
                    examples.append({"subject": subject, "model": model, **sides})
            checked.append({"subject": subject, "raters": heard.raters, **values})
            advance(1)
    return {
        "ratings": len(rows),
        "raters": len(replay.keys),
        "nodes": nodes,
        "models": list(models),
        "subjects_checked": len(checked),
        "mismatches": len(mismatches),
        "examples": examples[:10],
        "most_rated": checked[:5],
    }


def steps_of(rows: Sequence[Row]) -> int:
    """Returns the steps of a replay's progress: one for each rating, and one for each check."""
    return len(rows) + min(_CHECKS, len({(row.subject, row.context) for row in rows}))


def _in_the_past(rows: Sequence[Row], now: float) -> list[Row]:
    """Dates undated rows a minute apart, and moves back a file that ends in the future."""
    times = [60.0 * place if row.at is None else row.at for place, row in enumerate(rows)]
    shift = max(max(times, default=0.0) - now, 0.0)
    return [row._replace(at=max(at - shift, 0.0)) for row, at in zip(rows, times, strict=True)]
