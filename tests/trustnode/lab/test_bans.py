"""Shared bans in swarms, on real abusers and on made-up ones."""

import gzip
import json
import subprocess
import sys
from pathlib import Path
from random import Random

import pytest

from trustnode import InvalidInput
from trustnode.lab.bans import play_swarm
from trustnode.lab.bans.scenarios import SWARMS, select_swarms
from trustnode.lab.bans.scores import central_rule
from trustnode.lab.bans.sightings import made_up_sightings, read_sightings

ABUSERS = Path(__file__).parents[4] / "shared/data/abusers.csv.gz"
ROWS = [
    "date,address,new",
    *(f"2025-01-31,203.0.113.{last},1" for last in (1, 2, 3)),
    "2025-01-01,2001:db8:1:2::,1",
    "2025-02-01,203.0.113.4,1",
    "2025-02-01,203.0.113.1,0",
]


@pytest.mark.slow
@pytest.mark.skipif(not ABUSERS.exists(), reason="the shared folder of real data is absent")
def test_twelve_friends_do_as_well_as_the_central_rule_on_real_abusers():
    days = read_sightings(ABUSERS)
    central, ours = central_rule(days), play_swarm(SWARMS["swarm-friends"], days, 0)
    assert central["refused"] == pytest.approx(0.359, abs=0.0005)
    assert ours["refused"] >= 0.36
    assert all(ours[name] <= 1.5 * central[name] for name in ("ranges", "mean_ranges"))


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name, one in SWARMS.items() if one.attacker != "none"])
def test_no_attack_gets_one_in_a_hundred_honest_hosts_refused(name):
    days = made_up_sightings(60, 60, Random(0))
    metrics = play_swarm(SWARMS[name].changed({"clients": 6}), days, 0)
    assert metrics["seeders_honest_refused"] < 0.01
    assert metrics["downloaders_honest_refused"] < 0.01
    assert metrics["refused"] > 0.8 * central_rule(days)["refused"]


@pytest.mark.slow
def test_the_attack_does_harm_where_clients_cannot_see_who_is_honest():
    swarm = SWARMS["swarm-careless"].changed({"clients": 2, "shown": 0})
    assert (
        play_swarm(swarm, made_up_sightings(5, 31, Random(0)), 0)["seeders_honest_refused"] > 0.05
    )


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode(),
        lambda text: f"Abusers, as exported\n\n{text}".encode(),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace(",", ";").replace("\n", "\r\n").title().encode("utf-16"),
    ],
)
def test_a_file_is_replayed_however_it_was_saved(tmp_path, saved):
    (file := tmp_path / "abusers.csv").write_bytes(saved("\n".join(ROWS)))
    days = read_sightings(file)
    assert [len(day) for day in days] == [1, *[0] * 29, 3, 2]
    swarm = SWARMS["swarm-friends"].changed({"honest": 10, "meetings": 1})
    for metrics in (central_rule(days), play_swarm(swarm, days, 0)):
        assert (metrics["refused"], metrics["ranges"], metrics["addresses"]) == (0.25, 1, 256)


def test_the_encoding_can_be_named(tmp_path):
    (file := tmp_path / "abusers.csv").write_text("\n".join(ROWS), "cp500")
    _, days, source = select_swarms(["swarm", str(file)], {}, seed=0, encoding="cp500")
    assert (len(days), source) == (32, "6 sightings of abusers in abusers.csv")


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (ROWS[1:], "needs a header"),
        (ROWS[:4], "spans 1 days"),
        ([*ROWS, "31/01/2025,203.0.113.9,1"], "line 8: '31/01/2025' is not a date"),
        ([*ROWS, "2025-01-31,203.0.113.0/24,1"], "line 8: '203.0.113.0/24' is not one IP address"),
        ([*ROWS, "2025-01-31,,1"], "line 8: '' is not one IP address"),
        ([*ROWS, "2025-01-31,203.0.113.9,yes"], "line 8: new must be 0 or 1"),
    ],
)
def test_a_bad_file_names_its_fault(tmp_path, rows, cause):
    (file := tmp_path / "abusers.csv").write_text("\n".join(rows))
    with pytest.raises(InvalidInput, match=cause):
        read_sightings(file)


@pytest.mark.slow
def test_the_command_repeats_itself():
    command = [sys.executable, "-m", "trustnode", "simulate", "swarm", "--peers", "3", "--json"]
    command += ["--cycles", "5", "--jobs", "1", "--set", "days=40"]
    first, second = (json.loads(subprocess.check_output(command)) for _ in range(2))
    assert first == second
    (result,) = first["results"]
    assert (result["settings"]["clients"], len(result["runs"])) == (3, 3)
    assert 0 < result["refused"] < result["central"]["refused"]


@pytest.mark.parametrize(
    ("names", "settings", "cause"),
    [
        (["swarm", "mixed"], {}, "apart"),
        (["swarm", "a.csv", "b.csv"], {}, "one file"),
        (["swarms"], {"honest": 40}, "at most the 40"),
    ],
)
def test_bad_settings_name_their_cause(names, settings, cause):
    with pytest.raises(InvalidInput, match=cause):
        select_swarms(names, settings, seed=0)
