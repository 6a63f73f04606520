"""Plays the benchmark's scenes, and holds the detector to its promise for each kind of peer."""

from functools import cache

import pytest

from tests.bench.drainers.client import CLIENTS
from tests.bench.drainers.ours import OurWatcher
from tests.bench.drainers.peerbanhelper import PeerBanHelperModel
from tests.bench.drainers.plays import MAIN_CLIENT, Play, miss, plays_of, run
from tests.bench.drainers.scenes import GB, MB, SCENES
from tests.bench.drainers.tables import ROWS

SPEED_AT = {50 * MB: MB, GB: 10 * MB, 50 * GB: 50 * MB}  # by size
BY_NAME = {scene.name: scene for scene in SCENES}


class NoDefence:
    interval = 600.0

    def __init__(self, client):
        pass

    def judge(self, looks):
        return set()


played = cache(run)


def quick_plays(rows, sizes=tuple(SPEED_AT), client=MAIN_CLIENT):
    scenes = [scene for scene in SCENES if scene.row in rows]
    return [Play(one, size, SPEED_AT[size], client=client) for one in scenes for size in sizes]


def misses(plays):
    """Each begins with the options of `python -m tests.bench.drainers` that show it."""
    return [f"{play}: {why}" for play in plays if (why := miss(play, played(play, OurWatcher)))]


def total(figure, plays, defence):
    return sum(getattr(played(play, defence), figure) for play in plays)


@pytest.mark.parametrize("row", ROWS, ids=ROWS.values())
def test_each_row_has_its_outcome_within_its_bytes(row):
    assert misses(quick_plays([row])) == []


@pytest.mark.parametrize("row", ROWS, ids=ROWS.values())
def test_each_row_holds_on_what_transmission_counts(row):
    assert misses(quick_plays([row], [GB], "Transmission 4.1")) == []


def test_a_client_that_cannot_test_a_peer_does_the_safe_part():
    assert misses(quick_plays([1, 3, 5, 6, 7, 8], [GB], "Transmission 3.00")) == []


@pytest.mark.parametrize("size", [GB, 50 * GB])
@pytest.mark.parametrize("row", [1, 2, 3])
def test_we_lose_fewer_bytes_than_peerbanhelper(row, size):
    plays = quick_plays([row], [size])
    assert total("lost", plays, OurWatcher) < total("lost", plays, PeerBanHelperModel)


@pytest.mark.parametrize("row", [7, 8])
def test_we_hurt_fewer_honest_peers_than_peerbanhelper(row):
    plays = quick_plays([row])
    assert total("hurt", plays, OurWatcher) < total("hurt", plays, PeerBanHelperModel)


def test_with_no_defence_every_honest_peer_finishes():
    plays = quick_plays([7, 8])
    assert total("honest", plays, NoDefence) > len(plays)
    assert total("hurt", plays, NoDefence) == 0


@pytest.mark.parametrize(
    ("scene", "megabytes"),
    [
        ("zero", 5000),  # false progress
        ("pack-larger", 75_000),  # over-download
        ("deletes", 50_000),  # the rewind
        ("hosts-at-once", 0),  # multi-dial
        ("named-dt", 0),
    ],
)
def test_the_model_stops_a_drainer_where_its_rules_say(scene, megabytes):
    result = run(Play(BY_NAME[scene], 50 * GB, MB), PeerBanHelperModel)
    assert result.lost / MB == pytest.approx(megabytes, abs=40)  # the grace, and two polls


def test_the_model_probes_a_plain_downloader_once_and_lets_it_finish():
    result = run(Play(BY_NAME["plain"], GB, 10 * MB), PeerBanHelperModel)
    assert (result.drops, result.hurt) == (1, 0)


@pytest.mark.slow
@pytest.mark.parametrize("client", CLIENTS)
@pytest.mark.parametrize("row", [7, 8])
def test_no_honest_peer_is_accused_at_any_speed_on_any_client(row, client):
    scenes = [scene for scene in SCENES if scene.row == row]
    assert misses(plays_of(scenes, seeds=[0], client=client)) == []


@pytest.mark.slow
@pytest.mark.parametrize("row", range(1, 7))
def test_each_drainer_is_stopped_at_any_speed(row):
    assert misses(plays_of(scene for scene in SCENES if scene.row == row)) == []
