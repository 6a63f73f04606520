"""Strangers' accusations: earned, examined and audited."""

from statistics import fmean

import pytest

from protocols.hosts import host_name
from protocols.limits import DAY
from protocols.models.blocking.hearsay import MISSES
from tests.protocols.models.swarm import NOW, World, crowd, hosts

ACCUSED = hosts(200)


def earn(world, convictions=2, block=9):
    for abuser in hosts(convictions, block):
        world.rate("witness", 0, subject=abuser)
        world.rate("me", 0, subject=abuser)


@pytest.fixture
def world():
    world = World()
    for rater, subject in zip(crowd(200), ACCUSED, strict=True):
        world.rate(rater, 0, subject=subject)
    return world


def test_it_counts_once_it_has_foretold_and_a_tenth_is_let_in(world):
    assert world.count(ACCUSED) == 0
    world.rate_each("busy", 0, hosts(20, 1))
    earn(world, 1)
    assert world.count(hosts(20, 1)) == 0  # at first only short lists are heard
    assert 165 < world.count(ACCUSED) < 195
    earn(world, 2)
    assert world.count(hosts(20, 1)) > 12
    assert 165 < world.count(ACCUSED) < 195
    assert {world.ruling(one).basis for one in ACCUSED} == {"hearsay", None}
    assert world.count(ACCUSED, days=8) == 0


def test_asking_again_draws_no_other_audits(world):
    earn(world)
    assert [world.ruling(one) for one in ACCUSED] == [world.ruling(one) for one in ACCUSED]


def test_a_backdated_copy_foretells_nothing_even_if_the_viewer_convicts_again(world):
    for abuser in hosts(10, 9):
        world.rate("me", 0, subject=abuser)
        world.rate("copycat", 0, subject=abuser, at=NOW - DAY)
        world.rate("me", 0, subject=abuser)
    assert world.count(ACCUSED) == 0


def test_what_a_pinned_rater_foretold_earns_strangers_nothing(world):
    world.ledger.pin("me", "witness")
    earn(world, 10)
    assert world.count(ACCUSED) == 0


def test_a_retracted_conviction_earns_nothing(world):
    earn(world, 1)
    world.ledger.retract("me", hosts(1, 9)[0])
    assert world.count(ACCUSED) == 0


def test_a_few_that_prove_good_switch_it_off_whatever_it_foretells(world):
    earn(world, 20)
    world.rate_each("me", 1, ACCUSED[: MISSES - 1])
    assert 100 < world.count(ACCUSED) < 140
    world.rate_each("me", 1, ACCUSED[:MISSES])
    earn(world, 200, block=8)
    assert world.count(ACCUSED) == 0
    assert "hearsay is off" in world.ruling(ACCUSED[-1]).reason


def test_one_liar_silences_itself_alone_and_cannot_wipe_the_record(world):
    earn(world, 20)
    world.rate_each("liar", 0, hosts(300, 1))
    world.rate_each("me", 1, hosts(100, 1))
    assert world.count(hosts(300, 1)) == 0
    assert world.count(ACCUSED) > 140
    world.rate_each("me", 1, ACCUSED[: MISSES - 1])
    world.rate_each("me", 1, hosts(300, 1), at=NOW + 1)
    assert world.count(ACCUSED) == 0


@pytest.mark.parametrize("served", ["me", "a bystander"])
def test_a_liar_is_found_out_before_it_costs_a_false_block(world, served):
    earn(world)
    world.rate_each(served, 1, hosts(1, 1), at=NOW - DAY)
    world.rate_each("liar", 0, hosts(20, 1))
    assert world.count(hosts(20, 1)) == 0


def test_abusers_that_praise_themselves_are_saved_only_until_one_is_convicted(world):
    world.rate_each("puppet", 1, ACCUSED)
    earn(world)
    assert world.count(ACCUSED) == 0
    world.rate("me", 0, subject=ACCUSED[0])
    assert world.count(ACCUSED) > 150


def test_it_blocks_no_name_and_no_private_address(world):
    earn(world)
    subjects = [f"shop {n}" for n in range(20)] + [f"ip:10.0.0.{n}" for n in range(20)]
    world.rate_each("stranger", 0, subjects)
    assert world.count(subjects) == 0


def test_a_patient_gang_wins_no_more_than_the_published_bound():
    """It runs abusers of its own to go on earning, and gives each slander a new identity."""
    won = []
    for trial in range(60):
        world = World()
        earn(world, 10)
        blocked = 0
        for number, victim in enumerate(hosts(150, 20 + trial)):
            world.rate(f"ambusher {number}", 0, subject=victim)
            if world.ruling(victim).blocked:
                blocked += 1
            elif "hearsay is off" in world.ruling(victim).reason:
                break
            else:
                world.rate("me", 1, subject=victim)
                earn(world, 3, block=100 + number)
        won.append(blocked)
    assert fmean(won) == pytest.approx(14.5, rel=0.25)


def false_blocks(world, victims, accused_as, rated_as, **context):
    """As the adapter meets them, each accused by a new identity."""
    blocked = 0
    for number, victim in enumerate(victims):
        world.rate(f"ambusher {number}", 0, subject=accused_as(victim))
        if world.ruling(victim).blocked:
            blocked += 1
        else:
            world.ledger.report("me", rated_as(victim), 1, at=NOW, **context)
    return blocked


def test_the_bound_holds_in_the_context_that_the_viewer_does_not_rate_in(world):
    earn(world, 20)
    assert 0 < false_blocks(world, hosts(400, 1), str, str, context="bittorrent") <= 51


@pytest.mark.parametrize("accused_as", [str, host_name])
def test_and_for_the_addresses_of_a_64(world, accused_as):
    earn(world, 20)
    victims = [f"ip:2001:db8:{n + 1:x}::7" for n in range(400)]
    assert false_blocks(world, victims, accused_as, host_name) <= 51


def test_and_behind_a_crowd_that_is_already_caught(world):
    earn(world, 20)
    for rater in crowd(64):
        world.rate_each(rater, 0, hosts(101, 1))
    world.rate("me", 1, subject=hosts(101, 1)[-1])
    false_blocks(world, hosts(100, 1), str, str)
    assert "hearsay is off" in world.ruling(ACCUSED[-1]).reason


def test_liars_cannot_turn_three_misses_into_one(world):
    earn(world, 20)
    for _ in range(2):
        world.rate_each("me", 1, ACCUSED[:MISSES])
        for rater in crowd(MISSES):
            world.rate_each(rater, 0, ACCUSED[:MISSES])
    assert world.count(ACCUSED) == 0
