from random import Random

import pytest

from protocols.limits import DAY
from protocols.models.vantage import constants
from tests.protocols.models.helpers import ledger_of, random_ratings
from trustnode.lab.backtest import backtest
from trustnode.lab.market import Market
from trustnode.lab.market.scenario import SCENARIOS
from trustnode.ratings_file import ReadOptions, read_ratings

NOW = 100_000.0
KNOWN = [f"seeder{k}" for k in range(3)]
PEERS = [f"p{k}" for k in range(12)]


def ledger(*groups, **parameters):
    """Holds the groups' (rater, subject, score) ratings, a second apart."""
    ratings = [one for group in groups for one in group]
    return ledger_of("vantage", [(*one, k) for k, one in enumerate(ratings)], **parameters)


def say(raters, subjects, score):
    return [(rater, subject, score) for rater in raters for subject in subjects]


def swarm(size, name="sybil"):
    return [f"{name}{k}" for k in range(size)]


def ask(book, subject="s", viewer="me"):
    return book.trust(viewer, subject, at=NOW)


SHARED = say(["a", "b", "c", "me"], KNOWN, 1)  # a, b and c agree with the viewer


def test_with_equal_times_and_crowds_the_order_of_arrival_changes_nothing():
    random = Random(0)
    ratings = [
        (rater, subject, float(random.random() < 0.8), random.randrange(3))
        for rater in ["me", *swarm(150)]
        for subject in random.sample(PEERS, 8)
    ]
    forward, backward = ledger_of("vantage", ratings), ledger_of("vantage", ratings[::-1])
    assert forward.rank("me", PEERS, at=5) == backward.rank("me", PEERS, at=5)


@pytest.mark.parametrize("budget", [{"friends": 3, "anchors": 4}, {"friends": 0, "anchors": 0}])
def test_a_stale_cache_changes_neither_the_answer_nor_the_budget(budget):
    ratings = random_ratings(5, peers=20, count=160)
    asked = ledger_of("vantage", [], **budget)
    for k, (rater, subject, score, at) in enumerate(ratings):
        asked.report(rater, subject, score, at=at)
        answer = asked.trust("p0", "p1", at=at)
        if k % 10 == 0:
            assert answer == ledger_of("vantage", ratings[: k + 1], **budget).trust(
                "p0", "p1", at=at
            )


@pytest.mark.parametrize("truth", [0, 1])
@pytest.mark.parametrize(  # 5,000 are more than one rater's index and own histories hold
    "sizes", [(100, 1000), pytest.param((100, 5000), marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("kind", ["strangers", "copycats", "vouched"])
def test_a_swarm_gains_nothing_by_growing(kind, sizes, truth):
    def value(size):
        names = swarm(size)
        entry = {
            "strangers": [],
            "copycats": say(names, KNOWN, 1),
            "vouched": [("me", "spy", 1), *say(["spy"], names, 1)],
        }[kind]
        honest = swarm(6, "friend")
        friends = say(["me"], honest, 1) + say(honest, ["s"], truth)
        return ask(ledger(SHARED, friends, entry, say(names, ["s"], 1 - truth))).value

    small, large = map(value, sizes)
    assert abs(small - large) < 0.02
    assert (large > 0.5) == truth


@pytest.mark.parametrize("truth", [0, 1])
def test_own_experience_outweighs_a_swarm(truth):
    book = ledger([("me", "s", truth)] * 5, say(swarm(200), ["s"], 1 - truth))
    assert abs(ask(book).value - truth) < 0.25
    assert "Your own experience" in ask(book).explanation["summary"]


@pytest.mark.parametrize("truth", [0, 1])
def test_a_pinned_rater_outweighs_a_swarm(truth):
    book = ledger([("a", "s", truth)] * 2, say(swarm(200), ["s"], 1 - truth))
    assert (ask(book).value > 0.5) != truth
    book.pin("me", "a")
    assert (ask(book).value > 0.5) == truth
    assert ask(book).explanation["counted"][0]["reason"] == "you pinned it"


def test_a_swarm_that_alternates_cannot_blur_what_tied_raters_say():
    noise = [(name, "s", k % 2) for k, name in enumerate(swarm(100))]
    assert ask(ledger(SHARED, say("abc", ["s"], 0), noise)).value < 0.4


def test_repeating_a_rating_buys_a_bounded_weight():
    book = ledger(say(swarm(20, "honest"), ["s"], 0), [("loud", "s", 1)] * 500)
    weights = {one["rater"]: one["weight"] for one in ask(book).explanation["counted"]}
    assert weights["loud"] < 4 * weights["honest0"]


def test_serving_well_does_not_make_a_liar_credible():
    lies = [("me", "spy", 1), *say(["me"], ["x", "y"], 0), *say(["spy"], ["x", "y", "s"], 1)]
    trust = ask(ledger(SHARED, lies))
    assert trust.value <= ask(ledger(SHARED, lies), "unknown").value
    assert [one["rater"] for one in trust.explanation["left_out"]] == ["spy"]
    assert "discredited" in trust.explanation["left_out"][0]["reason"]


def test_new_names_are_worth_what_new_names_have_proved_to_be():
    def newcomer(score):
        return ask(ledger(SHARED, say(["me"], swarm(6, "new"), score)), "unknown").value

    assert newcomer(0) < 0.3
    assert newcomer(1) > 0.9


def test_a_subject_can_lower_its_value_by_rating_the_viewer_but_never_raise_it():
    silent, flattering, hostile = (
        ask(ledger(SHARED, said)).value for said in ([], [("s", "me", 1)], [("s", "me", 0)])
    )
    assert hostile < silent == flattering


def test_a_little_shared_history_exposes_a_poisoner():
    trust = ask(ledger(SHARED, say("ab", ["s"], 0), say(swarm(50), ["s"], 1)))
    terms, counted = trust.explanation["terms"], trust.explanation["counted"]
    assert terms["tied_evidence"] == pytest.approx(2)
    assert terms["tied_value"] < 0.2
    assert terms["tied_last_bad"] == len(SHARED) + 1
    assert {one["rater"] for one in counted if one["tied"]} == {"a", "b"}
    assert len(counted) == 52


def test_slanderers_add_no_tied_evidence():
    slander = say(swarm(50), ["s"], 0) + say(swarm(50, "loud"), [*KNOWN, "s"], 0)
    trust = ask(ledger(SHARED, say("ab", ["s"], 1), slander))
    terms = trust.explanation["terms"]
    assert (terms["tied_evidence"], terms["tied_last_bad"]) == (pytest.approx(2), None)
    assert terms["tied_value"] > 0.95
    assert trust.value > 0.5
    assert ask(ledger(slander)).explanation["terms"]["tied_evidence"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bad", "colluders", "sybils", "sleepers", "fronts"])
def test_most_downloads_are_good_in_a_market_that_is_half_attackers(name):
    scenario = SCENARIOS[name].changed({"peers": 50})
    ours, naive = (Market(scenario, m).run().metrics["success"] for m in ("vantage", "beta"))
    assert ours >= 0.84
    assert naive > 0.9 if name == "bad" else naive < 0.6  # so the lies do work at this size


@pytest.mark.slow
def test_it_beats_beta_on_real_ratings(bitcoin_otc):
    rows = read_ratings(bitcoin_otc, ReadOptions()).rows[:6000]
    vantage, beta = backtest(rows, ["vantage", "beta"], jobs=1)
    assert vantage["auc"] > beta["auc"] + 0.1
    assert vantage["brier"] < beta["brier"] / 2


@pytest.mark.parametrize("now", [100, 1e9])
def test_more_good_ratings_rank_higher_and_silence_does_not_clear_a_cheat(now):
    counts = {"many": 20, "few": 3, "one": 1}
    praise = [say(swarm(count), [name], 1) for name, count in counts.items()]
    book = ledger(say(swarm(3), ["cheat"], 0), *praise[::-1])
    ranked = book.rank("me", ["cheat", "unknown", "one", "few", "many"], at=now)
    assert [trust.subject for trust in ranked] == ["many", "few", "one", "unknown", "cheat"]
    assert ranked[-1].value < ranked[-2].value - 0.09


def test_praise_from_raters_caught_lying_is_a_warning():
    deceptions = say(swarm(20), ["x", "y"], 1) + say(["me"], ["x", "y"], 0)
    book = ledger(deceptions, say(swarm(20), ["s"], 1), say(swarm(9, "fresh"), ["t"], 1))
    assert ask(book).value < ask(book, "t").value == ask(book, "unknown").value
    assert "crowd has been wrong" in ask(book).explanation["summary"]


@pytest.mark.parametrize("who", ["me", "friend"])
def test_one_surprise_costs_no_faith_in_the_crowd(who):
    book = ledger(say(swarm(40), ["traitor", "s"], 1), [(who, "traitor", 0)])
    book.pin("me", "friend")
    explanation = ask(book).explanation
    assert (explanation["terms"]["faith_in_crowd"], explanation["left_out"]) == (1, [])


def test_flattering_the_viewer_buys_no_tie():
    trust = ask(ledger(SHARED, [("flatterer", "me", 1), ("flatterer", "s", 0)]))
    assert [one["tied"] for one in trust.explanation["counted"]] == [False]


def test_ten_good_ratings_in_ten_minutes_still_count_a_day_later():
    book = ledger_of("vantage", [(name, "s", 1, 60 * k) for k, name in enumerate(swarm(10))])
    assert book.value("me", "s", at=DAY) > book.value("me", "typo", at=DAY) + 0.05


def test_one_cheat_after_twelve_good_dealings_spoils_nothing_else():
    good = say(["me"], swarm(12, "seller"), 1) + say("ab", ["seller0"], 1)
    book = ledger(good, [("me", "cheat", 0)])
    cheat, unknown, seller = (ask(book, name).value for name in ("cheat", "typo", "seller0"))
    assert cheat < 0.35
    assert 0.85 < unknown < seller - 0.05


def test_it_has_at_most_twenty_constants():
    assert len([name for name in vars(constants) if name.isupper() and name != "DAY"]) <= 20
