"""RunTrust §4.3: the speed limit on a subject's own chain."""

import pytest
from pytest import approx

from tests.protocols.models.helpers import ledger_of

FLOOD = [(f"sybil {n}", "shop", 1, n / 200) for n in range(200)]
STEADY = [(f"buyer {n}", "shop", 1, 60 * n) for n in range(20)]
ONE_FAST_RATER = [("hasty", "shop", 1, 0)] * 500


def ask(ratings, **parameters):
    return ledger_of("runtrust", ratings, **parameters).trust("me", "shop")


def test_by_default_a_flood_of_identities_is_believed():
    assert ask(FLOOD).value == ask(FLOOD, speed_guard="raters").value == 1


@pytest.mark.parametrize("guard", ["subject", "both"])
@pytest.mark.parametrize("gamma", [0.1, 1])
def test_the_guard_disqualifies_a_flooded_subject_and_says_why(guard, gamma):
    trust = ask(FLOOD, speed_guard=guard, gamma=gamma)
    assert (trust.value, trust.explanation["terms"]["speed"]) == approx((0.1, 200 * 0.03))
    assert "disqualified" in trust.explanation["summary"]


@pytest.mark.parametrize("guard", ["raters", "subject", "both"])
def test_a_steady_subject_passes(guard):
    assert ask(STEADY, speed_guard=guard).value == 1


@pytest.mark.parametrize(("guard", "dropped"), [("raters", 1), ("subject", 0), ("both", 1)])
def test_only_the_raters_guard_drops_a_fast_rater(guard, dropped):
    left_out = ask(STEADY + ONE_FAST_RATER, speed_guard=guard).explanation["left_out"]
    assert sum("too fast" in one["reason"] for one in left_out) == dropped


def test_with_both_one_fast_rater_cannot_disqualify_a_subject():
    ratings = STEADY + ONE_FAST_RATER * 10
    assert ask(ratings, speed_guard="subject").value == 0.1
    assert ask(ratings, speed_guard="both").value == 1
