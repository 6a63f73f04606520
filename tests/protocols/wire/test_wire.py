"""The handshake against an independent Noise, and the golden packets of docs/protocol.md."""

import re
import tracemalloc
from functools import partial
from pathlib import Path
from typing import get_args

import msgpack
import msgspec
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st
from noise.connection import Keypair, NoiseConnection

from protocols.identity import Identity
from protocols.membership import records
from protocols.membership.keys import derive_keys
from protocols.reasons import Refused
from protocols.records.history import EMPTY
from protocols.records.keys import make_key
from protocols.records.opinions import Remark, opinion_of
from protocols.records.page import sign_page
from protocols.records.retraction import retraction_of
from protocols.records.statement import Verifier, sign
from protocols.wire import messages, noise, packets
from protocols.wire.noise import Handshake
from protocols.wire.packets import Channel, Credentials, Introduction, Packet, Role

NOW = 1_800_000_000.0
FIND_VALUE = messages.FindValueRequest(bytes(20), bytes(16), NOW, 0)


def side(initiator, psk=bytes(32)):
    byte = 1 if initiator else 2
    static = X25519PrivateKey.from_private_bytes(bytes([byte + 16]) * 32)
    return Handshake(initiator, static, bytes([byte + 32]) * 32, psk, packets.PROLOGUE)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("we_start", [True, False])
def test_the_handshake_is_noise(we_start):
    psk = derive_keys("secret").psk
    ours, theirs = side(we_start, psk), NoiseConnection.from_name(noise.NAME)
    (theirs.set_as_responder if we_start else theirs.set_as_initiator)()
    theirs.set_keypair_from_private_bytes(Keypair.STATIC, bytes([9]) * 32)
    theirs.set_psks(psk)
    theirs.set_prologue(packets.PROLOGUE)
    theirs.start_handshake()
    for step, payload in enumerate([b"one", b"two", b"three"]):
        if step % 2 != we_start:
            assert theirs.read_message(ours.write(payload)) == payload
        else:
            assert ours.read(bytes(theirs.write_message(payload))) == payload
    sending, receiving = ours.split()
    for counter in range(2):
        assert theirs.decrypt(sending.encrypt(noise.nonce(counter), b"ping", None)) == b"ping"
        assert receiving.decrypt(noise.nonce(counter), theirs.encrypt(b"pong"), None) == b"pong"


def test_a_forged_message_does_not_spoil_a_handshake():
    first, second = side(True), side(False)
    second.read(first.write(b""))
    welcome = second.write(b"real")
    for forged in (b"", bytes(len(welcome)), welcome[:-1] + b"?"):
        with pytest.raises(Refused):
            first.read(forged)
    assert first.read(welcome) == b"real"


def channels():
    first, second = side(True), side(False)
    second.read(first.write(b""))
    first.read(second.write(b""))
    second.read(first.write(b""))
    return Channel(*first.split(), 2), Channel(*second.split(), 1)


@given(st.lists(st.integers(0, 39)))
def test_each_packet_opens_once_in_any_order(order):
    sender, receiver = channels()
    sealed, opened = [sender.seal(bytes([n])) for n in range(40)], set()
    for n in order:
        if n in opened:
            with pytest.raises(Refused, match="replayed"):
                receiver.open(sealed[n])
        else:
            assert receiver.open(sealed[n]) == bytes([n])
        opened.add(n)


@given(st.binary(max_size=200))
def test_noise_is_refused_by_every_decoder(noise_bytes):
    for decode in (
        lambda: side(False).read(noise_bytes),
        lambda: channels()[1].open(noise_bytes),
        lambda: packets.open_introduction(noise_bytes, bytes(32)),
        lambda: messages.unpack_reply(noise_bytes, FIND_VALUE),
    ):
        with pytest.raises(Refused):
            decode()


def example(kind):
    """Returns the longest value that a field of this type can validly have, but for any bytes."""
    match type(kind).__name__:
        case "BytesType":
            return bytes(kind.max_length or 0)
        case "ListType":
            return [example(kind.item_type)] * kind.max_length  # so every list must have a bound
        case "StructType":
            return [example(field.type) for field in kind.fields]
        case "TupleType":
            return [example(item) for item in kind.item_types]
        case "UnionType":
            return example(kind.types[0])
        case "EnumType":
            return max(kind.cls, key=len).value
        case "IntType":
            return kind.lt - 1 if kind.lt else 2**14
    return {"BoolType": True, "FloatType": NOW}[type(kind).__name__]


def messages_and_decoders():
    """Yields a valid message of each class, as a list, with the function that decodes it."""
    for request in messages.Request.__subclasses__():
        asked = request(*[None] * len(request.__struct_fields__))
        (reply,) = get_args(request.__orig_bases__[0])
        for kind in (request, reply, messages.RefusalReply):
            info = msgspec.inspect.type_info(kind)
            decode = partial(messages.unpack_reply, request=asked)
            yield (
                [info.tag, *(example(field.type) for field in info.fields)],
                messages.unpack_request if kind is request else decode,
            )


def test_every_message_fits_a_datagram_and_needs_exactly_its_fields():
    for fields, decode in messages_and_decoders():
        plain = bytes(5) + msgpack.packb(fields)
        assert messages.pack(0, decode(plain))[5:] == plain[5:]
        assert len(plain) <= packets.MAX_PLAINTEXT
        spoilt = [fields[:-1], [*fields, 0], [99, *fields[1:]]]
        for at, field in enumerate(fields[1:], 1):
            wrong = ["no reason", -1, float("nan"), {}, [[]], msgpack.ExtType(1, b"")]
            wrong += [[*field, field[0]]] if isinstance(field, list) else []
            wrong += [field + b"x", field[1:]] if isinstance(field, bytes) and field else []
            wrong += [1] if isinstance(field, bool) else [True]
            spoilt += [[*fields[:at], value, *fields[at + 1 :]] for value in wrong]
        for body in (*map(msgpack.packb, spoilt), plain[5:] + b"\0", plain[5:-1]):
            with pytest.raises(Refused, match="malformed_message"):
                decode(bytes(5) + body)


@pytest.mark.parametrize("claim", [b"\xdd", b"\xdf", b"\xc6", b"\xdb", b"\xc9"])
def test_a_claimed_length_allocates_nothing(claim):
    tracemalloc.start()
    try:
        for fields, decode in messages_and_decoders():
            for at in range(len(fields) + 1):
                before = bytes([0x90 + len(fields)]) + b"".join(map(msgpack.packb, fields[:at]))
                for start in (b"", before, before + b"\x91"):
                    with pytest.raises(Refused):
                        decode(bytes(5) + start + claim + b"\x0f\xff\xff\xff")
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


def test_text_that_is_not_utf8_and_deep_nesting_are_refused():
    for body in (b"\x92\x00\xa1\xff", b"\x92\x00" + b"\x91" * 1200):
        with pytest.raises(Refused):
            messages.unpack_reply(bytes(5) + body, FIND_VALUE)


def test_the_longest_statement_and_share_fit_their_messages():
    longest = bytes(messages.ROOM)
    contacts = [bytes(38)] * messages.REFERRALS
    for message in (
        messages.ReportRequest(longest, 2**32 - 1, []),
        messages.ReportRequest(longest[40:], 2**32 - 1, [2**32 - 1] * 8),
        messages.GetReply(16, [longest]),
        messages.FindValueReply(contacts, bytes(16), 2**14, [bytes(messages.SHARE_ROOM - 3)]),
        messages.NewsReply(2**63, True, [(bytes(20), 2**32 - 1)] * messages.NEWS_PER_PAGE),
    ):
        assert len(messages.pack(0, message)) <= packets.MAX_PLAINTEXT


def golden():
    """These bytes never change: a release that writes others needs a new version."""
    identities = Identity(bytes([1]) * 32), Identity(bytes([2]) * 32)
    history = EMPTY.extend(1.0, NOW - 60).extend(0.0, NOW - 30)
    statement = sign(identities[0], "main", "bob", "default", history, NOW)
    first, second = side(True), side(False)

    def introduce(identity, handshake):
        vouched = packets.vouch(identity, handshake._static)
        return handshake.write(
            msgspec.msgpack.encode(
                Introduction(
                    identity.public, vouched, 0, NOW, Role.SERVER, bytes(8), b"", Credentials()
                )
            )
        )

    hello = first.write(packets.hello_payload("main"))
    second.read(hello)
    first.read(welcome := introduce(identities[1], second))
    second.read(finish := introduce(identities[0], first))
    topic = "default", "bob"
    retracted = statement.history.extend_all([retraction_of(topic, statement.history)])
    opinions = {topic: opinion_of(statement.history, Remark("drain"))}
    owner, key = derive_keys("sesame"), Identity(bytes([3]) * 32)
    author, now = identities[0].public, int(NOW)

    def signed(record, signer=identities[0]):
        return records.sign_record(record, signer, owner.owner)

    ticket = signed(records.Ticket(author, None, key.public, 1, now + 60, False))
    claim = records.make_claim(ticket, key, identities[1])
    return {
        "id": identities[0].id,
        "key": make_key("main", "subject", "bob", "default").id,
        "statement": statement.raw,
        "retracted": sign(identities[0], "main", "bob", "default", retracted, NOW).raw,
        "page": sign_page(identities[0], "main", 2, NOW, opinions).raw,
        "ownership": signed(records.Ownership(author), owner.signer).raw,
        "ticket": ticket.raw,
        "admission": signed(records.Admission(author, claim, now)).raw,
        "cancellation": signed(records.Cancellation(author, ticket.id, now)).raw,
        "expulsion": signed(records.Expulsion(author, identities[1].id)).raw,
        "hello": packets.HELLO.pack(Packet.HELLO, 1, packets.HELLO_FORMAT, packets.NO_COOKIE)
        + hello,
        "welcome": packets.WELCOME.pack(Packet.WELCOME, 1, 2) + welcome,
        "finish": packets.HEAD.pack(Packet.FINISH, 2) + finish,
        "ping": Channel(*first.split(), 2).seal(messages.pack(16, messages.PingRequest())),
    }


def test_the_documented_golden_packets_are_what_we_write_and_read():
    page = (Path(__file__).parents[3] / "docs" / "protocol.md").read_text()
    block = page.partition("## Golden packets")[2].split("```")[1]
    documented = {
        name: bytes.fromhex(digits)
        for name, digits in re.findall(r"^(\w+):\n((?:  [0-9a-f]+\n)+)", block, re.MULTILINE)
    }
    assert documented == golden()
    statement = Verifier("main", 0).open(documented["statement"], NOW)
    assert (statement.subject, statement.history.ratings, statement.history.good) == ("bob", 2, 1)
