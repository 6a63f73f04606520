"""A Node and a Ledger that hold the same ratings give the same answer."""

from asyncio import sleep
from collections import Counter
from itertools import cycle
from random import Random

import pytest
from pytest import approx

from tests.overlay.simulation import simulated
from trustnode import Ledger
from trustnode.lab.local_network import local_network
from trustnode.lab.replay import Replay
from trustnode.ratings_file import read_ratings

MODELS = ["runtrust", "codytrust", "fctrust", "sttm", "tmrr", "vantage", "peertrust", "dytrust"]
OPTIONS = [
    ("runtrust", {"speed_guard": "both", "horizon": 900_000}),
    ("codytrust", {"lone": "discarded"}),
    ("fctrust", {"horizon": 900_000}),
    ("tmrr", {"combine": "mean"}),
]


async def agreed_value(node, ledger, model, subject, options=None, **query):
    heard = await node.trust(subject, model=model, **(options or {}), **query)
    known = ledger.trust(node.id, subject, **query)
    assert heard.complete
    assert (heard.raters, heard.value, heard.evidence) == approx(
        (known.raters, known.value, known.evidence), abs=1e-9
    ), (model, subject)
    assert heard.explanation.get("terms") == approx(known.explanation.get("terms"), abs=1e-9)
    return heard.value


def among_the_busiest(rows):
    """Dense enough for subjects to pass RunTrust's θ."""
    busiest = dict(Counter(row.subject for row in rows).most_common(20))
    return [row for row in rows if row.rater in busiest and row.subject in busiest]


def in_a_row(rows):
    return rows[20_000:21_500]


@pytest.mark.parametrize(
    ("part", "subjects"),
    [(among_the_busiest, 12), pytest.param(in_a_row, 60, marks=pytest.mark.slow)],
)
async def test_on_a_slice_of_the_real_ratings(bitcoin_otc, part, subjects):
    replay = Replay(part(read_ratings(bitcoin_otc).rows))
    async with local_network() as network:
        network.share_checks()
        await replay.populate(network, 10)
        await replay.publish(network)
        viewers = [*network.nodes[:2], network.nodes[-1]]  # the busiest raters, and a newcomer
        for model in MODELS:
            ledger = replay.ledger(model)
            values = {
                await agreed_value(node, ledger, model, replay.name(subject), at=replay.end)
                for (subject, _), node in zip(replay.sample(subjects), cycle(viewers))
            }
            assert len(values) > 1, model


@pytest.mark.slow
@simulated
async def test_on_what_the_real_ratings_lack(net):
    """Repeated dealings, late dates, contexts, rates, places, encounters and pins."""
    nodes, random = await net.grow(5), Random(0)
    cases = [*((model, {}) for model in MODELS), *OPTIONS]
    ledgers = [Ledger(model, **options) for model, options in cases]
    subjects = [node.id for node in nodes[:3]] + ["shop"]

    for node in nodes:
        for call, *arguments in (
            ("record_stay", "home", random.uniform(500, 900)),
            ("record_stay", "work", 400),
            ("record_encounter", "phone", "home", 300),
            ("pin", nodes[nodes.index(node) - 1].id),
        ):
            getattr(node, call)(*arguments)
            for ledger in ledgers:
                getattr(ledger, call)(node.id, *arguments)
    for step in range(300):
        node = random.choice(nodes[:3])
        rating = random.choice([s for s in subjects if s != node.id]), random.choice([0, 0.7, 1, 1])
        details = {
            "context": "films" if step % 5 else "music",
            "at": 1e9 + 600 * (step + random.randrange(-9, 9)),
            "rate": random.choice([None, 50_000]),
            "place": random.choice([None, "home", "work"]),
        }
        await node.report(*rating, **details)
        for ledger in ledgers:
            ledger.report(node.id, *rating, **details)
    await sleep(2)
    for (model, options), ledger in zip(cases, ledgers, strict=True):
        for node, context in ((nodes[0], "films"), (nodes[1], "music"), (nodes[3], "films")):
            for subject in [*subjects, "phone"]:
                await agreed_value(
                    node, ledger, model, subject, options, context=context, at=1.001e9
                )
