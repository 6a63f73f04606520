import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import pytest

from protocols.identity import Identity
from protocols.records.history import EMPTY
from protocols.records.statement import sign
from trustnode import Model, Verdict
from trustnode.lab.market import Market, MarketPeer
from trustnode.lab.market import attackers as a
from trustnode.lab.market.measures import MarketMeasures, statement_size
from trustnode.lab.market.scenario import SCENARIOS, Scenario

SMALL = {"peers": 20, "cycles": 6}
MANUAL = (Path(__file__).parents[3] / "docs/lab.md").read_text("utf-8")
FIGURES = MANUAL.partition("over the whole run |")[2].partition("###")[0]
DOCUMENTED = re.findall(r"^\| `(\w+)`", FIGURES, re.MULTILINE)


class Watched(Market):
    """Keeps every rating as (cycle, rater, subject, good, skew)."""

    def __init__(self, *attackers, model="none", **settings):
        exact = {"quality": 1, "bad_quality": 0, "newcomers": 0}
        super().__init__(Scenario("test", attackers, **(SMALL | exact | settings)), model)
        self.said = []
        self.result = self.run()
        self.good = {peer.name for peer in self.honest}
        self.gang = {peer.name for peer in self.attackers}

    def report(self, rater, subject, good, skew=0.0):
        self.said.append((self.cycle, rater, subject, good, skew))
        super().report(rater, subject, good, skew)

    def verdicts(self, raters, subjects, cycles=range(1000)):
        return {
            good
            for cycle, rater, subject, good, _ in self.said
            if rater in raters and subject in subjects and cycle in cycles
        }

    @property
    def extras(self):
        return {rater for _, rater, *_ in self.said} - self.good - self.gang


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_scenario_repeats_with_its_seed_and_gives_the_documented_figures(name):
    scenario = SCENARIOS[name].changed({"peers": 20, "cycles": 4, "newcomers": 0.3})
    first, again, other = (Market(scenario, "beta", seed).run() for seed in (0, 0, 1))
    assert first == again != other
    assert list(first.metrics) == DOCUMENTED
    assert first.metrics["all_knowing"] >= first.metrics["blind"] - 1e-9


def test_a_model_that_knows_everything_equals_the_all_knowing_chooser():
    @dataclass(frozen=True)
    class Oracle(Model):
        async def evaluate(self, view, subject):
            return Verdict(float(subject in {peer.name for peer in market.honest}))

    market = Market(Scenario("test", (a.Attack(),), quality=1, bad_quality=0, **SMALL), Oracle())
    metrics = market.run().metrics
    assert metrics["success"] == metrics["all_knowing"] > metrics["blind"] + 0.3
    assert metrics["false_alarms"] == metrics["misses"] == metrics["trust_error"] == 0


def test_no_trust_does_as_well_as_blind_choice_and_misses_every_cheat():
    metrics = Watched(a.Attack(), peers=60, cycles=20).result.metrics
    assert metrics["success"] == pytest.approx(metrics["blind"], abs=0.06)
    assert (metrics["false_alarms"], metrics["misses"], metrics["trust_error"]) == (0, 1, 0.5)


def test_newcomer_share_and_load_balance():
    measures = MarketMeasures(threshold=0.5)
    old, new = MarketPeer("old"), MarketPeer("new", newcomer=True)
    for chosen in (old, old, old, new):  # the newcomer wins 1 offer in 4; all together, 1 in 2
        measures.add_choice([old, new], chosen)
    measures.end_cycle()
    metrics = measures.result([3, 3, 0, 0], {}).metrics
    assert (metrics["newcomer_share"], metrics["load_balance"]) == (0.5, 0.5)


@pytest.mark.parametrize("ratings", [1, 40])
def test_bytes_stored_are_those_of_real_statements(ratings):
    history = EMPTY
    for k in range(ratings):
        history = history.extend(float(k % 3 > 0), 1e9 + k)
    statement = sign(Identity(bytes(32)), "main", "subject", "default", history, 2e9)
    assert statement_size("subject", history) == len(statement.raw)


@pytest.mark.parametrize(
    ("attack", "of_honest", "of_gang"),
    [(a.Attack(), True, False), (a.Liar(), False, True), (a.Colluder(), False, True)],
)
def test_cheats_serve_badly_and_rate_as_described(attack, of_honest, of_gang):
    m = Watched(attack)
    assert (m.verdicts(m.good, m.good), m.verdicts(m.good, m.gang)) == ({True}, {False})
    assert (m.verdicts(m.gang, m.good), m.verdicts(m.gang, m.gang)) == ({of_honest}, {of_gang})


@pytest.mark.parametrize(
    ("attack", "good", "bad"),
    [
        (a.Oscillator(good=2, bad=2, phase="together"), [0, 1, 4, 5], [2, 3]),
        (a.Traitor(), [0, 1, 2], [3, 4, 5]),
        (a.Sleeper(turn=0.5), [0, 1, 2], [3, 4, 5]),
    ],
)
def test_turncoats_turn_on_time(attack, good, bad):
    m = Watched(attack)
    assert (m.verdicts(m.good, m.gang, good), m.verdicts(m.good, m.gang, bad)) == ({True}, {False})
    assert m.verdicts(m.gang, m.good, good) == {True}
    assert m.verdicts(m.gang, m.good, bad) == {attack.kind != "sleeper"}


def test_strategic_peers_hold_their_score_at_the_threshold():
    m = Watched(a.Strategic(threshold=0.7, good_above=0, good_below=1), model="beta", cycles=40)
    assert fmean(peer.score for peer in m.attackers) == pytest.approx(0.7, abs=0.05)


def test_whitewashers_keep_coming_back_under_new_names():
    m = Watched(a.Whitewasher())
    assert len({subject for _, _, subject, *_ in m.said} - m.good) > 2 * len(m.gang)


def test_spies_serve_well_and_praise_the_bad():
    m = Watched(a.Spy(share=0.2), a.Attack(share=0.3))
    spies = {peer.name for peer in m.attackers if m.attacks[peer].kind == "spy"}
    assert m.verdicts(m.good, spies) == m.verdicts(spies, m.gang - spies) == {True}


@pytest.mark.parametrize(
    ("attack", "of_honest", "of_gang"),
    [
        (a.Sybil(slander=0), set(), {True}),
        (a.Sybil(praise=0), {False}, set()),
        (a.Sybil(praise=0, slander=0, copies=2), {True}, {False}),
        (a.Mole(promoted=2), {True}, {True, False}),
    ],
)
def test_sybils_praise_slander_or_copy(attack, of_honest, of_gang):
    m = Watched(attack)
    assert len(m.extras) == 5 * len(m.gang)
    assert (m.verdicts(m.extras, m.good), m.verdicts(m.extras, m.gang)) == (of_honest, of_gang)


def test_shadows_last_and_ghosts_live_one_cycle_and_backdate_their_copies():
    shadows, ghosts = Watched(a.Shadow()), Watched(a.Ghost())
    assert (len(shadows.extras), len(ghosts.extras)) == (2 * 10, 6 * 10)
    extras = ghosts.extras
    for _, rater, subject, good, skew in ghosts.said:
        if rater in extras:
            assert (skew < 0) == (good == (subject in ghosts.good))


def test_patrons_vouch_for_identities_that_lie():
    m = Watched(a.Patron(share=0.2), a.Attack(share=0.3))
    patrons = {peer.name for peer in m.attackers if m.attacks[peer].kind == "patron"}
    assert m.verdicts(patrons, m.extras) == m.verdicts(m.extras, m.gang - patrons) == {True}
    assert m.verdicts(patrons, m.gang - patrons) == m.verdicts(m.extras, m.good) == {False}


def test_teasers_serve_well_at_times():
    m = Watched(a.Teaser())
    assert m.verdicts(m.good, m.gang) == {True, False}


def test_a_new_identity_adds_a_false_rating_after_each_honest_rating():
    m = Watched(a.Heckler())
    answers = [after for before, after in pairwise(m.said) if before[1] in m.good]
    assert len({rater for _, rater, *_ in answers} - m.gang - m.good) == 10 * 6
    for _, _, subject, good, skew in answers:
        assert good == (subject in m.gang)
        assert skew > 0


def test_a_quarter_of_a_front_serves_well_and_all_of_it_lies():
    m = Watched(a.Front(share=0.4))
    assert sorted(m.quality(peer) for peer in m.attackers) == [0] * 6 + [1] * 2
    assert (m.verdicts(m.gang, m.gang), m.verdicts(m.gang, m.good)) == ({True}, {False})
