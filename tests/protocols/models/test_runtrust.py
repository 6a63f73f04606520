import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from protocols.models.runtrust import RunTrust
from protocols.records.ratings import Rating
from tests.protocols.models.helpers import ledger_of
from tests.protocols.records.test_chain import stepwise


def rows(rater, signs, start=0, step=10, subject="s"):
    return [(rater, subject, sign == "+", start + k * step) for k, sign in enumerate(signs)]


def chain(signs):
    return stepwise((sign == "+", 10 * k) for k, sign in enumerate(signs))


def ask(ratings, viewer="me", **parameters):
    return ledger_of("runtrust", ratings, **parameters).trust(viewer, "s")


def left_out(trust):
    return {item["rater"]: item["reason"] for item in trust.explanation["left_out"]}


@pytest.mark.parametrize("viewer", ["me", "stranger"])
@pytest.mark.parametrize(
    ("signs", "reversals", "absolute", "relative"),
    [
        ("+" * 20, 0, 0.6, 1),
        ("+" * 50 + "-" * 10, 1, 0.4, 0.266667),
        ("+" * 50 + "-" * 10 + "+" * 50, 2, 0.713333, 0.237778),
        ("++++-+-+----", 5, -0.041667, 0),
    ],
)
def test_worked_values(viewer, signs, reversals, absolute, relative):
    trust = ask(rows("me", signs), viewer)
    terms = trust.explanation["terms"]
    assert terms["reversals"] == reversals
    assert terms["absolute_income"] == approx(absolute, abs=1e-6)
    assert terms["direct" if viewer == "me" else "indirect"] == approx(relative, abs=1e-6)
    assert trust.value == approx(max(relative, 0.1), abs=1e-6)


def test_one_slip_in_a_long_good_record_costs_over_two_thirds():
    assert ask(rows("me", "+" * 500 + "-" + "+" * 500)).value == approx(0.299378, abs=1e-6)


@given(st.lists(st.tuples(st.integers(1, 30), st.integers(1, 5)), min_size=1, max_size=8))
def test_income_is_eq_3_on_the_raw_counts(periods):
    n = len(periods)
    incomes = [0.8 ** (n - k) * (0.03 * a - 0.07 * b) for k, (a, b) in enumerate(periods, 1)]
    built = chain("".join("+" * good + "-" * bad for good, bad in periods))
    assert RunTrust().absolute_income(built) == approx(sum(incomes) / (2 * n))


def test_folding_changes_nothing_when_nothing_is_discounted():
    long = chain("+++++-" * 30)
    assert RunTrust(rho=1).relative_income(long) == approx((4.5 - 2.1) / 60 / 4.5)


@pytest.mark.parametrize(("penalty", "divisor"), [("square", 9), ("exponential", 8)])
def test_the_harsher_penalties(penalty, divisor):
    slipped = chain("+" * 50 + "-" * 10 + "+" * 50)
    assert RunTrust(penalty=penalty).absolute_income(slipped) == approx(2.14 / divisor)


@pytest.mark.parametrize("mu", [0, 0.3, 1])
def test_mu_weighs_the_own_chain_against_the_others(mu):
    ratings = rows("me", "+" * 20) + rows("other", "+" * 50 + "-" * 10)
    assert ask(ratings, mu=mu).value == approx(mu + (1 - mu) * 0.266667, abs=1e-6)


def test_a_chain_with_no_counterpart_is_used_alone():
    assert ask(rows("me", "+" * 20), mu=0).value == ask(rows("other", "+" * 20), mu=1).value == 1


def test_the_others_chains_are_merged_and_not_averaged():
    ratings = rows("early", "+" * 50) + rows("late", "-" * 10, start=1000)
    assert ask(ratings).value == approx(0.266667, abs=1e-6)


@pytest.mark.parametrize(("count", "value"), [(0, 0.1), (10, 0.1), (11, 1)])
def test_a_newcomer_keeps_sigma_until_it_has_more_than_theta_ratings(count, value):
    trust = ask([(f"r{k}", "s", 1, k) for k in range(count)])
    assert (trust.value, trust.raters) == (value, count)


def test_speed_is_the_mean_over_periods_of_at_least_a_second():
    # 0.13 over the 30 seconds until the next period, then 0.03 in no time at all
    assert RunTrust().speed(chain("++-+"), end=30) == approx((0.13 / 30 + 0.03) / 2)


def test_a_burst_is_left_out_but_never_the_viewers_own():
    ratings = rows("steady", "+" * 20) + rows("burst", "-" * 20, step=0)
    trust = ask(ratings)
    assert (trust.value, trust.raters) == (1, 2)
    assert "too fast" in left_out(trust)["burst"]
    assert ask(ratings, "burst").value == 0.5


def test_with_every_chain_dropped_the_value_is_sigma():
    trust = ask(rows("burst", "+" * 100, step=0))
    assert (trust.value, trust.evidence) == (0.1, 0)
    assert "dropped every chain" in trust.explanation["summary"]


@pytest.mark.parametrize(("honest", "dropped"), [(18, 0), (19, 2)])
def test_the_filter_drops_half_of_gamma_from_each_end(honest, dropped):
    ratings = [row for k in range(honest) for row in rows(f"r{k}", "+" * (k + 1))]
    trust = ask(ratings + rows("slanderer", "-----", start=500))
    assert len(left_out(trust)) == dropped
    assert (trust.value == 1) == bool(dropped)
    if dropped:
        assert "lowest" in left_out(trust)["slanderer"]
        assert "highest" in left_out(trust)["r18"]


@pytest.mark.parametrize(("raters", "kept"), [(1, 1), (2, 2), (5, 1), (6, 2)])
def test_the_filter_always_leaves_the_middle(raters, kept):
    trust = ask([row for k in range(raters) for row in rows(f"r{k}", "+" * 11)], gamma=1)
    assert (trust.value, raters - len(left_out(trust))) == (1, kept)


@pytest.mark.parametrize(
    ("signs", "gamma"),
    [
        ("", 0.1),
        ("+" * 10, 0.1),
        ("+" * 5 + "-" * 5, 0.1 * (1 + 0.2 / 0.3)),
        ("-" * 10, 0.1 * (1 + 0.07 / 0.03)),
        ("-" * 20, 1),
        ("-" * 20 + "+" * 10, 0.1),
    ],
)
def test_gamma_follows_the_viewers_recent_dealings(signs, gamma):
    dealings = [Rating(f"s{k}", "default", sign == "+", k) for k, sign in enumerate(signs)]
    assert RunTrust().filter_share(dealings) == approx(gamma)


def test_a_viewer_that_was_cheated_filters_harder():
    ratings = [(f"r{k}", "s", k < 9, k) for k in range(12)] + rows("me", "-" * 20, subject="x")
    assert (ask(ratings, "stranger").value, ask(ratings).value) == approx((1 / 9, 1))
