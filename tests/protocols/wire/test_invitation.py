import textwrap

import msgpack
import pytest

from protocols.errors import InvalidInput
from protocols.membership.keys import NetworkKeys
from protocols.wire.invitation import Invitation, _base32, _checksum, decode, encode
from tests.protocols.membership.signing import OWNERS, owner, ticket, who

KEYS = NetworkKeys(bytes([7]) * 32, OWNERS.public)
TICKET, SEED = ticket("ann"), who("key").key.private_bytes_raw()
INVITATION = Invitation("friends", 14, ["seed.example:7468", "[::1]:9"], KEYS, TICKET, SEED)
TEXT = encode(INVITATION)
FIELDS = ["main", 0, ["seed.example:1"], KEYS.psk, KEYS.owner, TICKET.raw, SEED]


def checksummed(content, version=2):
    text = f"trustnode{version}-{_base32(content)}"
    return text + _checksum(text)


def test_it_is_one_word_that_no_shell_or_chat_takes_apart():
    assert TEXT.replace("-", "", 1).isalnum() and TEXT.isascii()
    assert decode(TEXT) == INVITATION


def test_an_owners_invitation_does_not_hold_the_owners_key():
    assert encode(INVITATION._replace(keys=KEYS._replace(signer=OWNERS))) == TEXT
    assert "seed" not in repr(INVITATION)


def test_one_of_an_earlier_release_is_recognised():
    text = "trustnode1-swsg2yljn2qabenoonswkzbomv4gc3lqnrstumo"
    text += "ecqaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaj5ojndst"
    with pytest.raises(InvalidInput, match="earlier release"):
        decode(text)


@pytest.mark.parametrize("gap", ["\n", "\r\n  ", " ", "\u200b", "\u00ad", "\u00a0"])
def test_what_chat_programs_add_is_passed_over(gap):
    assert decode(f" `{gap.join(textwrap.wrap(TEXT, 7))}`.\n") == INVITATION


def test_every_cut_slip_and_swap_is_recognised_and_never_quoted():
    spoilt = []
    for at in range(len(TEXT)):
        before, letter, after = TEXT[:at], TEXT[at], TEXT[at + 1 :]
        spoilt += [before, after, before + after, before + letter * 2 + after]
        spoilt += [before + other + after for other in "a7A0é\udc80"]
        spoilt.append(before + after[:1] + letter + after[1:])
    for text in set(spoilt) - {TEXT}:
        with pytest.raises(InvalidInput, match="mistyped or cut") as error:
            decode(text)
        assert TEXT[20:30] not in str(error.value)


def test_a_later_release_may_add_fields_or_raise_the_version():
    assert decode(checksummed(msgpack.packb([*FIELDS, "more"]))).network == "main"
    with pytest.raises(InvalidInput, match="newer release"):
        decode(checksummed(b"anything", version=3))


@pytest.mark.parametrize("odd", [None, True, 1.5, {}, [1], ["a:1"] * 9, b"short"])
def test_a_good_checksum_does_not_pass_bad_fields(odd):
    contents = [msgpack.packb([*FIELDS[:n], odd, *FIELDS[n + 1 :]]) for n in range(len(FIELDS))]
    for content in (*contents, msgpack.packb(odd), b"\x91" * 2000, b"\xdd\xff\xff\xff\xff", b""):
        with pytest.raises(InvalidInput, match="malformed"):
            decode(checksummed(content))


@pytest.mark.parametrize(
    "change",
    [{"seed": bytes(32)}, {"ticket": owner("ann")}, {"keys": KEYS._replace(owner=who("x").public)}],
)
def test_its_ticket_must_fit_its_keys(change):
    with pytest.raises(InvalidInput, match="malformed"):
        decode(encode(INVITATION._replace(**change)))


def test_sizes_are_bounded_on_both_sides():
    with pytest.raises(InvalidInput, match="over 4,000"):
        decode(TEXT * 100)
    with pytest.raises(InvalidInput, match="too long"):
        encode(INVITATION._replace(addresses=["k" * 3000]))
