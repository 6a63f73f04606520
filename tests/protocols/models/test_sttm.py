from math import exp, sqrt
from statistics import fmean, pstdev

from pytest import approx

from tests.protocols.models.helpers import ledger_of
from trustnode import Ledger


def commuter():
    ledger = Ledger("sttm")
    for place, stay, near in (("home", 600, 300), ("work", 400, 100)):
        ledger.record_stay("me", place, stay)
        ledger.record_encounter("me", "phone", place, near)
    return ledger


def test_worked_value():
    assert commuter().value("me", "phone") == approx(0.4)


def test_presence_is_the_viewers_own():
    assert commuter().value("me", "never met") == 0
    assert commuter().value("someone else", "phone") == 0.5


def test_a_rating_replaces_social_trust():
    ledger = commuter()
    ledger.report("me", "phone", 0.9)
    assert ledger.value("me", "phone") == approx(0.9)


def test_a_slow_transfer_is_a_risk():
    ledger = Ledger("sttm")
    ledger.report("me", "phone", 1, rate=350_000)
    assert ledger.value("me", "phone") == approx(1 - exp(-3.5))


def test_dealings_decay_over_the_time_since_the_first():
    ledger = ledger_of("sttm", [("me", "s", 1, 0), ("me", "s", 0, 50)])
    assert ledger.value("me", "s", at=100) == approx(0.5 / (0.5 + sqrt(0.5)))


def test_recommenders_are_pooled_by_cosine():
    # scaled vectors: the stranger (1/4, 0, 0), `once` the same, `often` (1, 1, 0)
    ratings = [("once", "s", 1, 0), *[("often", "s", i > 0, 10 * i) for i in range(4)]]
    assert ledger_of("sttm", ratings).value("me", "s") == approx((1 + 3 / sqrt(2)) / 5)


def test_a_rater_of_another_familiarity_is_left_out():
    ratings = [("regular", "s", 1, 1000 * i) for i in range(10)] + [("burst", "s", 0, 5)] * 2
    trust = ledger_of("sttm", ratings).trust("me", "s")
    assert [item["rater"] for item in trust.explanation["left_out"]] == ["burst"]
    assert trust.value > 0.99


def test_the_place_of_a_rating_is_part_of_familiarity():
    ledger = Ledger("sttm")
    ledger.record_stay("local", "home", 10)
    ledger.report("local", "s", 1, place="home")
    assert ledger.value("me", "s") == approx(1 / sqrt(2))


def test_the_steadier_part_weighs_more():
    ratings = [
        (r, "s", x, 0) for r, xs in {"me": (1, 0.8), "a": (1, 1), "b": (1, 0)}.items() for x in xs
    ]
    direct, heard = (pstdev(xs) / fmean(xs) for xs in ((1, 0.8), (1, 0.5)))
    expected = (heard * 0.9 + direct * 0.75) / (direct + heard)
    assert ledger_of("sttm", ratings).value("me", "s", at=0) == approx(expected)


def test_two_steady_parts_weigh_the_same():
    assert ledger_of("sttm", [("me", "s", 0.2, 0), ("a", "s", 1, 0)]).value("me", "s") == approx(
        0.6
    )
