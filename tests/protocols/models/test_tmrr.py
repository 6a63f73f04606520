from functools import reduce

import pytest
from pytest import approx

from protocols.models.tmrr import LogicOpinion, consensus, discount, opinion
from tests.protocols.models.helpers import ledger_of
from trustnode import InvalidInput, Ledger

EIGHT_OF_TEN = [("me", "shop", score, 0) for score in [1] * 8 + [0] * 2]
ADVICE = [("me", "friend", 1, 0)] * 6 + [("friend", "shop", 1, 0)] * 2 + [("other", "shop", 0, 0)]


def test_worked_value():
    trust = ledger_of("tmrr", EIGHT_OF_TEN).trust("me", "shop", at=0)
    terms = trust.explanation["terms"]
    assert (terms["belief"], terms["T"], trust.value) == approx(
        (0.666667, 0.366667, 0.666667), 1e-5
    )


def test_no_history_is_half_belief_and_half_uncertainty():
    trust = Ledger("tmrr").trust("me", "shop")
    assert (trust.value, trust.explanation["terms"]["uncertainty"]) == approx((0.5, 0.5))


def test_discounting_is_josangs():
    (b1, d1, u1), (b2, d2, u2) = opinion(3, 1), opinion(2, 5)
    assert discount(b1, LogicOpinion(b2, d2, u2)) == approx((b1 * b2, b1 * d2, d1 + u1 + b1 * u2))


def test_consensus_of_many_is_eq_6_repeated():
    def eq_6(a, b):
        k = a[2] + b[2] - a[2] * b[2]
        return (a[0] * b[2] + b[0] * a[2]) / k, (a[1] * b[2] + b[1] * a[2]) / k, a[2] * b[2] / k

    opinions = [opinion(3, 1), discount(0.4, opinion(0, 7)), opinion(0.2, 0)]
    assert consensus(opinions) == approx(reduce(eq_6, opinions))


def test_recommendations_are_discounted_by_belief_in_the_adviser():
    # friend: 3/4 of (1/2, 0, 1/2) is evidence r = 1.2; other: 1/2 of (0, 1/3, 2/3) is s = 0.4
    trust = ledger_of("tmrr", ADVICE, advice="belief").trust("me", "shop", at=0)
    assert trust.explanation["terms"]["recommended"] == approx(1.2 / 3.6)
    assert trust.value == approx(0.7 * (0.8 * 0.5 + 0.2 / 3) - 0.3 * 0.5 + 0.3)


def test_what_advisers_are_uncertain_of_is_filled_with_direct_trust():
    trust = ledger_of("tmrr", ADVICE + EIGHT_OF_TEN).trust("me", "shop", at=0)
    assert trust.explanation["terms"]["recommended"] == approx(1.2 / 3.6 + 2 / 3.6 * 8 / 12)


@pytest.mark.parametrize("combine", ["consensus", "mean"])
@pytest.mark.parametrize("own", [[], EIGHT_OF_TEN, [("me", "shop", 0, 0), ("me", "shop", 1, 0)]])
@pytest.mark.parametrize("strangers", [1, 2, 5, 50])
@pytest.mark.parametrize("now", [0, 1e9])
def test_strangers_praise_raises_a_subject_and_their_blame_lowers_it(combine, own, strangers, now):
    def value(*scores):
        said = [(f"r{n}", "shop", score, 0) for n in range(strangers) for score in scores]
        return ledger_of("tmrr", own + said, combine=combine).value("me", "shop", at=now)

    assert value(0) < value() < value(1) < value(1, 1)


def test_eq_9_weighs_an_adviser_by_its_trust_value():
    ratings = ADVICE + [(f"r{n}", "other", 0, 0) for n in range(9)]
    ledger = ledger_of("tmrr", ratings, combine="mean", advice="belief")
    # "other" is a stranger whom nine raters blame: T = 0.7·(0.8·0.5 + 0.2·0) − 0.3·0.5
    weights = {"friend": 0.75, "other": 0.13 + 0.3}
    trust = ledger.trust("me", "shop", at=0)
    assert {one["rater"]: one["weight"] for one in trust.explanation["counted"]} == approx(weights)
    assert {name: ledger.value("me", name, at=0) for name in weights} == approx(weights)
    assert trust.explanation["terms"]["recommended"] == approx(0.75 * 0.5 / 1.18)


def test_advisers_past_the_bound_count_by_belief():
    ratings = [("old", "shop", 1, 0), ("new", "shop", 1, 1), ("r", "old", 0, 0), ("r", "new", 0, 0)]
    trust = ledger_of("tmrr", ratings, combine="mean", advisers=1).trust("me", "shop", at=1)
    weights = {one["rater"]: one["weight"] for one in trust.explanation["counted"]}
    assert weights["new"] < weights["old"] == 0.5


def test_an_adviser_who_only_cheated_you_is_left_out():
    trust = ledger_of("tmrr", [("me", "x", 0, 0), ("x", "shop", 1, 0)]).trust("me", "shop", at=0)
    assert trust.value == approx(0.5)
    assert [item["rater"] for item in trust.explanation["left_out"]] == ["x"]


@pytest.mark.parametrize(("now", "weight"), [(99, 1), (250, 0.8**2), (1e9, 0.8**10)])
def test_evidence_ages_by_whole_intervals_up_to_the_idle_limit(now, weight):
    value = ledger_of("tmrr", EIGHT_OF_TEN, interval=100).value("me", "shop", at=now)
    assert value == approx(8 * weight / (10 * weight + 2))


def test_the_weights_cannot_both_be_zero():
    with pytest.raises(InvalidInput, match="both"):
        Ledger("tmrr", alpha=0, gamma=0)
