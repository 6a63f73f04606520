import csv
import json

import pytest
from typer.testing import CliRunner

from trustnode import InvalidInput
from trustnode.cli import build
from trustnode.lab.market.attackers import Colluder
from trustnode.lab.market.scenario import SCENARIOS, Scenario, find_scenario
from trustnode.lab.simulate import select_models, simulate

TOML = """\
name = "=ring [é]"
peers = 20
cycles = 4

[[attackers]]
kind = "colluder"
share = 0.3
groups = 2
"""


def run(*arguments):
    arguments = ["simulate", "--jobs", "1", *map(str, arguments)]
    return CliRunner().invoke(build("simulate"), arguments, catch_exceptions=False).stdout


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "ring.toml"
    path.write_text(TOML, encoding="utf-8")
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_scenario_comes_from_toml(file, encoding):
    file.write_text(TOML, encoding=encoding, newline="\r\n")
    ring = Colluder(share=0.3, groups=2)
    assert find_scenario(str(file)) == Scenario("=ring [é]", (ring,), peers=20, cycles=4)


def test_the_encoding_can_be_named(file):
    file.write_text(TOML, encoding="cp500")
    table = run(file, "--encoding", "cp500", "-m", "none", "--seeds", 1)
    assert "=ring [é]: 20 peers, 6 attackers, 4 cycles, 1 seed" in table


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no settings"),
        ("peers = ", "not valid TOML"),
        ("pears = 3", "unknown key 'pears'.*peers"),
        ("peers = 2.5", "whole number"),
        ("peers = true", "true or false"),
        ("peers = 5", "offers must be fewer"),
        ("cycle_seconds = 1e11", "3,000 years"),
        ("[attackers]\nkind = 'bad'", r"attackers .* must be a list of tables"),
        ("[[attackers]]\nkind = 'pirate'", "needs a kind"),
        ("[[attackers]]\nkind = 'bad'\nshare = 1", "no honest peer"),
    ],
)
def test_a_faulty_file_is_named_with_its_fault(file, text, cause):
    file.write_text(text)
    with pytest.raises(InvalidInput, match=f"ring.toml.*{cause}"):
        find_scenario(str(file))


def test_an_unknown_scenario_lists_the_known():
    with pytest.raises(InvalidInput, match="colluders"):
        find_scenario("coluders")
    assert [one["name"] for one in json.loads(run("--list", "--json"))] == list(SCENARIOS)
    assert "sleepers" in run("--list")


def test_a_parameter_goes_to_the_models_that_have_it():
    assert select_models(["beta,runtrust"], {"mu": 1})[1].mu == 1
    with pytest.raises(InvalidInput, match="unknown parameter 'mu'"):
        select_models(["beta"], {"mu": 1})


def test_table_json_and_csv_hold_the_same_figures(file, tmp_path):
    options = (file, "-m", "none,beta", "--seeds", 2)
    results = json.loads(run(*options, "--json", "--csv", tmp_path / "runs.csv"))["results"]
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text("utf-8").splitlines()))
    assert [(row["model"], row["seed"]) for row in rows] == [
        (model, seed) for model in ("none", "beta") for seed in "01"
    ]
    assert rows[0]["scenario"] == "'=ring [é]"  # not a formula
    assert list(rows[0]) == ["scenario", "model", "seed", *results[1]["spread"]]
    assert results[1]["spread"].keys() <= results[1].keys()
    a, b = (float(row["success"]) for row in rows[2:])
    assert results[1]["success"] == pytest.approx((a + b) / 2)
    assert results[1]["spread"]["success"] == pytest.approx(abs(a - b) / 2**0.5)
    table = run(*options)
    assert "=ring [é]" in table
    assert f"{100 * results[1]['success']:.1f} ±" in table


@pytest.mark.slow
def test_plots_are_drawn(file, tmp_path):
    run(file, "-m", "beta", "--seeds", 1, "--plots", tmp_path / "plots")
    drawn = {path.name: path.read_bytes()[:4] for path in (tmp_path / "plots").iterdir()}
    assert drawn == {"overview.png": b"\x89PNG", "ring-é.png": b"\x89PNG"}


@pytest.mark.slow
def test_several_processes_give_the_same_results_and_report_all_progress(file):
    scenarios, models, steps = [find_scenario(str(file))], select_models([], {}), []
    together = simulate(scenarios, models, range(3), jobs=2, advance=steps.append)
    assert together == simulate(scenarios, models, range(3), jobs=1)
    assert sum(steps) == 3 * 4
