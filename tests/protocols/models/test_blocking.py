"""The viewer and its friends, in a Ledger."""

import pytest

from protocols.limits import DAY
from protocols.models.blocking.friends import BRANCH, CARRIED, STEPS
from tests.protocols.models.swarm import NOW, World, X, crowd, hosts


@pytest.fixture
def world():
    return World()


def test_a_ruling_says_who_why_when_through_whom_and_until_when(world):
    world.chain("me", "ann", "bob")
    world.ledger.report("bob", X, 0, at=NOW - 7200, cause="drain")
    ruling = world.ruling()
    assert ruling.reason == (
        "1 rater that your friends vouch for rated it bad (drain), 2 hours ago, through ann"
    )
    (accuser,) = ruling.accusers
    assert (accuser.rater, accuser.cause, accuser.at) == ("bob", "drain", NOW - 7200)
    assert (accuser.through, ruling.basis) == ("ann", "vouched")
    assert world.ledger.blocked("me", X, at=ruling.until - 1).blocked
    assert not world.ledger.blocked("me", X, at=ruling.until + 1).blocked


@pytest.mark.parametrize("steps", range(1, 7))
def test_vouching_carries_four_steps(world, steps):
    world.chain("me", *crowd(steps))
    world.rate(crowd(steps)[-1], 0)
    assert world.blocked() == (steps <= STEPS)


def test_a_pin_does_not_carry_and_a_withdrawn_vouch_no_longer_does(world):
    world.ledger.pin("me", "ann")
    world.ledger.pin("ann", "bob")
    world.rate("bob", 0)
    assert not world.blocked()
    world.ledger.vouch("ann", "bob")
    assert world.blocked()
    world.ledger.unvouch("ann", "bob")
    assert not world.blocked()
    assert world.ledger.blocked("ann", X, at=NOW).blocked  # its pin stays


@pytest.mark.parametrize("size", [1, pytest.param(500, marks=pytest.mark.slow)])
def test_copying_all_that_the_viewer_said_earns_nothing(world, size):
    for rater in ["me", *crowd(size)]:
        at = NOW - (DAY if rater == "me" else 2 * DAY)
        world.rate_each(rater, 1, hosts(3), at=at)
        world.rate_each(rater, 0, hosts(5, 1), at=at)
    for rater in crowd(size):
        world.rate(rater, 0, 0, 0)
    assert not world.blocked()
    assert f"no credible tie to you ({size})" in world.ruling().reason


def test_each_rank_overrules_the_next(world):
    world.chain("me", "friend", "far")
    world.rate("far", 1)
    world.rate("friend", 0)
    assert world.blocked()
    world.rate("me", 1)
    assert not world.blocked()
    world.rate("me", 0)
    assert world.blocked()


def test_one_defender_outweighs_any_number_of_the_vouched_for(world):
    world.chain("me", "friend", "honest")
    for rater in crowd(20):
        world.chain("friend", rater)
        world.rate(rater, 0, 0, 0)
    assert world.blocked()
    world.rate("honest", 1)
    assert not world.blocked()


def test_a_defender_of_abusers_loses_that_power(world):
    world.chain("me", "friend", "honest")
    world.chain("friend", "shield")
    world.rate("honest", 0)
    world.rate_each("shield", 1, [X, *hosts(3)])
    assert not world.blocked()
    world.rate_each("me", 0, hosts(3))
    assert world.blocked()


def test_strangers_praise_saves_no_poisoner(world):
    world.chain("me", "friend", "victim")
    world.rate("victim", 0, at=NOW - DAY)
    for rater in crowd(300):
        world.rate(rater, 1, 1)
    assert world.blocked()


@pytest.mark.parametrize("sybils", [0, pytest.param(30, marks=pytest.mark.slow), 300])
def test_a_careless_friend_does_bounded_harm_and_crowds_nobody_out(world, sybils):
    world.chain("me", "careless", "liar")
    world.chain("careless", "honest")
    world.rate_each("honest", 0, hosts(20, 1))
    gang = ["liar", *crowd(sybils)]
    for number, victim in enumerate(hosts(900)):
        world.chain("liar", gang[number % len(gang)])
        world.rate(gang[number % len(gang)], 0, subject=victim)
    assert 0 < world.count(hosts(900)) <= CARRIED - 20
    assert world.count(hosts(20, 1)) == 20
    assert len({a.rater for v in hosts(900) for a in world.ruling(v).accusers}) <= BRANCH


@pytest.mark.parametrize("liar", ["friend", "far"])
@pytest.mark.parametrize("served_first", [True, False])
def test_a_rater_that_is_caught_loses_its_voice_and_only_its_own(world, liar, served_first):
    world.chain("me", "friend", "far", "behind")
    world.chain("me", "other", "its friend")
    world.rate("its friend", 0)
    world.rate_each("behind", 0, hosts(5, 1))
    if served_first:
        world.rate_each("me", 1, hosts(2), private=True)
    world.rate_each(liar, 0, hosts(50))
    if not served_first:
        world.rate_each("me", 1, hosts(2), private=True)
    assert world.count(hosts(50)) == 48
    world.rate("me", 1, subject=hosts(3)[-1])
    assert world.count([*hosts(50), *hosts(5, 1)]) == 0
    assert world.blocked()


def test_a_gang_that_tells_one_lie_each_loses_its_branch(world):
    world.chain("me", "friend", "leader")
    world.rate("friend", 0)
    for rater, victim in zip(crowd(20), hosts(20), strict=True):
        world.chain("leader", rater)
        world.rate(rater, 0, subject=victim)
    world.rate_each("me", 1, hosts(3))
    assert world.count(hosts(20)) == 0
    assert world.blocked()


@pytest.mark.parametrize("served_first", [True, False])
def test_retracting_launders_no_liar(world, served_first):
    world.chain("me", "liar")
    if served_first:
        world.rate_each("me", 1, hosts(3))
    world.rate_each("liar", 0, [X, *hosts(3)])
    for victim in hosts(3):
        world.ledger.retract("liar", victim)
    if not served_first:
        assert world.blocked()
        world.rate_each("me", 1, hosts(3))
    assert not world.blocked()
    assert "it accused 3 hosts that served well" in world.ruling().reason


def test_a_revoked_key_counts_for_nothing_nor_do_its_vouches(world):
    world.chain("me", "leaked", "far")
    world.rate("far", 0)
    world.rate_each("leaked", 0, hosts(1))
    world.ledger.revoke("leaked")
    world.rate_each("leaked", 0, hosts(1, 1))
    assert world.count([X, *hosts(1), *hosts(1, 1)]) == 0
    assert world.ledger.trust("anyone", hosts(1)[0]).raters == 0


def test_no_amount_of_praise_pushes_a_ban_out(world):
    world.chain("me", "friend", "far")
    world.rate("far", 0)
    world.rate_each("far", 1, hosts(2000), at=NOW + 1)
    assert world.blocked()


@pytest.mark.parametrize(("bad", "blocked"), [(1, False), (3, True)])
def test_a_long_good_record_survives_one_slip(world, bad, blocked):
    world.rate("me", *[1] * 50, *[0] * bad)
    assert world.blocked() == blocked


@pytest.mark.parametrize(("bad", "days"), [(1, 7), (3, 19), (100, 23)])
def test_blocks_lapse(world, bad, days):
    world.rate("me", *[0] * bad)
    assert world.blocked(days)
    assert not world.blocked(days + 1)


def test_no_number_of_witnesses_keeps_a_block_for_thirty_days(world):
    for age, rater in enumerate(crowd(100)):
        world.ledger.pin("me", rater)
        world.rate(rater, 0, 0, 0, at=NOW - age * DAY / 4)
    days = (world.ruling().until - NOW) / DAY
    assert 20 < days < 30
    assert world.blocked(days - 0.01)
    assert not world.blocked(days + 0.01)


@pytest.mark.parametrize("rater", ["me", "friend", "far"])
def test_a_lasting_ban_holds_until_it_is_retracted(world, rater):
    world.chain("me", "friend", "far")
    world.rate(rater, *[1] * 5)
    world.ledger.report(rater, X, 0, at=NOW, lasting=True)
    assert world.blocked(4000)
    assert world.ruling().until is None
    assert world.ledger.retract(rater, X) == ["default"]
    assert not world.blocked()
    world.rate(rater, 0)
    assert world.blocked(7)
    assert not world.blocked(8)


def test_a_lie_counts_in_either_context_and_at_any_address_of_a_host(world):
    world.chain("me", "friend", "liar")
    world.rate_each("liar", 0, [X, *(f"ip:2001:db8:{n}::7" for n in range(1, 4))])
    served = [f"ip:2001:db8:{n}::/64" for n in range(1, 4)]
    world.rate_each("me", 1, served, context="bittorrent")
    assert not world.blocked()


@pytest.mark.parametrize(("days", "heard"), [(1, False), (200, True)])
def test_a_nearer_friends_praise_shows_a_lie_until_it_lapses(world, days, heard):
    world.chain("me", "friend", "far")
    world.rate_each("friend", 1, hosts(3), at=NOW - days * DAY)
    world.rate_each("far", 0, [X, *hosts(3)])
    assert world.blocked() == heard


def test_old_lasting_bans_keep_no_new_one_out(world):
    world.chain("me", "friend", "far")
    world.rate_each("far", 0, hosts(1200), at=NOW - 300 * DAY, lasting=True)
    world.rate("far", 0)
    assert world.blocked()


@pytest.mark.parametrize(("days", "raters"), [(1, 2), (400, 1)])
def test_private_praise_is_published_for_a_live_accusation_alone(world, days, raters):
    world.rate("stranger", 0, at=NOW - days * DAY)
    world.rate_each("me", 1, [X], private=True)
    assert world.ledger.trust("anyone", X).raters == raters
