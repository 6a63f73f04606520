"""Whose accusations and praise are not believed."""

import pytest

from protocols.limits import DAY
from tests.protocols.bans.swarm import NOW, X, crowd, scattered
from trustnode.node.bans.warnings import warnings_of


@pytest.mark.parametrize("served_first", [True, False])
@pytest.mark.parametrize(
    ("false", "made", "silenced"), [(4, 5, False), (5, 50, True), (5, 51, False), (30, 1000, False)]
)
def test_a_far_rater_is_silenced_by_its_share_of_false_accusations(
    world, false, made, silenced, served_first
):
    world.community("far")
    steps = [
        lambda: world.convict("far", scattered(made)),
        lambda: world.rate_each("me", 1, scattered(false), private=True),
    ]
    for step in steps[:: -1 if served_first else 1]:
        step()
        world.ruling()
    assert world.count(scattered(made)) == (0 if silenced else made - false)


def test_it_is_silenced_alone_and_until_the_evidence_lapses(world):
    world.community("liar", "beside")
    world.chain("liar", "behind")
    world.rate_each("me", 1, scattered(10))
    world.convict("liar", scattered(20))
    world.convict("beside", scattered(5, 1))
    world.convict("behind", scattered(5, 2))
    assert [world.count(scattered(n, block)) for block, n in enumerate((20, 5, 5))] == [0, 5, 5]
    assert world.friend("liar").silenced == (
        "10 of its 20 accusations are of peers that served you well"
    )
    assert world.count(scattered(20), days=25) == 20


@pytest.mark.parametrize("how", ["pin", "vouch"])
def test_a_pinned_rater_is_never_silenced_but_the_user_is_warned(world, how):
    getattr(world.ledger, how)("me", "friend")
    world.rate_each("me", 1, scattered(90))
    world.convict("friend", scattered(100))
    assert world.count(scattered(100)) == 10
    assert "90 of its 100 accusations" in warnings_of(world.friend("friend"))["discredited"]


def test_retracting_launders_no_liar(world):
    world.community("liar")
    world.convict("liar", [X, *scattered(5)])
    for victim in scattered(5):
        world.ledger.retract("liar", victim)
    assert world.blocked()
    world.rate_each("me", 1, scattered(5))
    assert not world.blocked()


def test_a_lie_counts_in_either_context_and_at_any_address_of_a_host(world):
    world.community("liar")
    world.rate_each("liar", 0, [X, *(f"ip:2001:db8:{n}::7" for n in range(1, 6))])
    assert world.blocked()
    served = [f"ip:2001:db8:{n}::/64" for n in range(1, 6)]
    world.rate_each("me", 1, served, context="bittorrent")
    assert not world.blocked()


@pytest.mark.parametrize("identities", [1, 100])
@pytest.mark.parametrize(("known_days", "heard"), [(5, 0), (1, 1000)])
def test_a_seeder_catches_slander_that_is_diluted_or_spread(world, identities, known_days, heard):
    """Hosts that were accused soon after they first came may have been drainers."""
    world.community("liar", "ann")
    honest = [*scattered(30), *scattered(600, 1)]
    world.ledger.record_honest("me", honest, at=NOW - known_days * DAY)
    for number, rater in enumerate(crowd(identities)):
        world.chain("liar", rater)
        world.convict(rater, scattered(1000)[number::identities])
    world.convict("ann", [X])
    assert (world.count(scattered(1000)), world.blocked()) == (heard, True)


@pytest.mark.parametrize("how", ["pinned", "vouched for"])
@pytest.mark.parametrize("buried", ["never", "before", "after"])
def test_praise_of_hosts_that_we_convict_ends_a_raters_power_to_shield(world, how, buried):
    world.community("ann")
    world.ledger.pin("me", "shield") if how == "pinned" else world.community("shield")
    world.convict("ann", [X])
    world.rate_each("shield", 1, [X, *scattered(3)])
    assert not world.blocked()
    for when in ("before", "after"):
        world.rate_each("shield", 1, scattered(600 * (buried == when), 1))
        world.convict("me", scattered(3 * (when == "before")))
    world.rate("shield", 1)
    assert world.blocked()
    assert "praise is ignored" in warnings_of(world.friend("shield"))["shields"]
    world.ledger.retract("me", scattered(1)[0])
    assert not world.blocked()


def test_new_identities_do_not_restore_it(world):
    world.community("ann", "shield")
    world.convict("ann", [X])
    for rater, host in zip(crowd(4), [X, *scattered(3)], strict=True):
        world.chain("shield", rater)
        world.rate(rater, 1, subject=host)
    assert not world.blocked()
    world.convict("me", scattered(3))
    assert world.blocked()


def test_but_they_take_nothing_from_the_rater_that_vouched_for_them(world):
    world.community("ann", "careless")
    world.chain("careless", "shield")
    world.convict("ann", [X])
    world.rate("careless", 1)
    world.rate_each("shield", 1, scattered(3))
    world.convict("me", scattered(3))
    assert not world.blocked()


def test_a_busy_rater_is_not_silenced_for_abusers_that_gave_us_data_that_day(world):
    world.community("busy")
    world.rate_each("me", 1, scattered(600, 1), at=NOW - 10 * DAY, private=True)
    world.rate_each("me", 1, scattered(30), at=NOW - DAY, private=True)
    world.convict("busy", scattered(1000))
    assert world.count(scattered(1000)) == 970


@pytest.mark.parametrize("lasting", [False, True])
def test_a_forged_date_excuses_no_slander(world, lasting):
    world.community("liar")
    world.ledger.record_honest("me", scattered(600), at=NOW - 10 * DAY)
    world.ruling()
    world.convict("liar", scattered(600), at=NOW - 9 * DAY, lasting=lasting)
    assert world.count(scattered(600)) == 0


def test_a_gang_is_silenced_without_its_honest_voucher_and_neighbour(world):
    world.community("careless")
    world.ledger.record_honest("me", scattered(600), at=NOW - 10 * DAY)
    for number, rater in enumerate(crowd(2)):
        world.chain("careless", rater)
        world.convict(rater, scattered(20)[number::2])
    world.chain("careless", "honest")
    world.convict("honest", scattered(30, 1))
    world.convict("careless", [X])
    assert (world.count(scattered(20)), world.count([X, *scattered(30, 1)])) == (0, 31)
