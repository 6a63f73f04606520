"""RunTrust's stated period and FCTrust's time window."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from protocols.limits import DAY
from protocols.models.horizon import earliest, since
from protocols.records.history import EMPTY
from tests.protocols.models.helpers import HOUR, ledger_of, random_ratings
from trustnode import ledger as ledger_module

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
@pytest.mark.parametrize("whole", [True, False])
def test_it_is_as_if_older_ratings_had_never_been_given(model, parameters, whole, monkeypatch):
    monkeypatch.setattr(ledger_module.BookView, "sees_everything", whole)
    ratings = random_ratings(1, count=150)
    ledger = ledger_of(model, [], horizon=8 * HOUR, **parameters)
    for count, (rater, subject, score, now) in enumerate(ratings, 1):
        ledger.report(rater, subject, score, at=now)
        answers = values(ledger, now)  # also between checks, so that its caches must follow
        if count % 50 == 0:
            kept = [row for row in ratings[:count] if row[3] >= now - 8 * HOUR]
            assert answers == approx(values(ledger_of(model, kept, **parameters), now), abs=1e-9)
    assert answers != approx(values(ledger_of(model, ratings, **parameters), now), abs=0.01)


def test_runtrust_forgives_what_came_before_the_period_and_theta_still_counts_it():
    ratings = [("a", "shop", day > 10, day * DAY) for day in range(15)]
    ledger = ledger_of(
        "runtrust", [(a, b, float(s), at) for a, b, s, at in ratings], horizon=3 * DAY
    )
    assert ledger.value("me", "shop", at=14 * DAY) == 1
    later = ledger.trust("me", "shop", at=30 * DAY)
    assert later.value == 0.1
    assert "within the horizon" in later.explanation["summary"]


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
    if len(scores) <= 16:
        assert cut.good == history(scores[start:]).good
