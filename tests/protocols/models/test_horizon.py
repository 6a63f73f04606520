"""RunTrust's stated period and FCTrust's time window."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from protocols.limits import DAY
from protocols.models.horizon import earliest, since
from protocols.records.history import EMPTY
from tests.protocols.models.helpers import HOUR, ledger_of, random_ratings
from trustnode.ledger.ratings import LedgerView

NAMES = [f"p{n}" for n in range(12)]
MODELS = [("runtrust", {"theta": 0, "gamma": 0, "sigma": 0}), ("fctrust", {})]


def history(scores):
    made = EMPTY
    for at, score in enumerate(scores):
        made = made.extend(score, at)
    return made


def values(ledger, now):
    return [ledger.value("stranger", name, at=now) for name in NAMES]


@pytest.mark.parametrize(("model", "parameters"), MODELS)
@pytest.mark.parametrize("whole", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_it_is_as_if_older_ratings_had_never_been_given(model, parameters, whole, monkeypatch):
    monkeypatch.setattr(LedgerView, "sees_everything", whole)
    ratings = random_ratings(1, count=150)
    ledger = ledger_of(model, [], horizon=8 * HOUR, **parameters)
    for count, (rater, subject, score, now) in enumerate(ratings, 1):
        ledger.report(rater, subject, score, at=now)
        answers = values(ledger, now)  # also between checks, so that its caches must follow
        if count % 50 == 0:
            kept = [row for row in ratings[:count] if row[3] >= now - 8 * HOUR]
            assert answers == approx(values(ledger_of(model, kept, **parameters), now), abs=1e-9)
    assert answers != approx(values(ledger_of(model, ratings, **parameters), now), abs=0.01)


@pytest.mark.parametrize("hours", [200, 280, 295])
@pytest.mark.parametrize(
    ("model", "reformed", "value"), [("runtrust", True, 1), ("fctrust", False, 0)]
)
def test_nothing_leaks_in_from_before_a_turn_in_a_long_history(model, reformed, value, hours):
    ratings = [("a", "shop", float((n >= 100) == reformed), n * HOUR) for n in range(400)]
    ledger = ledger_of(model, ratings, horizon=hours * HOUR)
    assert ledger.value("me", "shop", at=399 * HOUR) == approx(value)


def test_a_cheats_lapsed_record_does_not_get_it_past_theta():
    ratings = [(f"r{n}", "shop", 0, n * HOUR) for n in range(50)] + [("new", "shop", 1, 30 * DAY)]
    trust = ledger_of("runtrust", ratings, horizon=DAY).trust("me", "shop", at=30 * DAY)
    assert trust.value == 0.1
    assert "within the horizon" in trust.explanation["summary"]


def test_fctrust_praise_lapses():
    ledger = ledger_of("fctrust", [("a", "shop", 1, DAY)], horizon=DAY)
    assert [ledger.value("me", "shop", at=day * DAY) for day in (2, 3, 2)] == [0.5, 0, 0.5]


@given(now=st.floats(0, 1e10), horizon=st.floats(1, 1e9))
def test_a_horizon_is_at_most_one_step_longer_than_asked(now, horizon):
    assert -1e-5 <= now - horizon - earliest(now, horizon) <= horizon / 64 + 1e-5


@given(
    scores=st.lists(st.sampled_from([0, 0.6, 1]), min_size=1, max_size=60), start=st.integers(0, 61)
)
def test_cutting_a_merged_history_keeps_the_right_number_of_ratings(scores, start):
    cut = since(history(scores), start)
    assert cut.ratings == len(scores[start:])
    chain = cut.chain
    assert chain.folded_good + sum(run.length for run in chain.runs if run.good) == cut.good
    assert all(run.start >= start for run in chain.runs)
    if not history(scores).chain.folded_runs:
        assert cut.good == history(scores[start:]).good
