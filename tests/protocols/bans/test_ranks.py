"""The viewer and its friends, in a Ledger."""

import pytest

from protocols.bans.places import STEPS
from protocols.limits import DAY
from tests.protocols.bans.swarm import NOW, X, crowd, hosts, scattered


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
    assert world.ruling().reason == "neither you nor your friends have rated it bad"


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


def test_strangers_praise_saves_no_poisoner(world):
    world.chain("me", "friend", "victim")
    world.rate("victim", 0, at=NOW - DAY)
    for rater in crowd(300):
        world.rate(rater, 1, 1)
    assert world.blocked()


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


def test_old_lasting_bans_keep_no_new_one_out(world):
    world.chain("me", "friend", "far")
    world.rate_each("far", 0, hosts(1200), at=NOW - 300 * DAY, lasting=True)
    world.rate("far", 0)
    assert world.blocked()


def test_private_praise_stays_private_whoever_accuses_the_host(world):
    world.chain("other", "me", "friend")
    world.rate("friend", 0)
    world.rate_each("me", 1, [X], private=True)
    assert world.ledger.trust("anyone", X).raters == 1
    assert not world.blocked()
    assert world.ledger.blocked("other", X, at=NOW).blocked


@pytest.mark.parametrize("rater", ["me", "friend", "far"])
@pytest.mark.parametrize("cause", ["drain", "corrupt"])
def test_a_conviction_blocks_for_a_month(world, rater, cause):
    world.chain("me", "friend", "far")
    world.ledger.report(rater, X, 0, at=NOW, cause=cause)
    assert world.ruling().until == NOW + 31 * DAY
    assert (world.blocked(30.9), world.blocked(31)) == (True, False)


@pytest.mark.parametrize("cause", [None, "manual", "spam", "fake", "other"])
def test_a_bad_rating_by_hand_blocks_for_a_week(world, cause):
    world.ledger.report("me", X, 0, at=NOW, cause=cause)
    assert (world.blocked(7), world.blocked(8)) == (True, False)


@pytest.mark.parametrize("defender", ["me", "other friend"])
def test_good_ratings_acquit_a_name_as_they_do_a_host(world, defender):
    world.chain("me", "friend")
    world.chain("me", "other friend")
    world.rate("friend", 0, subject="seller-17")
    assert world.ruling("seller-17").blocked
    world.rate(defender, 1, subject="seller-17")
    assert not world.ruling("seller-17").blocked


def test_no_stranger_blocks_anybody_at_a_seeder(world):
    world.convict("stranger", hosts(5, 1), at=NOW - DAY)
    world.convict("me", hosts(5, 1))
    world.convict("stranger", scattered(900))
    assert world.count(scattered(900)) == 0


def test_a_rater_that_friends_vouch_for_is_tied_in_vantage(world):
    world.chain("me", "friend")
    world.rate("far", 0)
    for rater in crowd(5):
        world.rate(rater, 1)
    before = world.ledger.trust("me", X, at=NOW)
    world.chain("friend", "far")
    after = world.ledger.trust("me", X, at=NOW)
    (far,) = [one for one in after.explanation["counted"] if one["rater"] == "far"]
    assert (far["tied"], far["reason"]) == (True, "your friends vouch for it")
    assert after.value < before.value - 0.1


def test_a_members_identities_share_one_voice_in_vantage(world):
    world.chain("me", "hub", "member")
    for rater in crowd(50):
        world.chain("member", rater)
        world.rate(rater, 0)
    counted = world.ledger.trust("me", X, at=NOW).explanation["counted"]
    assert sum(one["weight"] for one in counted if one["tied"]) == pytest.approx(1)
