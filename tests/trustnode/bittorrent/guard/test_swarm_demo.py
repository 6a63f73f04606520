"""`trustnode demo --bittorrent`: one run as a process, and what must hold in any run."""

import json
import subprocess
import sys

import pytest

from trustnode.cli.demo import _print_swarm
from trustnode.lab.swarm_demo import DOWNLOADERS, FRIENDS, draw_friends


def test_each_downloader_names_others_as_the_seed_decides():
    assert draw_friends(0) == draw_friends(0) != draw_friends(1)
    for seed in range(20):
        for number, friends in enumerate(draw_friends(seed), 1):
            assert len(set(friends)) == FRIENDS
            assert set(friends) <= set(range(1, DOWNLOADERS + 1)) - {number}


@pytest.mark.slow
def test_friends_spare_later_downloaders_and_liars_block_nobody(capsys):
    command = [sys.executable, "-m", "trustnode", "demo", "--bittorrent", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert "Traceback" not in done.stderr
    result = json.loads(done.stdout)
    for downloads in (result["without"], result["with"]):
        check_transports(downloads)
        check_no_seeder_is_shared(downloads)
    assert result["corrupt_bytes_without"] > 500_000
    assert not any(one["poisoners_kept_out"] for one in result["without"])
    check_friends_warnings_are_heeded(result)
    assert result["corrupt_bytes_with"] < result["corrupt_bytes_without"] / 2
    if len(result["with"][0]["poisoners_convicted"]) == result["poisoners"]:  # as nearly always
        assert result["corrupt_bytes_with"] <= 0.1 * result["corrupt_bytes_without"]
    assert result["honest_blocked"] == 0
    assert result["intact"]
    assert done.returncode == 0

    _print_swarm(result)
    rows = [line.split()[:2] for line in capsys.readouterr().out.splitlines()]
    assert ["1", "uTP"] in rows
    assert ["2", "TCP"] in rows


def check_transports(downloads):
    assert {one["transport"] for one in downloads} == {"uTP", "TCP"}
    for one in downloads:
        assert one["transports_used"] == [one["transport"]]


def check_no_seeder_is_shared(downloads):
    seeders = [host for one in downloads for host in one["served_by"]]
    assert len(set(seeders)) == len(seeders)
    assert all(one["served_by"] for one in downloads)


def check_friends_warnings_are_heeded(result):
    downloads = result["with"]
    assert any(one["poisoners_kept_out"] for one in downloads)
    for number, one in enumerate(downloads, 1):
        heard = {number}
        for _ in range(4):  # the steps that vouching carries
            heard |= {friend for rater in heard for friend in result["friends"][rater - 1]}
        earlier = [downloads[friend - 1] for friend in heard if friend < number]
        accused = {host for friend in earlier for host in friend["poisoners_convicted"]}
        assert one["poisoners_kept_out"] >= len(accused), f"downloader {number} of {downloads}"
        if one["poisoners_kept_out"] == result["poisoners"]:
            assert one["corrupt_bytes"] == 0
