"""Signs any record of membership, honest or not, for peers that are known by a name."""

from functools import cache
from hashlib import sha256

from protocols.identity import Identity
from protocols.membership.community import Community
from protocols.membership.records import (
    Admission,
    Cancellation,
    Expulsion,
    Ownership,
    Ticket,
    make_claim,
    sign_record,
)

NOW = 1_800_000_000
NAMES = {}


@cache
def who(name):
    identity = Identity(sha256(name.encode()).digest())
    NAMES[identity.name] = name
    return identity


OWNERS = who("the owners' key")


def signed(record, author):
    return sign_record(record, who(author), OWNERS.public)


def owner(name):
    return sign_record(Ownership(who(name).public), OWNERS, OWNERS.public)


def ticket(issuer, parent=None, uses=1, expires=NOW + 100):
    """`parent` is the ticket by which the issuer came. All tickets have one key."""
    fields = parent and parent.id, who("key").public, uses, expires, False
    return signed(Ticket(who(issuer).public, *fields), issuer)


def admit(guest, by_ticket, witness, at=NOW):
    claim = make_claim(by_ticket, who("key"), who(guest))
    return signed(Admission(who(witness).public, claim, at), witness)


def cancel(by_ticket, author, at=NOW):
    return signed(Cancellation(who(author).public, by_ticket.id, at), author)


def expel(member, author):
    return signed(Expulsion(who(author).public, who(member).id), author)


def members(*records):
    return {NAMES[member] for member in Community(records).members}
