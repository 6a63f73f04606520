"""Every branch is heard, and none for more than one rater could publish."""

import pytest

from protocols.bans import places
from protocols.limits import MAX_ACCUSATIONS
from tests.protocols.bans.swarm import crowd, scattered
from trustnode.node.bans.warnings import warnings_of


@pytest.fixture
def small(monkeypatch):
    """A branch may bring in 100 bans."""
    monkeypatch.setattr("protocols.bans.bounds.MAX_ACCUSATIONS", 100)


@pytest.mark.parametrize("how", ["pin", "vouch"])
def test_a_thousand_branches_are_heard_with_all_their_bans(world, how, small):
    getattr(world.ledger, how)("me", "hub")
    for member, host in zip(crowd(1000), scattered(1000), strict=True):
        world.ledger.vouch("hub", member)
        world.convict(member, [host])
    assert world.count(scattered(1000)) == 1000


@pytest.mark.slow
@pytest.mark.parametrize("identities", [1, 30])
def test_a_branch_with_all_its_identities_blocks_what_one_rater_could(world, identities):
    world.community("liar", "ann")
    gang = ["liar", *crowd(identities - 1)]
    victims = scattered(MAX_ACCUSATIONS + 1000)
    for number, rater in enumerate(gang):
        world.chain("liar", rater) if number else None
        world.convict(rater, victims[number::identities])
    world.convict("ann", scattered(900, 1))
    assert world.count(victims) == MAX_ACCUSATIONS
    assert world.count(scattered(900, 1)) == 900


@pytest.mark.parametrize("me", ["a guest", "the hub"])
def test_a_liar_crowds_out_neither_its_voucher_nor_those_beside_it(world, me, small):
    for member in ("careless", "ann"):
        world.community(member) if me == "a guest" else world.chain("me", member)
    world.chain("careless", "honest")
    world.chain("careless", "liar")
    world.convict("careless", scattered(20, 1))
    world.convict("honest", scattered(30, 2))
    world.convict("ann", scattered(100, 3))
    for number, rater in enumerate(crowd(40)):
        world.chain("liar", rater)
        world.convict(rater, scattered(400)[number::40])
    counts = [world.count(scattered(*which)) for which in ((20, 1), (30, 2), (100, 3), (400,))]
    assert counts == [20, 30, 100, 50]
    assert "oldest bans are cut off" in warnings_of(world.friend(crowd(1)[0]))["cut"]
    assert warnings_of(world.friend("honest")) == {}


def test_what_was_cut_off_comes_in_when_there_is_room(world, small):
    world.community("ann")
    world.convict("ann", scattered(101))
    assert world.count(scattered(101)) == 100
    world.ledger.retract("ann", next(filter(lambda one: world.ruling(one).blocked, scattered(9))))
    assert world.count(scattered(101)) == 100


def test_a_rater_is_not_captured_by_a_liar_that_vouches_for_it_too(world):
    world.community("liar", "ann")
    for rater in ("honest", *crowd(5)):
        world.chain("liar", rater)
    world.chain("ann", "honest")
    assert world.friend("honest").branch.rater == "ann"


def test_nor_is_it_crowded_out_by_one_with_fewer_vouches(world):
    world.community("liar", "ann")
    world.chain("liar", "honest")
    for rater in ("honest", *crowd(5)):
        world.chain("ann", rater)
    world.ruling()
    world.convict("liar", scattered(1900))
    world.ruling()
    world.convict("honest", scattered(5, 1))
    assert world.count(scattered(5, 1)) == 5


def test_a_raters_identities_praise_no_more_than_one_rater_could(world):
    world.community("ann", "shield")
    world.convict("ann", scattered(1000))
    for number, rater in enumerate(crowd(4)):
        world.chain("shield", rater)
        world.rate_each(rater, 1, scattered(1000)[number::4])
    assert world.count(scattered(1000)) == 500
    assert "125 oldest good ratings" in warnings_of(world.friend(crowd(1)[0]))["muted"]


@pytest.mark.parametrize("bound", ["MAX_BEHIND", "MAX_BRANCH_SIZE", "MAX_FRIENDS", "MAX_SIZE"])
def test_a_bound_on_raters_says_so_and_leaves_the_other_branches_heard(world, monkeypatch, bound):
    monkeypatch.setattr(places, bound, 40 if bound.endswith("SIZE") else 10)
    world.community("liar", "ann")
    world.convict("ann", scattered(1, 1))
    for rater, host in zip(crowd(30), scattered(30), strict=True):
        world.chain("liar", rater)
        world.convict(rater, [host])
    heard = world.count(scattered(30))
    assert 5 <= heard <= 10
    assert world.count(scattered(1, 1)) == 1
    assert warnings_of(world.friend("liar"))["unheard"].startswith(f"{30 - heard} of its vouches")


def test_the_last_step_says_whom_it_leaves_out(world):
    world.chain("me", *crowd(5))
    assert "vouching carries 4 steps" in warnings_of(world.friend(crowd(4)[-1]))["unheard"]
