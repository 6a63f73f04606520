"""Every member of a community is heard, and none for more by the identities that it makes."""

from random import Random

import pytest

from protocols.bans.circle import Circle
from protocols.bans.floods import DAILY, TRICKLE
from protocols.bans.index import HonestPeriod, contexts_of
from protocols.bans.places import MAX_BEHIND
from protocols.bans.policy import LATE, Policy, Update
from protocols.bans.subjects import parse_subject
from protocols.limits import DAY
from protocols.membership.community import Member
from protocols.records.opinions import Opinion
from tests.protocols.bans.swarm import NOW, X, crowd, scattered
from trustnode.node.bans.warnings import warnings_of

NAMES = [f"m{n}" for n in range(200)]
SHAPES = {
    "star": lambda n: 0,
    "deputy": lambda n: min(n - 1, 1),
    "chain": lambda n: n - 1,
    "random": lambda n: Random(n).randrange(n),
}
NEIGHBOURS = [f"ip:203.0.113.{last}" for last in (1, 2, 3)]


class Viewer:
    """One member's policy, which hears what the others have published whenever it is asked."""

    def __init__(self, me, inviters):
        self.me, self.now, self.policy = me, NOW, Policy(me)
        self.members, self.news, self.said, self.vouches = {}, {}, {}, {}
        self.pins, self.unpinned, self.shut_out = set(), set(), set()
        for guest, inviter in inviters.items():
            self.invite(inviter, guest, joined=NOW - DAY)

    def invite(self, inviter, *guests, joined=None):
        for guest in guests:
            self.members[guest] = Member(guest, b"", inviter, None, joined or self.now)
            self.shut_out.discard(guest)

    def expel(self, *members):
        self.shut_out.update(self.members.pop(one).id for one in members)

    def convict(self, rater, hosts):
        new = {("bittorrent", host): Opinion(int(self.now), 0, 1, "drain") for host in hosts}
        for known in (self.said, self.news):
            known.setdefault(rater, {}).update(new)

    def gang(self, raters, hosts):
        for number, rater in enumerate(raters):
            self.convict(rater, hosts[number :: len(raters)])

    def friends(self):
        policy = self.policy
        circle = Circle(self.me, dict(self.members), shut_out=self.shut_out, unpinned=self.unpinned)
        policy.choose(self.pins, set(self.vouches.get(self.me, ())), circle)
        while policy.review(self.now):
            for rater, friend in reversed(policy.friends.items()):  # a head may be read last
                news = self.news.pop(rater, None)
                if news or not policy.has_heard(friend):
                    opinions = news if policy.has_heard(friend) else self.said.get(rater, {})
                    update = Update(opinions, self.vouches.get(rater, ()))
                    policy.hear(friend, update, self.now, self.now)
        return policy.friends

    def finding(self, host):
        self.friends()
        return self.policy.judge.find(parse_subject(host), contexts_of(None), self.now)

    def count(self, hosts):
        self.friends()
        find = self.policy.judge.find
        return sum(find(parse_subject(h), contexts_of(None), self.now).blocked for h in hosts)


def community(shape):
    return {name: NAMES[SHAPES[shape](n)] if n else None for n, name in enumerate(NAMES)}


def family(me):
    inviters = {"founder": None, "ann": "founder", "bea": "founder", "liar": "ann", "cy": "ann"}
    return Viewer(me, inviters | {"dan": "cy", "other owner": None, "its guest": "other owner"})


@pytest.fixture
def small(monkeypatch):
    """A branch may bring in 1,000 bans."""
    monkeypatch.setattr("protocols.bans.bounds.MAX_ACCUSATIONS", 1000)


@pytest.mark.parametrize("me", ["m0", "m1", "m100", "m199"])
@pytest.mark.parametrize("shape", SHAPES)
def test_each_of_200_is_heard_even_when_their_branch_is_full(shape, me, small):
    viewer = Viewer(me, community(shape))
    viewer.gang(NAMES, scattered(200 * 6))
    friends = viewer.friends()
    assert friends.keys() == set(NAMES) - {me}
    assert min(friend.bans for friend in friends.values()) >= 2
    assert sum(friend.bans for friend in friends.values()) >= 1000
    assert all(viewer.policy.ties.get(one) or friends[one].steps == 1 for one in friends)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_200_busy_members_are_heard_with_their_backlog_and_their_days_work(shape):
    viewer = Viewer("m0", community(shape))
    viewer.gang(NAMES[1:], scattered(20_000))
    praise = {("bittorrent", host): Opinion(int(NOW), 1, 0) for host in scattered(500, 5)}
    for name in NAMES[1:]:
        viewer.said[name].update(praise)
    assert viewer.count(scattered(20_000)) == 20_000
    viewer.gang(NAMES[1:], scattered(1000, 1))
    assert viewer.count(scattered(1000, 1)) == 1000


def test_inviter_and_guests_are_of_the_first_rank_and_the_others_of_the_second():
    viewer = family("cy")
    for rater, host in zip(("ann", "dan", "bea"), scattered(3), strict=True):
        viewer.convict(rater, [host])
    ann, dan, bea = map(viewer.finding, scattered(3))
    assert (ann.basis, dan.basis, bea.basis) == ("pinned", "pinned", "vouched")
    assert bea.reason == "1 member of your community rated it bad (drain), just now, through ann"


def test_a_guest_believes_its_inviter_before_it_is_admitted():
    assert Circle("me", {}, invited_by="ann").first_rank == {"ann"}
    assert Circle("me", {}, invited_by="ann", shut_out={"ann"}).first_rank == set()


def test_owners_hear_only_those_owners_that_have_invited_and_guests_hear_all():
    inviters = {"quiet": None, "silent": None, "host": None}
    assert Viewer("quiet", inviters).friends() == {}
    heard = {me: set(Viewer(me, inviters | {"g": "host"}).friends()) for me in [*inviters, "g"]}
    assert heard == {
        "quiet": {"host", "g"},
        "silent": {"host", "g"},
        "host": {"g"},
        "g": {"quiet", "silent", "host"},
    }


@pytest.mark.parametrize("me", ["ann", "founder", "bea", "cy", "dan", "its guest"])
@pytest.mark.parametrize("how", ["invites", "chains", "vouches"])
def test_a_thousand_identities_share_their_makers_bounds(me, how, small):
    viewer, sybils = family(me), crowd(1000)
    if how == "vouches":
        viewer.vouches["liar"] = sybils
    for inviter, sybil in zip(["liar", *sybils], sybils * (how != "vouches"), strict=False):
        viewer.invite(inviter if how == "chains" else "liar", sybil, joined=NOW - DAY)
    viewer.gang(sybils, scattered(2000))
    honest = "cy" if me == "dan" else "dan"
    viewer.convict(honest, scattered(100, 1))
    assert 900 <= viewer.count(scattered(2000)) <= 1000
    assert viewer.count(scattered(100, 1)) == 100
    assert sum(viewer.policy.ties.get(sybil, 0) for sybil in sybils) < 1.001


def test_vouching_for_ones_only_guest_makes_it_no_introducer():
    viewer = Viewer("me", {"me": None, "guest": "me", "sybil": "guest"})
    viewer.vouches = {"me": ["guest"], "guest": ["other sybil"]}
    assert {friend.branch.rater for friend in viewer.friends().values()} == {"guest"}
    viewer.pins.add("guest")
    assert all(friend.branch is friend for friend in viewer.friends().values())


def test_a_hub_that_begins_to_invite_still_introduces():
    viewer = Viewer("me", {"me": None, "hub": None, "guest": "hub"})
    viewer.vouches = {"me": ["hub"], "hub": ["ann"]}
    assert viewer.friends()["ann"].branch.rater == "ann"


def test_a_revoked_founder_introduces_nobody():
    viewer = family("bea")
    assert viewer.friends()["ann"].branch.rater == "ann"
    viewer.policy.hear(viewer.friends()["founder"], Update({}, revoked=True), NOW, NOW)
    assert viewer.friends()["ann"].branch.rater == "founder"


def test_a_liar_cannot_draw_a_member_into_its_branch():
    viewer = family("ann")
    viewer.vouches["liar"] = ["dan", "bea"]
    assert [viewer.friends()[one].branch.rater for one in ("dan", "bea")] == ["cy", "bea"]


@pytest.mark.parametrize(("sybils", "bans"), [(2 * MAX_BEHIND, 0), (20, 100)])
def test_a_liar_that_fills_a_branch_leaves_the_other_members_heard(monkeypatch, sybils, bans):
    monkeypatch.setattr("protocols.bans.places.MAX_INVITED_SIZE", 1000)
    viewer = family("founder")
    viewer.invite("liar", *crowd(sybils))
    viewer.gang(crowd(sybils), scattered(sybils * bans))
    for inviter, guest in zip(["dan", *NAMES], NAMES, strict=False):
        viewer.invite(inviter, guest)
    friends = viewer.friends()
    assert friends.keys() >= set(NAMES)
    left_out = len(set(crowd(sybils)) - friends.keys())
    assert left_out >= sybils / 2
    assert warnings_of(friends["liar"])["unheard"].startswith(f"{left_out:,} of its vouches and")


@pytest.mark.parametrize(
    ("me", "raters", "is_blocked"),
    [
        ("bea", ["liar", "sybil 0", "sybil 1"], False),
        ("dan", ["liar", "sybil 0", "sybil 1"], False),
        ("founder", ["liar", "sybil 0", "sybil 1"], False),
        ("founder", ["liar", "dan"], True),
        ("dan", ["liar", "bea"], True),
        ("its guest", ["founder", "other owner"], True),
    ],
)
def test_a_range_takes_two_members_of_which_neither_made_the_other(me, raters, is_blocked):
    viewer = family(me)
    viewer.invite("liar", *crowd(2))
    viewer.gang(raters, NEIGHBOURS)
    assert viewer.finding(X).blocked == is_blocked


@pytest.mark.parametrize("backdated", [False, True])
def test_new_guests_bring_no_flood_and_leave_the_day_to_the_others(backdated):
    viewer, flood = family("founder"), scattered(DAILY + 500)
    viewer.friends()
    viewer.now += LATE if backdated else 1
    viewer.invite("liar", *crowd(10), joined=NOW - DAY if backdated else None)
    viewer.gang(crowd(10), flood)
    assert viewer.count(flood) == (DAILY - TRICKLE) * 3 / 4
    viewer.convict("dan", scattered(400, 1))
    assert viewer.count(scattered(400, 1)) == 400
    viewer.policy.accept("liar")
    assert viewer.count(flood) == len(flood)


def test_members_of_whom_a_newcomer_learns_a_moment_later_are_no_flood():
    viewer = family("bea")
    viewer.friends()
    viewer.now += 5
    viewer.invite("dan", "old hand", joined=NOW - DAY)
    viewer.convict("old hand", scattered(DAILY + 500))
    assert viewer.count(scattered(DAILY + 500)) == DAILY + 500


def test_whoever_is_shut_out_counts_for_nothing_though_pinned_or_vouched_for():
    viewer = family("bea")
    viewer.pins.add("liar")
    viewer.vouches = {"bea": ["liar"], "founder": ["liar"], "liar": ["its friend"]}
    viewer.gang(["liar", "its friend"], scattered(2))
    assert viewer.count(scattered(2)) == 2
    viewer.expel("liar")
    assert viewer.count(scattered(2)) == 0
    assert warnings_of(viewer.friends()["founder"]) == {}


def test_one_that_is_back_brings_what_it_had_and_no_more():
    viewer, old, new = family("bea"), scattered(DAILY + 500), scattered(DAILY, 1)
    viewer.convict("dan", old)
    viewer.friends()
    viewer.expel("cy", "dan")
    assert viewer.count(old) == 0
    viewer.now += DAY
    viewer.invite("ann", "dan")
    viewer.convict("dan", new)
    assert viewer.count(old) == len(old)
    assert 0 < viewer.count(new) < DAILY


@pytest.mark.parametrize(("me", "unpinned"), [("founder", "ann"), ("cy", "ann"), ("bea", "ann")])
def test_an_unpinned_member_is_not_heard_and_its_guests_gain_nothing(me, unpinned):
    viewer = family(me)
    viewer.vouches = {"founder" if me == "bea" else "bea": [unpinned], unpinned: ["its friend"]}
    viewer.gang([unpinned, "its friend"], scattered(2))
    viewer.gang(["liar", "dan", "its guest"], scattered(3, 1))
    assert viewer.count(scattered(2)) == 2
    viewer.unpinned.add(unpinned)
    assert (viewer.count(scattered(2)), viewer.count(scattered(3, 1))) == (0, 3)
    assert viewer.friends()["liar"].branch.rater == unpinned
    assert unpinned not in viewer.policy.ties


def test_a_gang_is_silenced_without_the_community_around_it():
    viewer, honest = Viewer("m0", community("deputy")), scattered(1000, 1)
    viewer.policy.put_honest(dict.fromkeys(honest, HonestPeriod(NOW - 5 * DAY, NOW)))
    viewer.invite("m7", *crowd(20))
    viewer.gang(NAMES[1:], scattered(400))
    viewer.gang(crowd(20), [*honest[:11], *scattered(40, 2)])
    assert viewer.count(scattered(40, 2)) == 40
    viewer.convict("m8", honest[11:12])
    assert (viewer.count(scattered(40, 2)), viewer.count(scattered(400))) == (0, 400)
