"""When a range is blocked, whom it spares, and when it ends."""

import pytest

from protocols.bans.bounds import MAX_FRAMED
from protocols.limits import DAY
from tests.protocols.bans.swarm import NOW, crowd, scattered
from trustnode import InvalidInput

NEXT = "ip:203.0.113.200"


def within(count, first=1, third=113):
    return [f"ip:203.0.{third}.{n}" for n in range(first, first + count)]


@pytest.mark.parametrize(
    ("raters", "basis"),
    [
        (["me"] * 3, "own"),
        (["hub"] * 3, "pinned"),
        (["me", "me", "hub"], "pinned"),
        (["ann", "ann", "bob"], "vouched"),
        (["ann", "ann", "me"], "vouched"),
        (["ann's", "ann's", "bob"], "vouched"),
        (["me"] * 2, None),
        (["ann", "bob"], None),
        (["ann"] * 9, None),
        (["ann", "ann's", "ann's other"], None),
        (["ann", "ann", "stranger", "stranger"], None),
    ],
)
def test_three_hosts_bring_a_range_down_unless_one_member_could_make_them_up(world, raters, basis):
    world.community("ann", "bob")
    world.chain("ann", "ann's", "ann's other")
    for rater, host in zip(raters, within(len(raters)), strict=True):
        world.convict(rater, [host])
    assert world.ruling(NEXT).basis == world.ruling("203.0.113.0/24").basis == basis
    assert world.count(["ip:203.0.112.200", "ip:203.0.114.0", "ip:203.0.112.0/23"]) == 0


def test_one_host_that_three_convict_and_bans_by_hand_bring_none_down(world):
    world.community("ann", "bob")
    for rater in ("me", "ann", "bob"):
        world.convict(rater, within(1))
    world.rate_each("me", 0, within(9, 2), cause="manual", lasting=True)
    assert world.count(within(10)) == 10
    assert not world.ruling(NEXT).blocked


def test_its_ruling_names_the_hosts_and_lapses_with_them(world):
    for age, host in zip((20, 10, 5, 0), within(4), strict=True):
        world.convict("me", [host], at=NOW - age * DAY)
    ruling = world.ruling(NEXT)
    assert (ruling.range, ruling.hosts) == ("ip:203.0.113.0/24", tuple(within(4)))
    assert ruling.reason == (
        "its range 203.0.113.0/24 holds the convicted 203.0.113.1, 203.0.113.2, 203.0.113.3 "
        "and 1 more (drain), just now"
    )
    assert ruling.until == NOW + 21 * DAY
    assert [world.ruling(NEXT, days).blocked for days in (20.99, 21, 0)] == [True, False, True]


@pytest.mark.parametrize(("retracted", "blocked"), [(0, True), (3, False)])
def test_it_ends_when_a_retraction_leaves_too_few_hosts_or_members(world, retracted, blocked):
    world.community("ann", "bob")
    said = list(zip(["ann", "ann", "ann", "bob"], within(4), strict=True))
    for rater, host in said:
        world.convict(rater, [host])
    assert world.ruling(NEXT).blocked
    world.ledger.retract(*said[retracted])
    assert world.ruling(NEXT).blocked == blocked
    world.ledger.retract(*said[1])
    assert not world.ruling(NEXT).blocked


def test_a_host_that_is_acquitted_does_not_count(world):
    world.community("ann", "bob")
    world.convict("ann", within(2))
    world.convict("bob", within(1, 3))
    world.rate("hub", 1, subject=within(1)[0])
    assert not world.ruling(NEXT).blocked


@pytest.mark.parametrize("how", ["gave data", "took its share"])
def test_honest_hosts_are_spared_and_keep_a_range_up_that_they_outnumber(world, how):
    def deal(hosts):
        if how == "gave data":
            world.rate_each("me", 1, hosts, at=NOW - 10 * DAY, context="bittorrent", private=True)
        else:
            world.ledger.record_honest("me", hosts, at=NOW - 10 * DAY)

    world.community()
    world.convict("hub", within(3))
    deal(within(3, 100))
    assert (world.count(within(3, 100)), world.ruling(NEXT).blocked) == (0, True)
    assert "dealt honestly with you" in world.ruling(within(1, 100)[0]).reason
    deal(within(1, 103))
    assert (world.count(within(3)), world.ruling(NEXT).blocked) == (3, False)
    assert world.count([NEXT, *within(4, 100)], days=20) == 5
    world.convict("hub", within(1, 4))
    assert world.ruling(NEXT).blocked


def test_taking_its_share_spares_no_host_its_own_conviction(world):
    world.community()
    world.ledger.record_honest("me", within(5), at=NOW)
    world.convict("hub", within(3))
    assert (world.count(within(5)), world.ruling(NEXT).blocked) == (3, True)
    assert world.ledger.trust("me", within(5)[-1]).raters == 0


def test_only_addresses_can_be_recorded_as_honest(world):
    for text in ("bob", "203.0.113.0/24"):
        with pytest.raises(InvalidInput, match="not one IP address"):
            world.ledger.record_honest("me", [text])


def test_a_48_falls_for_three_64s_and_not_for_three_addresses_of_one(world):
    world.convict("me", [f"ip:2001:db8:1:1::{n}" for n in range(1, 9)])
    assert not world.ruling("2001:db8:1:ffff::1").blocked
    world.convict("me", ["ip:2001:db8:1:200::/64", "ip:2001:db8:1::/64"])
    assert world.ruling("2001:db8:1:ffff::1").range == "ip:2001:db8:1::/48"
    assert not world.ruling("2001:db8:2::1").blocked


@pytest.mark.parametrize("form", ["2001:0:5ef5:79fd::{}", "64:ff9b::cb00:71{:02}", "192.168.1.{}"])
def test_no_range_falls_that_strangers_share_or_that_is_private(world, form):
    world.convict("me", [form.format(n) for n in range(1, 6)])
    assert [world.ruling(form.format(n)).blocked for n in (5, 6)] == [True, False]


def test_beside_a_fallen_range_the_others_of_its_area_count_as_one(world):
    others = [f"ip:203.0.{third}.1" for third in (112, 120, 127)]
    world.convict("me", [*others, "ip:203.0.128.1", *within(2)])
    neighbours = [f"ip:203.0.{third}.9" for third in (112, 120, 127, 121, 128)]
    assert world.count(neighbours) == 0
    world.convict("me", within(1, 3))
    assert [world.ruling(one).blocked for one in neighbours] == [True] * 3 + [False] * 2
    assert "near the blocked 203.0.113.0/24" in world.ruling(neighbours[0]).reason
    world.ledger.retract("me", others[1])
    assert world.count(neighbours) == 0


def test_one_member_cannot_widen_a_fallen_range(world):
    world.community("ann")
    world.convict("me", within(3))
    world.convict("ann", [f"ip:203.0.{third}.1" for third in range(114, 120)])
    assert not world.ruling("ip:203.0.114.9").blocked


@pytest.mark.parametrize(("ranges", "blocked"), [(20, 20), (MAX_FRAMED + 1, 0)])
def test_a_member_that_frames_range_after_range_brings_none_down(world, ranges, blocked):
    world.community("ann", "liar")
    world.convict("ann", scattered(ranges))
    for sybil in crowd(2):
        world.chain("liar", sybil)
    for host in scattered(ranges):
        world.convict(crowd(2)[0], [f"{host}0"])
        world.convict(crowd(2)[1], [f"{host}1"])
        world.ruling()
    assert world.count([f"{host}2" for host in scattered(ranges)]) == blocked


def test_framing_is_judged_anew_when_a_rater_moves(world):
    world.community("ann", "careless")
    world.chain("careless", "liar")
    world.convict("ann", [*scattered(MAX_FRAMED + 1), *within(1)])
    world.convict("careless", within(2, 2))
    world.convict("liar", [f"{host}{n}" for host in scattered(MAX_FRAMED + 1) for n in range(2)])
    neighbours = [f"{host}2" for host in scattered(20)]
    assert (world.count(neighbours), world.ruling(NEXT).blocked) == (0, False)
    world.community("liar")
    assert (world.count(neighbours), world.ruling(NEXT).blocked) == (0, True)
