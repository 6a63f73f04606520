"""The experiments give the figures and verdicts that docs/reproduction.md reports.

The cheap ones run at full size. A market runs with fewer seeds, frames or peers, and its test
says how near to the page that must come.
"""

import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import pytest
from pytest import approx

from protocols.models.tmrr import TMRR
from trustnode.lab.market.attackers import Attack, Colluder, Liar
from trustnode.lab.reproduce import codytrust, fctrust, runtrust, sttm, tmrr
from trustnode.lab.reproduce.findings import HIGH, Comparison, settles
from trustnode.lab.reproduce.markets import of_honest, setting, success

PAGE = (Path(__file__).parents[3] / "docs/reproduction.md").read_text("utf-8")


def row(start):
    """Returns the other cells of the one row of the page that starts so."""
    (line,) = [line for line in PAGE.splitlines() if line.startswith(f"| {start}")]
    return [cell.strip() for cell in line.removeprefix(f"| {start}").split("|")[1:-1]]


def numbers(text):
    return re.findall(r"\d+(?:\.\d+)?", text.replace(",", ""))


def shares(text):
    return [float(percent) / 100 for percent in re.findall(r"([\d.]+)%", text)]


@cache
def at_full_size(experiment):
    return [found for found in experiment(False) if isinstance(found, Comparison)]


@pytest.mark.parametrize(
    ("label", "experiment", "place"),
    [
        ("§6.1", runtrust.storage, 0),
        ("§6.2 Rise", runtrust.oscillator, 0),
        ("§6.2 Fall in the first", runtrust.oscillator, 1),
        ("§6.2 Fall in later", runtrust.oscillator, 2),
        ("§6.3 Mean income as α/β", runtrust.parameters, 0),
        ("§6.3 Mean income as ρ", runtrust.parameters, 1),
        ("§4.5", codytrust.load, 0),
        ("§4.1 The honest", tmrr.three_peers, 0),
        ("§4.1 The cheat", tmrr.three_peers, 1),
        ("§4.1 The malicious", tmrr.three_peers, 2),
    ],
)
def test_a_cheap_experiment_gives_its_row_of_the_page(label, experiment, place):
    _, ours, verdict = row(label)
    found = at_full_size(experiment)[place]
    assert found.reproduced == (verdict == "yes")
    measured = list(map(float, numbers(found.ours)))
    for figure in numbers(ours):
        rounded = [round(one, len(figure.partition(".")[2])) for one in measured]
        assert float(figure) in rounded
    if "rivals" in ours:
        own, *rivals = measured
        assert [own, min(rivals), max(rivals)] == list(map(float, numbers(ours)))


@pytest.mark.slow
def test_lies_move_fewer_of_runtrusts_values_than_of_peertrusts():
    """With 100 peers for 1,000, each comes within 5 points of its range."""
    least, most, rival_least, rival_most = shares(row("§6.4 Wrong values")[1])
    scenario = runtrust._lying(0.5, collude=False, quick=False).changed({"peers": 100})
    ours, rival = (runtrust._Audited(scenario, model) for model in ("runtrust", "peertrust"))
    ours.run()
    rival.run()
    assert least - 0.05 < ours.error_rate() < most + 0.05
    assert rival_least - 0.05 < rival.error_rate() < rival_most + 0.05


@pytest.mark.slow
@pytest.mark.parametrize(("column", "lone"), [(1, "discarded"), (2, "kept")])
@pytest.mark.parametrize("attack", ["§4.3 Liars", "§4.4 Collusion"])
def test_codytrust_finds_every_attacker_from_the_frame_on_the_page(attack, column, lone):
    """These are the first 24 frames of the full runs, so there is no tolerance."""
    if "Liars" in attack:
        scenario = setting(Liar(share=0.25), Attack(share=0.55), peers=120, cycles=24)
        model = codytrust.LIARS_MODEL
    else:
        scenario = setting(Colluder(share=0.3, fakes=0), peers=80, cycles=24)
        model = codytrust.COLLUSION_MODEL
    missed, accused = codytrust.Refusing(scenario, replace(model, lone=lone)).detection()
    assert numbers(row(f"{attack}: no attacker")[column]) == [str(settles(missed))]
    alarms = row(f"{attack}: no false alarm")[column]
    assert settles(accused) == (None if "remain" in alarms else int(*numbers(alarms)))


@pytest.fixture
def fifth_of_fctrusts_network(monkeypatch):
    monkeypatch.setattr(fctrust, "_sizes", lambda quick: {"peers": 200, "cycles": 30})


@pytest.mark.slow
@pytest.mark.usefixtures("fifth_of_fctrusts_network")
def test_fctrust_beats_simple_attackers_but_loses_to_no_trust_under_collusion():
    """With 200 peers and 30 cycles it comes within 7 points of the page."""
    simple = fctrust._play(Attack(), fctrust.FCTRUST, False, "random offers")
    (expected,) = shares(row("Five random offers | Simple | FCTrust")[0])
    assert success(simple) == approx(expected, abs=0.07)

    ours, blind = (
        fctrust._play(Colluder(fakes=0), m, False) for m in (fctrust.FCTRUST, "no trust")
    )
    _, of_all, of_the_honest, _ = row("Collusion | FCTrust")
    measured = [success(ours), success(of_honest(ours))]
    assert measured == approx(shares(of_all + of_the_honest), abs=0.07)
    assert success(ours) < success(blind) - 0.05


@pytest.mark.slow
@pytest.mark.usefixtures("fifth_of_fctrusts_network")
def test_liars_move_fctrust_far_less_than_eigentrust():
    """A smaller network has larger errors, so their ratio is compared, to within a quarter."""
    _, ours, _, rival = map(float, numbers(row("§4.4.3 Trust error with 10% to 50% liars")[1]))
    errors = [fctrust._audit(Liar(), m, False)[0] for m in (fctrust.FCTRUST, fctrust.EIGENTRUST)]
    assert errors[0] / errors[1] == approx(ours / rival, rel=0.25)


@pytest.mark.slow
def test_fctrust_converges_in_a_tenth_of_eigentrusts_iterations():
    """With 300 peers for 4,000, the counts come within 15%."""
    ratings = fctrust._RandomRatings(300)
    for turn in range(300 * 100):
        ratings.deal(turn % 300)
    rounds = [ratings.rounds(model) for model in (fctrust.FCTRUST, fctrust.EIGENTRUST)]
    assert rounds == approx(list(map(int, numbers(row("§4.4.1 Iterations")[1]))), rel=0.15)


@pytest.mark.slow
def test_sttm_stays_high_without_history_and_under_collusion():
    """One seed for three comes within 3 points of each range's worst case."""
    least, _, blind = shares(row("§3.2.1 Success with 50%")[1])
    run = sttm.Acquainted(setting(Attack(), peers=100, cycles=30), 0, unknown=1).run().metrics
    assert [run["success"], run["blind"]] == approx([least, blind], abs=0.03)

    least, _ = shares(row("§3.2.2")[1])
    scenario = setting(Colluder(share=0.3, fakes=0), peers=100, cycles=30)
    assert HIGH <= sttm.Mobile(scenario, 0).run().metrics["success"] == approx(least, abs=0.03)


@pytest.mark.slow
def test_tmrr_beats_no_trust_whatever_the_weight_of_risk():
    """One seed for three comes within 3 points."""
    scenario = setting(Attack(), peers=100, cycles=30)
    printed, _ = shares(row("§4.2 Success with 50%")[1])
    for gamma in (0, 0.5):
        model = TMRR(alpha=1 - gamma, gamma=gamma, combine="mean", advice="belief")
        assert success(tmrr.Retrying(scenario, model).play()) == approx(printed, abs=0.03)
    (blind,) = shares(row("§4.2 Success with no trust")[1])
    assert success(tmrr.Retrying(scenario, "none").play()) == approx(blind, abs=0.03)
