"""The policy in a Ledger. A shared history is good service by the same three seeders."""

import pytest

from protocols.limits import DAY
from protocols.models.blocking import Hearing
from trustnode import Ledger

NOW = 1_800_000_000.0
SEEDERS = ["ip:192.0.2.1", "ip:192.0.2.2", "ip:192.0.2.3"]
X = "ip:203.0.113.7"


class World:
    def __init__(self):
        self.ledger = Ledger(model=Hearing())
        self.share_history("me")

    def share_history(self, *raters, seeders=SEEDERS):
        for rater in raters:
            for seeder in seeders:
                self.ledger.report(rater, seeder, 1, at=NOW - DAY)

    def rate(self, rater, *scores, at=NOW, subject=X):
        for score in scores:
            self.ledger.report(rater, subject, score, at=at)

    def blocked(self, days=0):
        return self.ledger.trust("me", X, at=NOW + days * DAY).value == 0

    def reason(self):
        return self.ledger.trust("me", X, at=NOW).explanation["summary"]


@pytest.fixture
def world():
    return World()


def crowd(size):
    return [f"sybil {n}" for n in range(size)]


def test_one_peers_bad_experience_protects_another(world):
    world.share_history("victim")
    assert not world.blocked()
    world.rate("victim", 0, at=NOW - 7200)
    assert world.blocked()
    assert world.reason() == "1 rater tied to you rated it bad, 2 hours ago"


def test_a_thin_tie_needs_a_second_witness(world):
    world.share_history("a", "b", seeders=SEEDERS[:1])
    world.rate("a", 0, 0, 0, 0, 0)
    assert not world.blocked()
    world.rate("b", 0)
    assert world.blocked()


@pytest.mark.parametrize("size", [1, 500])
def test_strangers_block_nothing(world, size):
    names = crowd(size)
    for rater, fellow in zip(names, ["outsider", *names], strict=False):
        world.rate(rater, 0, 0, 0)
        world.rate(rater, 1, subject=fellow)
    assert not world.blocked()
    assert f"no credible tie to you ({size})" in world.reason()


def test_those_who_rate_everyone_bad_gain_no_tie_by_being_right_about_poisoners(world):
    for rater in ["me", *crowd(50)]:
        for poisoner in range(4):
            world.rate(rater, 0, subject=f"ip:198.51.100.{poisoner}")
    for rater in crowd(50):
        for subject in (*SEEDERS, X):
            world.rate(rater, 0, subject=subject)
    assert not world.blocked()


def test_one_honest_defender_outweighs_any_crowd_of_copycats(world):
    world.share_history("honest", *crowd(300))
    world.rate("honest", 1, at=NOW - DAY)
    for rater in crowd(300):
        world.rate(rater, 0, 0, 0)
    assert not world.blocked()
    assert world.reason() == "1 rater tied to you rated it good"


def test_nor_is_it_drowned_by_a_crowd_of_defenders_too_doubtful_to_be_heard(world):
    world.share_history("honest", "liar")
    world.share_history(*crowd(300), seeders=SEEDERS[:2])
    world.rate("honest", 1, at=NOW - DAY)
    world.rate("liar", 0)
    for rater in crowd(300):
        world.rate(rater, 0, subject=SEEDERS[2])
        world.rate(rater, 1)
    assert not world.blocked()


def test_strangers_praise_saves_no_poisoner(world):
    world.share_history("victim")
    world.rate("victim", 0, at=NOW - DAY)
    for rater in crowd(300):
        world.rate(rater, 1, 1)
    assert world.blocked()


def test_own_experience_comes_before_pinned_raters_and_those_before_tied(world):
    world.share_history("tied")
    world.ledger.pin("me", "friend")
    world.rate("tied", 1)
    world.rate("friend", 0)
    assert world.blocked()
    world.rate("me", 1)
    assert not world.blocked()
    world.rate("me", 0)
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
    world.share_history(*crowd(100))
    for rater in crowd(100):
        world.rate(rater, 0, 0, 0)
    assert world.blocked(20)
    assert not world.blocked(30)
