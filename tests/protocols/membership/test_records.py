from hashlib import scrypt

import msgpack
import pytest
from msgspec.structs import replace

from protocols.membership.keys import derive_keys
from protocols.membership.records import Admission, Ownership, open_member_record
from protocols.reasons import Refused
from tests.protocols.membership.signing import (
    NOW,
    OWNERS,
    admit,
    cancel,
    expel,
    owner,
    signed,
    ticket,
    who,
)

TICKET = ticket("ann")
ADMISSION = admit("bob", TICKET, "ann")
RECORDS = [owner("ann"), TICKET, ADMISSION, cancel(TICKET, "ann"), expel("bob", "ann")]


@pytest.mark.parametrize("record", RECORDS, ids=lambda record: type(record).__name__)
def test_a_record_opens_only_unaltered_and_in_its_own_community(record):
    raw = record.raw
    assert open_member_record(raw, OWNERS.public) == record
    spoilt = [raw[:at] + bytes([raw[at] ^ 1]) + raw[at + 1 :] for at in range(len(raw))]
    spoilt += [
        msgpack.packb(msgpack.unpackb(raw)[:-1]),
        b"\xdc\x00" + bytes([raw[0] & 15]) + raw[1:],
    ]
    for other in spoilt:
        with pytest.raises(Refused):
            open_member_record(other, OWNERS.public)
    with pytest.raises(Refused, match="bad_signature"):
        open_member_record(raw, who("other owners").public)


def test_nobody_makes_itself_an_owner_or_seats_one_who_did_not_ask():
    unasked = replace(ADMISSION.claim, guest=who("cy").public)
    for forged in (Ownership(who("bob").public), Admission(who("bob").public, unasked, NOW)):
        with pytest.raises(Refused, match="bad_signature"):
            open_member_record(signed(forged, "bob").raw, OWNERS.public)


def test_the_pre_shared_key_is_that_of_earlier_releases_and_does_not_hold_the_owners():
    keys = derive_keys("secret")
    assert keys.psk == scrypt(b"secret", salt=b"trustnode wire 1", n=2**14, r=8, p=1, dklen=32)
    assert keys.signer.key.private_bytes_raw() != keys.psk and keys.psk.hex() not in repr(keys)
