"""Which of a query's computing is done on the host's loop, and how much of it at a stretch."""

import asyncio
import threading
from dataclasses import dataclass, field

import pytest

from overlay.store.rating_queries import RatingQueries
from protocols.identity import Identity
from protocols.records.history import EMPTY
from protocols.records.keys import make_key
from protocols.records.statement import sign
from tests.overlay.simulation import peer
from trustnode import Model, Verdict
from trustnode.lab.local_network import NETWORK, local_network
from trustnode.node.trust import experience


@dataclass(frozen=True)
class Spy(Model):
    """Reads the subject and all that its raters said, and calls `then`."""

    then: object = field(default=None)

    @property
    def reads(self):
        return 1000

    async def evaluate(self, view, subject):
        await view.by_each(await view.about(subject))
        self.then(view)
        return Verdict(0.5)


@pytest.fixture
async def node():
    async with local_network(2) as network:
        yield network.nodes[0]


async def publish(node, raters, subjects, ratings):
    dht = peer(node).dht
    now = peer(node).host.time()
    history = EMPTY
    for age in range(ratings, 0, -1):
        history = history.extend(1.0, now - 7200 * age)
    for number in range(raters):
        rater = Identity(number.to_bytes(32))
        said = [sign(rater, NETWORK, f"s{n}", "default", history, now) for n in range(subjects)]
        assert await dht.store(make_key(NETWORK, "rater", rater.name, "default"), said)
        for statement in said[:2]:
            key = make_key(NETWORK, "subject", statement.subject, "default")
            assert await dht.store(key, [statement])


@pytest.mark.parametrize(
    ("raters", "subjects", "ratings", "on_loop"),
    [
        pytest.param(3, 3, 3, True, id="little"),
        pytest.param(2, 2, 600, False, id="few raters with long histories"),
        pytest.param(1, 200, 16, False, id="one rater with many subjects"),
        pytest.param(80, 2, 1, False, id="many raters"),
    ],
)
async def test_much_data_is_computed_on_a_thread(node, raters, subjects, ratings, on_loop):
    await publish(node, raters, subjects, ratings)
    threads = []
    spy = Spy(lambda view: threads.append(threading.current_thread()))
    await node.rank(["s0", "s1"], model=spy)  # the second finds the raters' keys already read
    assert [thread is threading.current_thread() for thread in threads] == [on_loop] * 2


@pytest.fixture
async def turn():
    """Tells which turn of the loop it is."""
    turns = 0

    async def count_turns():
        nonlocal turns
        while True:
            turns += 1
            await asyncio.sleep(0)

    counting = asyncio.create_task(count_turns())
    yield lambda: turns
    counting.cancel()


async def test_the_loop_gets_a_turn_between_any_two_answers(node, turn):
    answered_in = []
    spy = Spy(lambda view: answered_in.append(turn()))
    subjects = [f"s{n}" for n in range(20)]
    await asyncio.gather(node.rank(subjects, model=spy), node.rank(subjects, model=spy))
    assert len(set(answered_in)) == 40


async def test_queries_asked_at_once_begin_in_separate_turns(node, turn):
    begun_in = []

    class Foreseeing(Spy):
        def foresee(self, viewer, me):
            begun_in.append(turn())
            return {}

    model = Foreseeing(lambda view: None)
    await asyncio.gather(*(node.trust(f"s{n}", model=model) for n in range(20)))
    assert len(set(begun_in)) == 20


async def test_own_histories_load_on_a_thread_and_miss_no_rating_made_meanwhile(node, monkeypatch):
    loop = asyncio.get_running_loop()
    histories = RatingQueries.histories

    def histories_then_a_rating(journal, context):
        assert threading.current_thread() is not threading.main_thread()
        found = histories(journal, context)
        asyncio.run_coroutine_threadsafe(node.report("later", 1.0), loop).result(60)
        return found

    await node.report("earlier", 1.0)
    monkeypatch.setattr(experience, "_ON_LOOP", 0)
    monkeypatch.setattr(RatingQueries, "histories", histories_then_a_rating)
    seen = []
    await node.trust("s0", model=Spy(lambda view: seen.extend(view.me.own)))
    assert sorted(seen) == ["earlier", "later"]
