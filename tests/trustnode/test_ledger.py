import asyncio
import pickle
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from math import nan
from random import Random

import pytest
from pytest import approx

from protocols.models import DEFAULT_MODEL, model_names
from trustnode import InvalidInput, Ledger, Model, Verdict
from trustnode.ledger import ratings


@dataclass(frozen=True)
class Peek(Model):
    """Shows what a model is shown."""

    async def evaluate(self, view, subject):
        seen = {"view": view, "about": await view.about(subject)}
        return Verdict(0.5, 0, seen)


def market():
    ledger = Ledger("mean")
    for subject, score in (("poor", 0.2), ("fine", 0.8), ("twin", 0.8), ("awful", 0)):
        ledger.report("rater", subject, score)
    ledger._random = Random(0)
    return ledger


def test_a_trust_has_the_promised_fields():
    ledger = Ledger(model="runtrust", mu=1.0)
    for at in range(20):
        ledger.report("alice", " shop ", 1.0, at=at)
    ledger.report("bob", "shop", 0, at=0)
    trust = ledger.trust("alice", "shop", at=20)
    assert (trust.subject, trust.model, trust.value) == ("shop", "runtrust", 1)
    assert (trust.raters, trust.complete) == (2, True)
    assert trust.explanation["terms"]["indirect"] == 0


def test_without_a_model_it_uses_the_default():
    trust = Ledger().trust("me", "unknown")
    assert (trust.model, trust.raters, trust.complete) == (DEFAULT_MODEL, 0, True)


def test_times_default_to_now():
    ledger, before = Ledger(Peek()), time.time()
    ledger.report("me", "shop", 1)
    seen = ledger.trust("me", "shop").explanation
    assert before <= seen["about"]["me"].last <= seen["view"].now <= time.time()


def test_raters_and_viewers_get_the_one_spelling_too():
    ledger = Ledger(Peek())
    ledger.report("AB" * 20, "ip:::ffff:203.0.113.7", 1)
    ledger.report("ab" * 20, "ip:203.0.113.7", 0)
    seen = ledger.trust("Ab" * 20, "IP:203.0.113.7").explanation
    assert seen["about"][seen["view"].viewer].ratings == 2


def test_the_viewers_dealings_are_in_time_order_and_bounded(monkeypatch):
    monkeypatch.setattr(ratings, "MAX_DEALINGS", 3)
    ledger = Ledger(Peek())
    for subject, at in (("a", 5), ("b", 1), ("a", 4), ("b", 3), ("a", 2)):
        ledger.report("me", subject, 1, at=at)
    me = ledger.trust("me", "a").explanation["view"].me
    assert [[d.at for d in me.dealings(s)] for s in (None, "a", "b")] == [
        [3, 4, 5],
        [2, 4, 5],
        [1, 3],
    ]


def test_a_full_subject_takes_no_new_rater_but_the_viewer_sees_its_own(monkeypatch):
    monkeypatch.setattr(ratings, "MAX_RATERS", 2)
    ledger = Ledger("mean")
    for rater, score in (("a", 1), ("b", 1), ("late", 0), ("a", 1)):
        ledger.report(rater, "shop", score)
    assert (ledger.value("stranger", "shop"), ledger.value("late", "shop")) == (1, 0.75)


def test_pins_belong_to_one_viewer():
    ledger = Ledger(Peek())
    for rater in ("a", "b"):
        ledger.pin("me", rater)
    ledger.unpin("me", "a")
    pins = [ledger.trust(viewer, "s").explanation["view"].me.pinned for viewer in ("me", "you")]
    assert pins == [{"b"}, set()]


def test_rank_is_best_first_and_names_each_subject_once():
    ranked = market().rank("me", iter(["poor", "twin", "new", "fine", " poor"]))
    assert [trust.subject for trust in ranked] == ["twin", "fine", "new", "poor"]


@pytest.mark.parametrize(
    ("strategy", "subjects", "shares"),
    [
        ("best", ["poor", "fine", "twin"], {"fine": 0.5, "twin": 0.5}),
        ("proportional", ["poor", "fine", "awful"], {"fine": 0.8, "poor": 0.2}),
        ("proportional", ["awful"], {"awful": 1}),
    ],
)
def test_choose(strategy, subjects, shares):
    ledger = market()
    chosen = Counter(ledger.choose("me", subjects, strategy=strategy) for _ in range(500))
    assert {name: n / 500 for name, n in chosen.items()} == approx(shares, abs=0.06)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda _: Ledger("runtrsut"), "unknown model 'runtrsut'; choose from .*runtrust"),
        (lambda _: Ledger(Peek), "a model is a name or a trustnode.Model instance"),
        (lambda _: Ledger("runtrust", muu=1), "unknown parameter 'muu' for runtrust; it has .*mu"),
        (lambda _: Ledger("runtrust", mu=2), "runtrust's mu must be a number from 0 to 1"),
        (lambda _: Ledger("runtrust", theta=1.5), "theta must be a whole number"),
        (lambda _: Ledger("runtrust", penalty="cubic"), "penalty must be one of linear"),
        (lambda ledger: ledger.report("me", "poor", nan), "score must be a number from 0 to 1"),
        (lambda ledger: ledger.report("me", "poor", 10), "from 0 to 1, not 10"),
        (lambda ledger: ledger.report("me", "poor", 1, at=nan), "Unix seconds"),
        (lambda ledger: ledger.report("me", "poor", 1, rate=-1), "rate must be"),
        (lambda ledger: ledger.report("me", "poor", 1, place=""), "the place is empty"),
        (lambda ledger: ledger.report("", "poor", 1), "the rater is empty"),
        (lambda ledger: ledger.report("me", "", 1), "the subject is empty"),
        (lambda ledger: ledger.report("me", "s" * 257, 1), "the subject is too long"),
        (lambda ledger: ledger.report("poor", "poor", 1), "nobody rates themselves"),
        (lambda ledger: ledger.trust(None, "poor"), "the viewer must be text"),
        (lambda ledger: ledger.trust("me", "s" * 257), "the subject is too long"),
        (lambda ledger: ledger.trust("me", "poor", context=""), "the context is empty"),
        (lambda ledger: ledger.rank("me", "poor"), "must be a list"),
        (lambda ledger: ledger.choose("me", []), "no subject to choose from"),
        (lambda ledger: ledger.choose("me", ["poor"], strategy="x"), "unknown strategy 'x'"),
        (lambda ledger: ledger.record_stay("me", "home", -1), "seconds must be"),
        (lambda ledger: ledger.record_encounter("me", "", "home", 1), "the subject is empty"),
        (lambda ledger: ledger.record_encounter("me", None, "home", 1), "subject must be text"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(mistake, cause):
    ledger = market()
    before = ledger.trust("me", "poor")
    with pytest.raises(InvalidInput, match=cause):
        mistake(ledger)
    assert ledger.trust("me", "poor") == before


async def test_it_works_inside_a_running_event_loop():
    assert market().value("me", "fine") == 0.8


def test_a_model_may_await_nothing_but_its_view():
    @dataclass(frozen=True)
    class Sleepy(Model):
        async def evaluate(self, view, subject):
            await asyncio.sleep(0)

    with pytest.raises(InvalidInput, match="nothing but its view"):
        Ledger(Sleepy()).trust("me", "shop")


@pytest.fixture
def eager_switching():
    """Threads change places every few instructions."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.parametrize("model", model_names())
def test_eight_threads_get_what_one_would(model, eager_switching):
    def work(ledger, number):
        me, random = f"peer-{number}", Random(number)
        ledger.pin(me, "peer-0")
        for turn in range(40):
            subject = f"peer-{random.randrange(8, 30)}"
            ledger.report(me, subject, random.random(), at=1000.0 + turn)
            ledger.record_encounter(me, subject, "home", 1)
            ledger.rank(me, [subject, "peer-9"], at=2000)

    shared, alone = Ledger(model), Ledger(model)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(partial(work, shared), range(8)))
    for number in range(8):
        work(alone, number)
    for subject in (f"peer-{number}" for number in range(8, 30)):
        expected = alone.value("peer-1", subject, at=2000)
        assert shared.value("peer-1", subject, at=2000) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("duplicate", [deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_goes_its_own_way(duplicate):
    ledger = market()
    copy = duplicate(ledger)
    copy.report("someone", "fine", 0.0)
    assert copy.value("me", "fine") < ledger.value("me", "fine") == 0.8
