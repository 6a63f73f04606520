"""What holds for every registered model."""

import json
from dataclasses import fields
from random import Random

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from protocols.limits import DAY, MAX_TIME
from protocols.models import make_model, model_names
from tests.protocols.models.helpers import ledger_of, random_ratings
from trustnode import InvalidInput

pytestmark = pytest.mark.parametrize("name", model_names())

PEERS = [f"p{i}" for i in range(5)]
TIMES = st.floats(0, MAX_TIME) | st.floats(0, 10_000) | st.sampled_from([0, 1, MAX_TIME])
SCORES = st.floats(0, 1) | st.sampled_from([0, 1])
RATINGS = st.lists(
    st.tuples(
        st.permutations(PEERS), SCORES, TIMES, st.none() | st.floats(0, 1e308), st.integers(1, 20)
    ),
    max_size=15,
)


def any_value(spec):
    rule = spec.metadata
    if rule["choices"]:
        return st.sampled_from(rule["choices"])
    low, high = rule["low"], min(rule["high"], 1e308)
    if isinstance(spec.default, int):
        return st.integers(int(low), int(min(high, 1e18)))
    return st.floats(low, high, exclude_min=rule["above"]) | st.just(high)


def values(ledger, names, at):
    return [ledger.value(viewer, subject, at=at) for viewer in names[:4] for subject in names]


@settings(max_examples=20)
@given(data=st.data(), ratings=RATINGS, now=TIMES)
def test_any_parameters_and_ratings_give_a_value_and_plain_json(name, data, ratings, now):
    optional = {spec.name: any_value(spec) for spec in fields(make_model(name, {}))}
    parameters = data.draw(st.fixed_dictionaries({}, optional=optional))
    assume(parameters.get("alpha") != 0 or parameters.get("gamma") != 0)
    ledger = ledger_of(name, [], **parameters)
    ledger.record_stay("p0", "home", data.draw(TIMES))
    ledger.record_encounter("p0", "p1", "home", data.draw(TIMES))
    ledger.pin("p0", "p2")
    for (rater, subject, *_), score, at, rate, times in ratings:
        for _ in range(times):
            ledger.report(rater, subject, score, at=at, rate=rate, place="home")
    for subject in PEERS:
        trust = ledger.trust("p0", subject, at=now)
        assert 0 <= trust.value <= 1
        assert trust.evidence >= 0
        assert trust.explanation["summary"]
        assert trust.value == ledger.value("p0", subject, at=now)
        json.dumps([trust.explanation, trust.evidence], allow_nan=False)


def test_the_order_of_arrival_does_not_matter(name):
    ratings = [(a, b, score, at // 900 * 900) for a, b, score, at in random_ratings(1)]
    by_pair = sorted(ratings, key=lambda row: row[:2])
    names = [f"p{i}" for i in range(12)]
    assert values(ledger_of(name, by_pair), names, DAY) == pytest.approx(
        values(ledger_of(name, ratings), names, DAY), abs=1e-9
    )


def test_names_do_not_matter(name):
    ratings = random_ratings(2, peers=25, count=500)
    names = [f"p{i}" for i in range(25)]
    alias = dict(zip(names, Random(0).sample(names, 25), strict=True))
    renamed = [(alias[a], alias[b], score, at) for a, b, score, at in ratings]
    assert values(ledger_of(name, renamed), list(alias.values()), 3 * DAY) == pytest.approx(
        values(ledger_of(name, ratings), names, 3 * DAY), abs=1e-9
    )


def test_asking_changes_no_later_answer(name):
    ratings = random_ratings(3, peers=20, count=350)
    asked = ledger_of(name, [])
    for rater, subject, score, at in ratings:
        asked.value(rater, subject, at=at)
        asked.report(rater, subject, score, at=at)
    names = [f"p{i}" for i in range(20)]
    assert values(asked, names, at) == pytest.approx(
        values(ledger_of(name, ratings), names, at), abs=1e-9
    )


@pytest.mark.parametrize("step", [20, DAY, 400 * DAY])
@pytest.mark.parametrize("now", [0, MAX_TIME])
@pytest.mark.parametrize("viewer", ["r0", "stranger"])
def test_good_beats_bad_at_any_time_scale_and_any_now(name, step, now, viewer):
    ratings = [
        (f"r{i % 4}", subject, score, 1e9 + i * step)
        for i in range(24)
        for subject, score in (("good", 1), ("bad", 0))
    ]
    ledger = ledger_of(name, ratings)
    good, bad = (ledger.value(viewer, subject, at=now) for subject in ("good", "bad"))
    assert good == bad if name == "none" else good > bad + 0.01


def test_contexts_are_separate(name):
    ledger = ledger_of(name, [])
    before = ledger.value("p0", "p1", context="music", at=DAY)
    for rater, subject, score, at in random_ratings(4):
        ledger.report(rater, subject, score, context="films", at=at)
    assert ledger.value("p0", "p1", context="music", at=DAY) == before


def test_every_parameter_is_checked(name):
    for parameter in [*(spec.name for spec in fields(make_model(name, {}))), "no_such"]:
        for wrong in (float("nan"), -1, "many"):
            with pytest.raises(InvalidInput, match=parameter):
                make_model(name, {parameter: wrong})
