from math import sqrt

import pytest
from pytest import approx

from tests.protocols.models.helpers import HOUR, ledger_of, random_ratings

THREE = [("a", "s", 1, 0), ("a", "s", 0.6, 1), ("b", "s", 0.2, 2)]
FRIEND_AND_LIAR = [
    *[(rater, "x", score, 0) for rater, score in (("me", 1), ("friend", 1), ("liar", 0.2))],
    ("friend", "s", 1, 0),
    ("liar", "s", 0, 0),
]


@pytest.mark.parametrize(("name", "value"), [("none", 0.5), ("mean", 0.6), ("beta", 3 / 5)])
def test_the_simple_ones(name, value):
    ledger = ledger_of(name, THREE)
    assert (ledger.value("me", "s"), ledger.value("me", "unknown")) == approx((value, 0.5))


def test_mean_takes_scores_and_beta_takes_signs():
    ratings = [("a", "s", 0.5, 0)] * 2
    assert [ledger_of(name, ratings).value("me", "s") for name in ("mean", "beta")] == [0.5, 0.75]


@pytest.mark.parametrize("pinned", [(), ("p1", "p2")])
def test_eigentrust_is_the_stationary_distribution(pinned):
    np = pytest.importorskip("numpy")
    ratings = [*random_ratings(7, peers=40, count=500), ("p0", "sink", 1, 0)]
    names = sorted({name for row in ratings for name in row[:2]})
    net = np.zeros((len(names), len(names)))
    for rater, subject, score, _ in ratings:
        net[names.index(rater), names.index(subject)] += 1 if score >= 0.5 else -1
    start = np.array([float(not pinned or name in pinned) for name in names])
    start /= start.sum()
    local = np.array([row / row.sum() if row.any() else start for row in net.clip(0)])
    expected = np.linalg.solve(np.eye(len(names)) - 0.85 * local.T, 0.15 * start)
    ledger = ledger_of("eigentrust", ratings)
    for name in pinned:
        ledger.pin("me", name)
    found = [ledger.trust("me", name).explanation["terms"]["global_trust"] for name in names]
    assert found == approx(expected, abs=1e-10)


def test_peertrust_weighs_by_similarity():
    assert ledger_of("peertrust", FRIEND_AND_LIAR).value("me", "s") == approx(1 / 1.2)
    both = [*FRIEND_AND_LIAR, ("me", "y", 1, 0), ("liar", "y", 1, 0)]
    assert ledger_of("peertrust", both).value("me", "s") == approx(1 / (2 - sqrt(0.32)))


@pytest.mark.parametrize(("old", "new", "value"), [(1, 0, 0.5), (0, 1, 0.1)])
def test_peertrusts_short_window_shows_drops_only(old, new, value):
    ratings = [(f"r{i}", "s", old if i < 140 else new, i) for i in range(150)]
    assert ledger_of("peertrust", ratings).value("me", "s") == approx(value)


def test_dytrust_is_the_lower_of_short_and_long_term():
    def value(scores, **parameters):
        ratings = [("a", "s", score, i * HOUR) for i, score in enumerate(scores)]
        return ledger_of("dytrust", ratings, **parameters).value("me", "s")

    assert value([1, 1, 0]) == approx(0.410165)
    assert value([0, 0, 1], rho1=1) == approx(1 / 3)


def test_dytrust_weighs_by_credibility_and_own_dealings():
    heard = 0.75 / (0.75 + 0.5 - 0.25 * (1 - 0.1 / 0.8))
    ledger = ledger_of("dytrust", FRIEND_AND_LIAR)
    assert ledger.trust("me", "s").explanation["terms"]["long_term"] == approx(heard)
    for _ in range(5):
        ledger.report("me", "s", 0.3, at=0)
    assert ledger.trust("me", "s").explanation["terms"]["long_term"] == approx(0.3)


def test_decayed_weighs_by_rank_and_age_and_adds_the_viewers_luck():
    week = 7 * 24 * HOUR
    ledger = ledger_of("decayed", [("a", "s", 1, 0), ("b", "s", 0, 3 * week)])
    said = (0.9 / 2 + 2 * 0.93) / (0.9 / 2 + 1 + 2)
    assert ledger.value("me", "s", at=3 * week) == pytest.approx(said)
    ledger.report("me", "other", 0, at=3 * week)
    odds = said / (1 - said) * (0.62 / 0.38 / (0.93 / 0.07)) ** 0.8
    assert ledger.value("me", "s", at=3 * week) == pytest.approx(odds / (1 + odds))
