import json

import pytest
from typer.testing import CliRunner

from trustnode import InvalidInput
from trustnode.cli import build
from trustnode.lab.market.attackers import Attack
from trustnode.lab.reproduce import PAPERS, plan, reproduce
from trustnode.lab.reproduce.findings import count, rate, settles
from trustnode.lab.reproduce.markets import CycleMarket, setting


@pytest.mark.parametrize(("ours", "met"), [(0.69, False), (0.71, True), (0.79, True), (1, False)])
def test_a_rate_that_is_too_good_is_a_miss_too(ours, met):
    assert rate("success", 0.75, ours).reproduced == met


@pytest.mark.parametrize(("ours", "met"), [(29, False), (30, True), (51, False), (None, False)])
def test_a_count_is_met_within_a_quarter(ours, met):
    assert count("frames", 40, ours).reproduced == met


@pytest.mark.parametrize(("series", "step"), [([0, 0], 1), ([1, 0, 1, 0], 4), ([0, 1], None)])
def test_a_series_settles_only_if_it_stays_down(series, step):
    assert settles(series) == step


def test_a_cycles_ratings_are_published_at_its_end():
    market = CycleMarket(setting(Attack(), peers=10, cycles=2), "beta")
    seen, value = [], market.value
    market.value = lambda viewer, subject: seen.append(value(viewer, subject)) or seen[-1]
    market.step()
    assert set(seen) == {0.5}
    assert sum(market.ledger.trust("x", peer.name).evidence for peer in market.peers) == 10


def test_an_unknown_paper_is_named():
    with pytest.raises(InvalidInput, match="unknown paper 'eigen'; choose from runtrust"):
        plan(["tmrr", "eigen"])


def test_a_run_repeats_exactly():
    assert reproduce(plan(["TMRR", "tmrr"]), True, 1) == reproduce(plan(["tmrr"]), True, 1)


def test_the_table_gives_a_verdict_for_each_figure():
    shown = CliRunner().invoke(build(), "reproduce tmrr --quick --jobs 1")
    assert (shown.stdout.count("§"), " yes " in shown.stdout, " no " in shown.stdout) == (6, 1, 1)
    assert "verdicts mean little" in shown.stderr


@pytest.mark.slow
def test_every_paper_gives_findings_and_a_picture(tmp_path):
    pytest.importorskip("matplotlib")
    done = CliRunner().invoke(build(), ["reproduce", "--quick", "--json", "--plots", str(tmp_path)])
    assert {found["paper"] for found in json.loads(done.stdout)["findings"]} == set(PAPERS)
    for paper in PAPERS:
        assert (tmp_path / f"{paper}.png").read_bytes().startswith(b"\x89PNG")
