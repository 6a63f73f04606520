"""A sudden mass of bans is held until the user accepts it."""

from unittest.mock import Mock

import pytest

from protocols.bans import policy
from protocols.bans.floods import DAILY, TRICKLE, hold_rest_of_flood
from protocols.bans.policy import Update
from protocols.limits import DAY, HOUR
from protocols.records.opinions import Opinion
from tests.protocols.bans.swarm import NOW, X, crowd, hosts, scattered
from trustnode import InvalidInput

FLOOD = scattered(DAILY + 300)


@pytest.mark.parametrize("rater", ["hub", "ann"])
@pytest.mark.parametrize("backdated", [False, True])
def test_the_excess_is_held_until_it_is_accepted(world, rater, backdated):
    world.community("ann")
    world.convict(rater, scattered(50, 1), at=NOW - DAY)
    assert world.count(scattered(50, 1)) == 50
    for number, host in enumerate(FLOOD):
        world.convict(rater, [host], at=NOW - backdated * number * 600, lasting=True)
    assert world.count(FLOOD) == world.count(FLOOD, days=50) == DAILY
    assert world.count(scattered(50, 1)) == 50
    assert world.ledger.accept("me", rater) == 300
    assert world.count(FLOOD) == len(FLOOD)
    assert world.ledger.accept("me", rater) == 0


def test_what_was_published_when_we_first_heard_it_is_no_flood(world):
    world.community()
    world.ruling()
    world.chain("hub", "ann", "ann's")
    world.convict("ann", FLOOD)
    world.convict("ann's", scattered(len(FLOOD), 1))
    assert world.count(FLOOD + scattered(len(FLOOD), 1)) == 2 * len(FLOOD)


def test_the_bans_of_a_long_absence_and_renewed_ones_are_no_flood(world):
    world.community()
    world.ruling(days=-2)
    world.convict("hub", FLOOD[:1500], at=NOW - 25 * HOUR)
    world.convict("hub", FLOOD[1500:])
    assert world.count(FLOOD) == len(FLOOD)
    world.convict("hub", FLOOD)
    assert world.count(FLOOD) == len(FLOOD)


def test_a_day_is_any_24_hours(world):
    world.community()
    world.ruling()
    world.convict("hub", FLOOD[:1500])
    world.ruling()
    world.convict("hub", FLOOD[1500:], at=NOW + 22 * HOUR)
    assert world.count(FLOOD, days=1) == DAILY


def test_new_identities_share_their_branchs_day_and_leave_it_room(world):
    world.community("careless")
    world.ruling()
    for number, rater in enumerate(crowd(10)):
        world.chain("careless", rater)
        world.convict(rater, FLOOD[number::10])
    assert world.count(FLOOD) == DAILY - TRICKLE
    world.convict("careless", scattered(TRICKLE, 1))
    assert world.count(scattered(TRICKLE, 1)) == TRICKLE
    assert world.ledger.accept("me", "careless") == len(FLOOD) - DAILY + TRICKLE


def test_while_bans_are_held_only_a_few_more_come_in_and_no_range_falls(world):
    world.community()
    world.ruling()
    world.convict("hub", hosts(DAILY + 1))
    assert not world.ruling(hosts(DAILY + 2)[-1]).blocked
    world.convict("hub", FLOOD[:500], at=NOW + 2 * DAY)
    assert world.count(FLOOD[:500], days=2) == TRICKLE
    world.ledger.accept("me", "hub")
    assert world.ruling(hosts(DAILY + 2)[-1]).blocked


def test_a_flood_that_hits_honest_hosts_is_held_whole(world):
    world.community()
    world.ledger.record_honest("me", FLOOD[::4], at=NOW - 5 * DAY)
    world.convict("hub", scattered(50, 1), at=NOW - 2 * DAY)
    world.ruling()
    world.convict("hub", FLOOD)
    assert (world.count(FLOOD), world.count(scattered(50, 1))) == (0, 50)


def test_such_a_flood_is_gone_through_again_only_when_it_has_changed(world, monkeypatch):
    world.community()
    world.ledger.record_honest("me", FLOOD[::4], at=NOW - 5 * DAY)
    world.ruling()
    world.convict("hub", FLOOD)
    monkeypatch.setattr(policy, "hold_rest_of_flood", spy := Mock(wraps=hold_rest_of_flood))
    assert [world.count(FLOOD[:9], days) for days in range(3)] == [0, 0, 0]
    assert spy.call_count == 1
    world.convict("hub", [X], at=NOW + 2 * DAY)
    assert not world.blocked(days=2)


def test_a_retracted_flood_is_over(world):
    world.community()
    world.ruling()
    world.convict("hub", FLOOD)
    assert world.friend("hub").floods
    for host in FLOOD:
        world.ledger.retract("hub", host)
    assert not world.friend("hub").floods


def test_accepting_a_stranger_is_refused(world):
    with pytest.raises(InvalidInput, match="not among the raters that you hear"):
        world.ledger.accept("me", "stranger")


def test_a_held_ban_that_has_lapsed_is_forgotten(world):
    world.community()
    world.ruling()
    world.convict("hub", FLOOD)
    held = next(host for host in FLOOD if not world.ruling(host).blocked)
    world.ruling(days=59)
    world.convict("hub", [held], at=NOW + 60 * DAY)
    assert world.ruling(held, days=60).blocked


def test_a_flood_may_come_with_the_revocation_of_its_key(world):
    world.community()
    world.ruling()
    mine = world.ledger._state.policy("me", NOW)
    opinions = {("default", host): Opinion(int(NOW), 0, 1) for host in FLOOD}
    mine.hear(mine.friends["hub"], Update(opinions, revoked=True), NOW, NOW)
    assert world.count(FLOOD) == 0
