from itertools import combinations
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from nacl.secret import SecretBox

from protocols.membership.community import Community
from protocols.membership.rendezvous import (
    DAY,
    MAX_ADDRESSES,
    MAX_SKEW,
    Card,
    MeetingNote,
    NatKind,
    Whereabouts,
    answer_slots,
    can_meet,
    is_near,
    knock_slots,
    neighbours,
    pair_slots,
    ring_of,
)
from tests.protocols.membership.signing import (
    NAMES,
    NOW,
    admit,
    expel,
    owner,
    signed,
    ticket,
    who,
)

ANN, BOB, EVE = map(who, ("ann", "bob", "eve"))
SEED = who("key").key.private_bytes_raw()
LONGEST = (bytes(range(18)),) * MAX_ADDRESSES
NOTE = MeetingNote(bytes(8), bytes(8), Whereabouts(LONGEST, LONGEST, NatKind.RANDOM))
CARD = Card(ANN.public, bytes(8))


def slot(writer, reader, now=NOW):
    return pair_slots(writer, reader.public)[0].to_read(now)


def anywhere(issuer, parent=None, uses=1):
    return signed(replace(ticket(issuer, parent, uses), anywhere=True), issuer)


def test_both_of_a_pair_derive_its_slots_and_no_other_pair_or_day_shares_a_key():
    assert slot(ANN, BOB) == pair_slots(BOB, ANN.public)[1].to_read(NOW)
    pairs = [(a, b) for a in (ANN, BOB, EVE) for b in (ANN, BOB, EVE) if a is not b]
    keys = [key for pair in pairs for day in range(3) for key in slot(*pair, NOW + day * DAY)]
    assert len(set(keys)) == len(keys)


def test_the_names_stay_as_they_are():
    """Otherwise two releases would not find each other, even to say that they differ."""
    (knocks,) = knock_slots(ticket("ann"))
    names = (
        slot(ANN, BOB),
        knocks.to_read(NOW),
        answer_slots(ticket("ann"), BOB.public).to_read(NOW),
    )
    assert [one.public.hex()[:16] for one in names] == [
        "e1e4b620236eda0a",
        "780b632af87183aa",
        "18d63783cf6588a3",
    ]


@given(st.floats(0, 4e9), st.floats(-MAX_SKEW, MAX_SKEW))
def test_a_reader_with_a_wrong_clock_looks_where_the_writer_wrote(now, skew):
    ours, theirs = pair_slots(ANN, BOB.public)[0], pair_slots(BOB, ANN.public)[1]
    assert theirs.to_read(int(now) + int(skew)) in ours.to_write(int(now))


def test_all_sealed_texts_have_one_length_and_open_only_in_their_own_slot():
    own = slot(ANN, BOB)
    sealed = own.seal(NOTE, bytes(24))
    assert own.open(sealed, MeetingNote) == NOTE
    assert len(sealed) == len(own.seal(CARD, bytes(24))) == 200
    for other in (slot(BOB, ANN), slot(ANN, EVE), slot(ANN, BOB, NOW + DAY)):
        assert other.open(sealed, MeetingNote) is None
    assert own.open(sealed, Card) is None


@given(st.binary(max_size=200), st.booleans())
def test_rubbish_is_no_note_even_when_it_is_properly_sealed(rubbish, padded):
    own = slot(ANN, BOB)
    plain = (rubbish + b"\x80").ljust(160, b"\0") if padded else rubbish
    for value in (rubbish, SecretBox(own.cipher).encrypt(plain, bytes(24))):
        assert own.open(value, MeetingNote) is None


@pytest.mark.parametrize(("uses", "slots"), [(1, 1), (2, 2), (200, 3)])
def test_members_can_read_a_knock_and_only_the_invitation_can_write_one(uses, slots):
    issued = anywhere("ann", uses=uses)
    read = [one.to_read(NOW) for one in knock_slots(issued)]
    written = [one.to_read(NOW) for one in knock_slots(issued, SEED)]
    assert read == [one._replace(secret=b"") for one in written]
    assert len({one.public for one in read} - {issued.key}) == slots
    assert knock_slots(issued, bytes(32))[0].to_read(NOW).public != read[0].public


def test_a_key_that_is_no_point_of_the_curve_cannot_be_met():
    assert can_meet(ANN.public)
    assert not any(map(can_meet, (bytes(32), b"\1" + bytes(31), b"\xff" * 32)))


def test_only_members_who_invited_or_joined_with_the_flag_take_part():
    plain, flagged = ticket("ann", uses=2), anywhere("ann", uses=2)
    records = [owner("ann"), owner("other owner"), plain, flagged, anywhere("cat", plain)]
    records += [admit(guest, plain, "ann") for guest in ("bob", "cat")]
    records += [admit(guest, flagged, "ann") for guest in ("dan", "eve")]
    records += [anywhere("eve", flagged), expel("eve", "ann")]
    assert {NAMES[one] for one in ring_of(Community(records))} == {"ann", "cat", "dan"}


def ring(size, random):
    return sorted(random.randbytes(20).hex() for _ in range(size))


@pytest.mark.parametrize("size", [1, 2, 9])
def test_in_a_small_community_all_are_neighbours(size):
    ids = ring(size, Random(0))
    assert all({me, *neighbours(me, ids, ids)} == set(ids) for me in ids)


@pytest.mark.parametrize("present", [2, 10, 100, 200])
def test_those_who_seek_each_other_join_two_halves_and_share_the_absent(present):
    random = Random(present)
    ids = ring(200, random)
    here = random.sample(ids, present)
    halves = here[::2], here[1::2]
    wanted = {me: neighbours(me, ids, half) for half in halves for me in half}
    mutual = [(a, b) for a, b in combinations(here, 2) if a in wanted[b] and b in wanted[a]]
    assert any((a in halves[0]) != (b in halves[0]) for a, b in mutual)

    sought = [one for me in here for one in neighbours(me, ids, here) if one not in here]
    assert set(sought) == set(ids) - set(here)
    assert len(sought) <= 8 * (200 - present)


def test_a_few_of_200_mind_a_mailbox():
    ids = ring(200, Random(0))
    minding = [me for me in ids if is_near(ticket("ann"), me, neighbours(me, ids, ids))]
    assert len(minding) == 3
