"""Shared bans in swarms of real size."""

import json
import subprocess
import sys

import pytest

from trustnode import InvalidInput
from trustnode.lab.bans import play
from trustnode.lab.bans.scenarios import SWARMS, select_swarms

SIZES = [
    {},
    {"clients": 20, "abusers": 30, "honest": 20_000},
    {"clients": 60, "abusers": 150, "meetings": 1000},
    {"praise": "published", "abuse": 0.1, "slandered": 5000},
]


@pytest.mark.slow
@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize(
    ("name", "least"),
    [("swarm", 0.7), ("swarm-liars", 0), ("swarm-friends", 0.8), ("swarm-friends-liars", 0.7)],
)
def test_abusers_are_refused_and_the_slandered_are_not(name, least, sizes):
    swarm = SWARMS[name].changed(sizes)
    metrics = play((swarm, 7))
    assert metrics["refused"] >= least
    if swarm.liars:
        assert max(metrics["slandered_refused"], metrics["slandered_blocked"]) <= 0.05
    else:
        assert metrics["most_false_blocks"] == 0


def test_the_patient_gang_does_win_false_blocks_and_is_then_shut_out():
    metrics = play((SWARMS["swarm-patient"].changed({"clients": 12, "abuse": 0.2}), 0))
    assert 3 < metrics["false_blocks"] < 22
    assert metrics["slandered_blocked"] < 0.05


@pytest.mark.slow
def test_the_command_repeats_itself():
    command = [sys.executable, "-m", "trustnode", "simulate", "swarm", "--peers", "9", "--json"]
    command += ["--cycles", "90", "--jobs", "1", "--set", "abuse=0.3"]
    first, second = (json.loads(subprocess.check_output(command)) for _ in range(2))
    assert first == second
    (result,) = first["results"]
    assert (result["settings"]["clients"], len(result["runs"])) == (9, 3)
    assert 0 < result["refused"] < 1


@pytest.mark.parametrize(
    ("names", "settings", "cause"),
    [(["swarm", "mixed"], {}, "apart"), (["swarms"], {"vouches": 40}, "fewer than the 40")],
)
def test_bad_settings_name_their_cause(names, settings, cause):
    with pytest.raises(InvalidInput, match=cause):
        select_swarms(names, settings)
