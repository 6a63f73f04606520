import pytest
from pytest import approx

from tests.protocols.models.helpers import HOUR, ledger_of


def series(**scores):
    """Each rater's scores of `s`, one a frame."""
    return [(r, "s", x, i * HOUR) for r, xs in scores.items() for i, x in enumerate(xs)]


def ask(ratings, **parameters):
    return ledger_of("codytrust", ratings, **parameters).trust("viewer", "s")


def left_out(trust):
    return {item["rater"]: item["reason"] for item in trust.explanation["left_out"]}


@pytest.mark.parametrize(("n", "value"), [(1, 0.545), (2, 0.58595), (3, 0.410165), (4, 0.463173)])
def test_worked_values(n, value):
    assert ask(series(a=[1, 1, 0, 1][:n])).value == approx(value, abs=1e-6)


def test_idle_frames_change_nothing():
    ratings = [("a", "s", x, at) for x, at in ((1, 0), (1, 1), (0, 1e6), (1, 1e11))]
    assert ask(ratings, frame=0.001).value == approx(0.463173, abs=1e-6)


def test_merged_history_keeps_its_number_of_frames():
    assert ask(series(a=[1] * 40)).value == approx(1 - 0.5 * 0.91**40)


def test_abuse_slows_the_base_rate_without_compounding():
    rho = 0.09 * 1 / (1 + 0.5)
    assert ask(series(a=[0, 1, 1]), c=1).value == approx(1 - 0.65 * (1 - rho) ** 2)


def test_raters_who_all_agree_are_all_kept():
    scores = [1, 0, 1, 1, 0.5]
    trust = ask(series(a=scores, b=scores, c=scores))
    assert not left_out(trust)
    assert trust.value == approx(ask(series(a=scores)).value)


def test_a_liar_is_dropped_by_distance_and_then_by_correlation():
    truth = [1, 0, 1, 1, 0, 1]
    trust = ask(series(a=truth, b=truth, liar=[1 - x for x in truth]))
    assert list(left_out(trust)) == ["liar"]
    assert trust.value == approx(ask(series(a=truth)).value)


def test_correlation_drops_a_rater_that_stays_near_the_median():
    truth = [0.92, 0.88, 0.92, 0.88]
    trust = ask(series(a=truth, b=truth, contrary=[0.88, 0.92, 0.88, 0.92]))
    assert "2 of its 4 time frames" in left_out(trust)["contrary"]


def test_credibility_weighs_the_kept_scores():
    # Both halves are as far from the median, so all are kept. a and b agree (Cu = 1); each
    # disagrees with c and d (1/2); c and d disagree on other subjects (1/2).
    ratings = [*series(a=[1], b=[1], c=[0], d=[0]), ("c", "x", 1, 0), ("d", "x", 0, 0)]
    quality = (2 / 3 + 2 / 3 + 1 / 2.5 + 1 / 2.5) / 4
    assert ask(ratings, lam=1).value == approx(0.5 + 0.09 * (quality - 0.5))


@pytest.mark.parametrize(("group", "expected"), [("normalised", 0.6), ("printed", 1.2 / 4)])
def test_group_trust(group, expected):
    # The group is s, a, b and c. Only b has rated an outsider; its links s, a and c have two of
    # three possible links among them, and it was rated 1 and 0.2 inside the group.
    ratings = series(a=[1], b=[1], c=[1])
    ratings += [("a", "b", 1, 0), ("c", "b", 0.2, 0), ("b", "outsider", 1, 0)]
    expected *= 2 / 3 if group == "printed" else 1
    trust = ask(ratings, group=group)
    assert trust.explanation["terms"]["group"] == approx(expected)
    assert trust.value == approx(0.8 * 0.545 + 0.2 * expected)


def test_a_closed_clique_gets_no_group_trust():
    trust = ask([*series(a=[1], b=[1]), ("a", "b", 1, 0), ("b", "a", 1, 0)])
    assert (trust.explanation["terms"]["group"], trust.value) == (None, approx(0.545))


@pytest.mark.parametrize(("scores", "verdict"), [([], "no"), ([1, 1], "no"), ([1, 0], "yes")])
def test_malicious_peers_are_named(scores, verdict):
    explanation = ask(series(a=scores)).explanation
    assert explanation["terms"]["malicious"] == verdict
    assert ("malicious" in explanation["summary"]) == (verdict == "yes")


@pytest.mark.parametrize(("quality", "value"), [(1, 0.58595), (0, 0.245)])
def test_as_printed_a_lone_rater_is_discarded_and_the_initial_quality_stands_in(quality, value):
    trust = ask(series(a=[0.7, 0.7]), lone="discarded", initial_quality=quality)
    assert (trust.value, trust.evidence) == approx((value, 0))
    assert left_out(trust) == {"a": "was the only rater in 2 of its 2 time frames"}


def test_a_discarded_frame_repeats_the_last_quality():
    trust = ask(series(a=[0, 1], b=[0]), lone="discarded")
    assert trust.value == approx(ask(series(a=[0, 0])).value)


@pytest.mark.parametrize(("scores", "share"), [([], None), ([1] * 4, 0), ([1, 0.8, 0.9, 1], 0.5)])
def test_it_says_how_many_scores_the_correlation_judged(scores, share):
    assert ask(series(a=scores, b=scores)).explanation["terms"]["correlated"] == share
