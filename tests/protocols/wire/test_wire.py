"""The handshake against an independent Noise, and the golden packets of docs/protocol.md."""

import re
from pathlib import Path

import msgpack
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from hypothesis import given
from hypothesis import strategies as st
from noise.connection import Keypair, NoiseConnection

from protocols.identity import Identity
from protocols.reasons import Refused
from protocols.records.history import EMPTY
from protocols.records.keys import make_key
from protocols.records.page import sign_page
from protocols.records.retraction import retraction_of
from protocols.records.statement import Verifier, sign
from protocols.records.words import Remark, word_of
from protocols.wire import messages, noise, packets
from protocols.wire.noise import Handshake
from protocols.wire.packets import Channel, Introduction, Packet

NOW = 1_800_000_000.0


def side(initiator, psk=bytes(32)):
    byte = 1 if initiator else 2
    static = X25519PrivateKey.from_private_bytes(bytes([byte + 16]) * 32)
    return Handshake(initiator, static, bytes([byte + 32]) * 32, psk, packets.PROLOGUE)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("we_start", [True, False])
def test_the_handshake_is_noise(we_start):
    psk = packets.pre_shared_key("secret")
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
        lambda: messages.checked(messages.decode(noise_bytes)[2], (bytes, bytes, list, float)),
    ):
        with pytest.raises(Refused):
            decode()


@pytest.mark.parametrize("claim", [b"\xdd", b"\xdf", b"\xc6", b"\xdb", b"\xc9"])
def test_a_claimed_length_allocates_nothing(claim):
    with pytest.raises(Refused):
        messages.decode(b"\x93\x02\x00" + claim + b"\xff\xff\xff\xff")


def golden():
    """Format 1. These bytes never change: a release that writes others needs a new version."""
    identities = Identity(bytes([1]) * 32), Identity(bytes([2]) * 32)
    history = EMPTY.extend(1.0, NOW - 60).extend(0.0, NOW - 30)
    statement = sign(identities[0], "main", "bob", "default", history, NOW)
    first, second = side(True), side(False)

    def introduce(identity, handshake):
        vouched = packets.vouch(identity, handshake._static.public_key().public_bytes_raw())
        return handshake.write(
            Introduction(identity.public, vouched, 0, NOW, False, bytes(8), b"").pack()
        )

    hello = first.write(b"main".ljust(packets.HELLO_PAYLOAD, b"\0"))
    second.read(hello)
    first.read(welcome := introduce(identities[1], second))
    second.read(finish := introduce(identities[0], first))
    topic = "default", "bob"
    retracted = statement.history.extend_all([retraction_of(topic, statement.history)])
    words = {topic: word_of(statement.history, Remark("drain"))}
    return {
        "id": identities[0].id,
        "key": make_key("main", "subject", "bob", "default").id,
        "statement": statement.raw,
        "retracted": sign(identities[0], "main", "bob", "default", retracted, NOW).raw,
        "page": sign_page(identities[0], "main", 2, NOW, words).raw,
        "hello": packets.HELLO.pack(Packet.HELLO, 1, packets.VERSION, packets.NO_COOKIE) + hello,
        "welcome": packets.WELCOME.pack(Packet.WELCOME, 1, 2) + welcome,
        "finish": packets.HEAD.pack(Packet.FINISH, 2) + finish,
        "ping": Channel(*first.split(), 2).seal(msgpack.packb([messages.Op.PING, 16])),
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
