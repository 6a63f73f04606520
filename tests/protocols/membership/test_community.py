"""Who is in, by records that honest and hostile members have signed."""

from random import Random

import pytest

from protocols.membership import record_set
from protocols.membership.community import Community
from protocols.membership.excerpts import excerpt
from protocols.membership.record_set import RecordSet
from protocols.reasons import Reason
from tests.protocols.membership.signing import (
    NAMES,
    NOW,
    admit,
    cancel,
    expel,
    members,
    owner,
    ticket,
    who,
)

# Ann owns it, and has invited Bob and Cy. Bob has invited Dan.
FOR_BOB, FOR_CY = ticket("ann"), ticket("ann", expires=NOW + 101)
FOR_DAN = ticket("bob", FOR_BOB)
BASE = [owner("ann"), FOR_BOB, FOR_CY, FOR_DAN]
BASE += [admit("bob", FOR_BOB, "ann"), admit("cy", FOR_CY, "ann"), admit("dan", FOR_DAN, "bob")]
ALL = {"ann", "bob", "cy", "dan"}
SPARE = ticket("ann", expires=NOW + 102)


@pytest.mark.parametrize(
    ("member", "author", "out"),
    [
        ("bob", "ann", {"bob", "dan"}),
        ("dan", "ann", {"dan"}),
        ("dan", "bob", {"dan"}),
        ("dan", "cy", set()),
        ("bob", "dan", set()),
        ("ann", "bob", set()),
        ("ann", "ann", set()),
        ("cy", "stranger", set()),
    ],
)
def test_an_expulsion_counts_from_the_inviter_or_an_owner(member, author, out):
    community = Community([*BASE, expel(member, author)])
    assert {NAMES[one] for one in community.members} == ALL - out
    assert {NAMES[one] for one in community.shut_out} == out


def test_nothing_that_the_expelled_signs_admits_anybody_whatever_its_date():
    early, posing = ticket("bob", FOR_BOB, uses=9), ticket("bob")
    forged = [early, posing, SPARE, admit("x", early, "bob", at=0), admit("x", early, "cy", at=0)]
    forged += [admit("y", posing, "bob"), admit("z", SPARE, "bob"), admit("z", FOR_BOB, "cy", at=0)]
    assert members(*BASE, *forged) == ALL | {"x", "z"}
    assert members(*BASE, *forged, expel("bob", "ann")) == {"ann", "cy"}


def test_its_revenge_does_not_keep_out_those_who_are_invited_again():
    revenge = [expel(name, "bob") for name in ("ann", "cy", "dan")]
    records = [*BASE, expel("bob", "ann"), *revenge, cancel(SPARE, "bob", at=0), SPARE]
    assert Community(records).objection(SPARE, who("dan").name, NOW) is None
    assert members(*records, admit("dan", SPARE, "cy")) == {"ann", "cy", "dan"}


def test_one_that_is_invited_again_does_not_bring_back_its_guests():
    for_eve = ticket("dan", FOR_DAN)
    again = [SPARE, admit("dan", SPARE, "ann"), for_eve, admit("eve", for_eve, "dan")]
    assert members(*BASE, expel("bob", "ann"), *again) == {"ann", "cy", "dan"}


def test_of_two_uses_the_inviters_choice_stands_and_else_the_first():
    twice = [SPARE, admit("x", SPARE, "bob", at=NOW + 1), admit("y", SPARE, "cy", at=NOW + 2)]
    assert members(*BASE, *twice) == ALL | {"x"}
    assert members(*BASE, *twice, admit("y", SPARE, "ann", at=NOW + 2)) == ALL | {"y"}
    assert members(*BASE, *twice, expel("x", "ann")) == ALL


def test_a_guest_cannot_hand_its_use_to_another_identity_of_its_own():
    used = [SPARE, admit("x", SPARE, "cy")]
    assert members(*BASE, *used, admit("y", SPARE, "x", at=0)) == ALL | {"x"}


def test_a_cancellation_voids_the_uses_that_came_after_it():
    shared = ticket("ann", uses=9)
    uses = [admit("x", shared, "bob", at=NOW - 1), admit("y", shared, "bob", at=NOW + 1)]
    uses.append(admit("z", shared, "ann", at=NOW + 1))
    assert members(*BASE, shared, *uses, cancel(shared, "ann")) == ALL | {"x", "z"}


@pytest.mark.parametrize(
    ("more", "asked", "now", "reason"),
    [
        ([], SPARE, NOW + 101, None),
        ([], SPARE, NOW + 102, Reason.EXPIRED),
        ([], FOR_BOB, NOW, Reason.USED_UP),
        ([SPARE, cancel(SPARE, "ann")], SPARE, NOW, Reason.CANCELLED),
        ([], ticket("stranger"), NOW, Reason.INVITER_UNKNOWN),
        ([], ticket("bob"), NOW, Reason.INVITER_OUT),
        ([expel("bob", "ann")], ticket("dan", FOR_DAN), NOW, Reason.INVITER_OUT),
    ],
)
def test_a_witness_names_what_is_wrong_with_a_ticket(more, asked, now, reason):
    assert Community([*BASE, *more]).objection(asked, who("x").name, now) == reason


def random_records(random):
    """Anybody signs anything."""
    names = [f"p{n}" for n in range(10)]
    records = [owner("p0"), owner("p1")]
    seats = [("p0", None), ("p1", None)]
    for _ in range(14):
        issuer, parent = random.choice(seats)
        new = ticket(issuer, parent, uses=random.choice([1, 2]), expires=random.getrandbits(30))
        records.append(new)
        for guest in random.sample(names, 3):
            seats.append((guest, new))
            witness = random.choice([issuer, *names])
            records.append(admit(guest, new, witness, at=random.randrange(5)))
        if random.random() < 0.2:
            records.append(cancel(new, issuer, at=random.randrange(5)))
    return records + [expel(*random.sample(names, 2)) for _ in range(6)]


@pytest.mark.parametrize("seed", range(40))
def test_any_records_give_one_verdict_in_any_order_and_each_member_can_prove_itself(seed):
    random = Random(seed)
    records = random_records(random)
    community = Community(records)
    assert Community(random.sample(records, len(records))).members == community.members
    for used, one in community.tickets.items():
        assert sum(seat[0] == used for seat in community.seats) <= one.uses
    for member in community.members.values():
        assert set(community.inviters_of(member.id)) <= community.members.keys()
        assert member.id in Community(excerpt(community, member.id, "")).members
    for _, expelled in community.expulsions:
        by_owner = [expel(NAMES[expelled], name) in records for name in ("p0", "p1")]
        assert not (any(by_owner) and expelled in community.members)


def test_an_excerpt_shows_the_fallen_why_and_nobody_else():
    expulsion = expel("bob", "ann")
    shown = excerpt(Community([*BASE, expulsion]), who("ann").name, who("dan").name)
    assert expulsion in shown and not any(who("cy").public in one.raw for one in shown)
    assert excerpt(Community(BASE), who("ann").name, who("x").name) == [owner("ann")]


def test_two_sets_list_little_more_than_where_they_differ():
    ours = RecordSet(ticket("ann", expires=n) for n in range(300))
    theirs = ours.extended([SPARE])
    assert ours.digest != theirs.digest and theirs.extended([SPARE]) is theirs
    listed = theirs.differing_tags(ours.bucket_digests)
    assert SPARE.tag in listed and len(listed) < 15


def test_a_member_that_fills_the_set_can_be_expelled_and_its_room_is_free_again(monkeypatch):
    monkeypatch.setattr(record_set, "MAX_MEMBER_RECORDS", 20)
    junk = [ticket("bob", FOR_BOB, expires=n) for n in range(30)]
    junk += [expel(f"nobody {n}", "bob") for n in range(30)]
    newcomer = [SPARE, admit("x", SPARE, "cy")]
    full = RecordSet(BASE).extended(junk).extended(newcomer)
    assert len(full.by_tag) == 20 and members(*full.by_tag.values()) == ALL
    freed = full.extended([expel("bob", "ann")]).extended(newcomer)
    assert members(*freed.by_tag.values()) == {"ann", "cy", "x"}
    assert who("bob").name in freed.community.shut_out
