"""Keeps encrypted, authenticated links over one UDP socket.

Invariants:
- A `Link` exists only after the peer proved both its identity and its address.
- An unproven address gets one packet for each that it sent, at most three times as large. It is
  never penalised, and what is kept for it is bounded by MAX_HALF_OPEN.
- A link sends only to the address that was proven, wherever its packets come from.
- Without the pre-shared key no HELLO can be made, and nothing else is answered. One that is
  replayed gets its WELCOME or REFUSE, which shows only that a node is there, and its version.
- A link on which we introduced ourselves in another role is made anew when it is next heard.
- Nothing here sets a timer: `dial` sends one packet, and its caller repeats it.
"""

import asyncio
import hmac
import logging
from collections import OrderedDict
from collections.abc import Callable
from math import inf
from struct import error as StructError
from typing import NamedTuple, Protocol

import msgspec
from attrs import Factory, define, field
from cachetools import FIFOCache, TTLCache
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from overlay import limits
from overlay.addresses import Address, dialable, show
from overlay.environment import Environment
from overlay.transport.contact import Contact
from overlay.transport.throttle import AddressThrottle, Throttle
from protocols.identity import peer_id, work_of
from protocols.limits import MAX_DATAGRAM
from protocols.membership.keys import OPEN_PSK
from protocols.reasons import Reason, Refused
from protocols.wire import packets
from protocols.wire.noise import Handshake
from protocols.wire.packets import (
    HEAD,
    HELLO,
    WELCOME,
    Channel,
    Credentials,
    Introduction,
    Packet,
    Role,
)

log = logging.getLogger("trustnode")

PacketHandler = Callable[[int, bytes, Address], None]  # index, packet, source

_COOKIE_LIFE = 60.0
_MAX_EARLY = 4
_DIAL_LIFE = 10.0
_DIAL_SPACING = 0.03  # many requests may wait on one handshake, and all of them repeat it
_REFUSALS = {
    Reason.OTHER_NETWORK: "belongs to another network, not {network!r}",
    Reason.NETWORK_KEY: "does not use our network key: its network is open, and this node joins "
    "one only with open_network",
    Reason.RATE_LIMITED: "is too busy",
    Reason.REFUSED: "refused us",
}


class DialFailure(NamedTuple):
    reason: Reason
    words: str  # that follow the peer's address in a message


@define(eq=False, kw_only=True)
class Link:
    index: int
    channel: Channel
    contact: Contact
    name: str  # the peer's ID in hex
    public: bytes
    credentials: Credentials
    role: Role
    advertised: bytes
    our_role: Role  # in our introduction
    finish: bytes | None  # our last handshake packet, until the peer has it
    dialled: bool
    heard: float
    clock: float  # the peer's wall clock minus our steady one
    clock_read: float
    admitted: bool = False  # until then it carries only the messages of membership
    listed: bool = False  # whether the routing table may have this contact
    previous: "Link | None" = None  # still readable: both sides may dial at once


@define
class _HalfOpen:
    handshake: Handshake
    index: int
    address: Address
    our_role: Role
    remote_index: int = 0
    hello: bytes = b""  # ours, to repeat
    started: float = 0.0
    sent: float = -inf
    early: list[bytes] = Factory(list)  # DATA that overtook the FINISH


class LinkListener(Protocol):
    def on_link(self, link: Link) -> None: ...
    def on_message(self, link: Link, plain: bytes) -> None: ...
    def on_refusal(self, address: Address) -> None: ...


@define(slots=False)
class Links:
    _env: Environment
    _psk: bytes = field(repr=False)
    _listen: Address
    advertised: bytes  # the address that new links are told to call us at, if any

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self.by_address: OrderedDict[Address, Link] = OrderedDict()  # the one heard last is last
        self.failures = FIFOCache[Address, DialFailure](64)  # of the latest dials
        self._other_versions = TTLCache[Address, str](64, limits.LINK_IDLE, self._now)
        self.called = FIFOCache[Address, None](limits.MAX_LINKS)  # our NAT may let these in
        self.unreachable = False  # as we have found, so that we act as a client
        self.credentials: Callable[[], Credentials] = Credentials  # for our introductions
        self._random = self._env.host.random
        self._static = X25519PrivateKey.from_private_bytes(self._random.randbytes(32))
        self._vouched = packets.vouch(self._env.identity, self._static)
        self._boot = self._random.randbytes(8)
        self._secret = self._random.randbytes(32)
        self._logged_versions: set[int] = set()
        self._by_index: dict[int, Link] = {}
        self._dials = FIFOCache[Address, _HalfOpen](limits.MAX_HALF_OPEN)
        self._dials_by_index = FIFOCache[int, _HalfOpen](limits.MAX_HALF_OPEN)
        self._welcomed = FIFOCache[int, _HalfOpen](limits.MAX_HALF_OPEN)
        self._welcomes = FIFOCache[tuple[Address, bytes], bytes](limits.MAX_HALF_OPEN)
        self._open_hellos = Throttle(*limits.OPEN_HELLOS)
        self._proven_hellos = AddressThrottle(limits.PUBLIC_HELLOS, limits.PRIVATE_HELLOS)
        self._handlers: dict[int, PacketHandler] = {
            Packet.HELLO: self._on_hello,
            Packet.WELCOME: self._on_welcome,
            Packet.FINISH: self._on_finish,
            Packet.DATA: self._on_data,
            Packet.COOKIE: self._on_cookie,
            Packet.REFUSE: self._on_refuse,
        }
        self.bound = self._env.host.bind(self._listen, self.receive)
        self.me = Contact(self._env.identity.id, dialable(self.bound))

    def subscribe(self, listener: LinkListener) -> None:
        self._listener = listener

    def handle(self, kind: Packet, handler: PacketHandler) -> None:
        self._handlers[kind] = handler

    @property
    def role(self) -> Role:
        if self.unreachable:
            return Role.UNREACHABLE
        return Role.CLIENT if self._env.config.client else Role.SERVER

    @property
    def other_version(self) -> str | None:
        """Names a peer of another wire version that we met lately, and both versions."""
        return next(map(self._other_versions.get, self._other_versions), None)

    def send(self, link: Link, plain: bytes, again: bool = False) -> None:
        if again and link.finish:
            self._send(link.finish, link.contact.address)
        self._send(link.channel.seal(plain), link.contact.address)

    def dial(self, address: Address) -> None:
        now = self._now()
        dial = self._dials.get(address)
        if dial is None or now - dial.started > _DIAL_LIFE:
            handshake = self._handshake(initiator=True)
            index = self._new_index()
            hello = HELLO.pack(Packet.HELLO, index, packets.HELLO_FORMAT, packets.NO_COOKIE)
            hello += handshake.write(packets.hello_payload(self._env.network))
            dial = _HalfOpen(handshake, index, address, self.role, hello=hello, started=now)
            self._dials[address] = self._dials_by_index[index] = dial
            self.called[address] = None
        if now - dial.sent >= _DIAL_SPACING:
            dial.sent = now
            self._send(dial.hello, address)

    def forget(self, link: Link | None) -> None:
        while link:
            self._by_index.pop(link.index, None)
            if self.by_address.get(link.contact.address) is link:
                del self.by_address[link.contact.address]
            link = link.previous

    def rekey(self, psk: bytes) -> None:
        """Ends all links and handshakes, and makes new ones with this key."""
        self._psk = psk
        links, dials = (self.by_address, self._by_index), (self._dials, self._dials_by_index)
        for table in (*links, *dials, self._welcomed, self._welcomes):
            table.clear()

    def receive(self, packet: bytes, source: Address) -> None:
        self._env.stats.packets_received += 1
        self._env.stats.bytes_received += len(packet)
        try:
            kind, index = HEAD.unpack_from(packet)
            if kind not in self._handlers or len(packet) > MAX_DATAGRAM:
                raise Refused(Reason.MALFORMED_PACKET)
            self._handlers[kind](index, packet, source)
        except Refused as refusal:
            self._env.stats.drops[refusal.reason] += 1
        except StructError:
            self._env.stats.drops[Reason.MALFORMED_PACKET] += 1

    def _on_data(self, index: int, packet: bytes, source: Address) -> None:
        link = self._by_index.get(index)
        if link is None:
            half_open = self._welcomed.get(index)
            if half_open is None or len(half_open.early) >= _MAX_EARLY:
                raise Refused(Reason.UNKNOWN_LINK)
            half_open.early.append(packet)
            return
        plain = link.channel.open(packet)
        link.heard = self._now()
        link.finish = None
        address = link.contact.address
        self.by_address.move_to_end(address)
        if link.our_role is not self.role:
            latest = self.by_address[address]
            if latest.our_role is not self.role:
                self.dial(address)
            elif latest.finish:
                self._send(latest.finish, address)
        self._listener.on_message(link, plain)

    def _on_hello(self, remote_index: int, packet: bytes, source: Address) -> None:
        *_, cookie = HELLO.unpack_from(packet)
        if len(packet) < packets.HELLO_BYTES:
            raise Refused(Reason.MALFORMED_PACKET)
        message = packet[HELLO.size :]
        if welcome := self._welcomes.get((source, message)):
            return self._send(welcome, source)
        handshake = self._handshake(initiator=False)
        try:
            network, version = packets.open_hello(handshake.read(message))
        except Refused:
            if self._psk != OPEN_PSK:  # an answer would show a closed network to an outsider
                raise Refused(Reason.NETWORK_KEY) from None
            raise self._refuse(remote_index, source, Reason.NETWORK_KEY) from None
        if network != self._env.network.encode():
            raise self._refuse(remote_index, source, Reason.OTHER_NETWORK)
        if version != packets.VERSION:
            self._note_version(source, version)
            ours = b"" if version == 1 else bytes([packets.VERSION])  # 1 reads only the bare word
            raise self._refuse(remote_index, source, Reason.WIRE_VERSION, ours)
        self._admit(remote_index, cookie, source)
        index = self._new_index()
        welcome = WELCOME.pack(Packet.WELCOME, remote_index, index)
        welcome += handshake.write(self._introduction())
        self._welcomed[index] = _HalfOpen(handshake, index, source, self.role, remote_index)
        self._welcomes[source, message] = welcome
        return self._send(welcome, source)

    def _admit(self, remote_index: int, cookie: bytes, source: Address) -> None:
        """Under load, only an address that returns our cookie gets any curve arithmetic."""
        now = self._now()
        if self._open_hellos.allow(None, now):
            return
        valid = [self._cookie(source, now - age) for age in (0, _COOKIE_LIFE)]
        if not any(hmac.compare_digest(cookie, expected) for expected in valid):
            self._send(HEAD.pack(Packet.COOKIE, remote_index) + valid[0], source)
            raise Refused(Reason.NEEDS_COOKIE)
        if not self._proven_hellos.allow((source[0], 0), now):
            raise self._refuse(remote_index, source, Reason.RATE_LIMITED)

    def _on_welcome(self, index: int, packet: bytes, source: Address) -> None:
        dial = self._dial(index)
        dial.remote_index = WELCOME.unpack_from(packet)[2]
        payload = dial.handshake.read(packet[WELCOME.size :])
        self._end_dial(dial)
        try:
            peer = packets.open_introduction(payload, dial.handshake.remote_static)
        except Refused as refusal:
            if refusal.reason is Reason.WIRE_VERSION:
                self._fail(dial, self._note_version(dial.address, 1))
            raise
        if failure := self._objection_to(peer):
            self._fail(dial, failure)
            raise Refused(failure.reason)
        finish = HEAD.pack(Packet.FINISH, dial.remote_index)
        finish += dial.handshake.write(self._introduction())
        dial.our_role = self.role
        self._send(finish, dial.address)
        self._establish(dial, peer, finish)

    def _on_finish(self, index: int, packet: bytes, source: Address) -> None:
        half_open = self._welcomed.get(index)
        if half_open is None:
            raise Refused(Reason.UNKNOWN_LINK)
        payload = half_open.handshake.read(packet[HEAD.size :])
        del self._welcomed[index]
        peer = packets.open_introduction(payload, half_open.handshake.remote_static)
        if failure := self._objection_to(peer):
            raise Refused(failure.reason)
        self._establish(half_open, peer, None)
        for early in half_open.early:
            self._on_data(index, early, source)

    def _on_cookie(self, index: int, packet: bytes, source: Address) -> None:
        dial = self._dial(index)
        head = HELLO.pack(Packet.HELLO, index, packets.HELLO_FORMAT, packet[HEAD.size :])
        dial.hello = head + dial.hello[HELLO.size :]  # goes out with the next try

    def _on_refuse(self, index: int, packet: bytes, source: Address) -> None:
        dial = self._dial(index)
        self._end_dial(dial)
        word = packet[HEAD.size :].decode("latin-1")
        if word[:-1] == Reason.WIRE_VERSION:
            return self._fail(dial, self._note_version(dial.address, packet[-1]))
        reason = Reason(word) if word in _REFUSALS else Reason.REFUSED
        words = _REFUSALS[reason].format(network=self._env.network)
        return self._fail(dial, DialFailure(reason, words))

    def _note_version(self, address: Address, version: int) -> DialFailure:
        words = (
            f"speaks wire version {version}, and this node speaks version {packets.VERSION}: "
            "all nodes of a group must upgrade together"
        )
        self._other_versions[address] = f"the peer {show(address)} {words}"
        if version not in self._logged_versions:
            self._logged_versions.add(version)
            log.warning("%s", self._other_versions[address])
        return DialFailure(Reason.WIRE_VERSION, words)

    def _fail(self, dial: _HalfOpen, failure: DialFailure) -> None:
        self.failures[dial.address] = failure
        self._listener.on_refusal(dial.address)

    def _objection_to(self, peer: Introduction) -> DialFailure | None:
        if peer.public == self._env.identity.public:
            return DialFailure(Reason.OWN_IDENTITY, "has our own identity")
        if (ours := work_of(self._env.identity.public)) < peer.work:
            words = f"demands {peer.work} bits of identity work, and our key carries {ours}"
        elif (theirs := work_of(peer.public)) < (bar := self._env.config.identity_work):
            words = f"carries {theirs} bits of identity work, and we demand {bar}"
        else:
            return None
        return DialFailure(Reason.IDENTITY_WORK, words)

    def _establish(self, half_open: _HalfOpen, peer: Introduction, finish: bytes | None) -> None:
        address = half_open.address
        now = self._now()
        link = Link(
            index=half_open.index,
            channel=Channel(*half_open.handshake.split(), half_open.remote_index),
            contact=Contact(peer_id(peer.public), address, peer.boot),
            name=peer_id(peer.public).hex(),
            public=peer.public,
            credentials=peer.credentials,
            role=peer.role,
            advertised=peer.advertised,
            our_role=half_open.our_role,
            finish=finish,
            dialled=bool(finish),
            heard=now,
            clock=peer.clock - now,
            clock_read=now,
            previous=self.by_address.pop(address, None),
        )
        if link.previous:
            self.forget(link.previous.previous)
            link.previous.previous = None
        self.by_address[address] = self._by_index[link.index] = link
        if len(self.by_address) > limits.MAX_LINKS:
            self.forget(next(iter(self.by_address.values())))
        self.failures.pop(address, None)
        self._other_versions.pop(address, None)
        self._listener.on_link(link)

    def _refuse(self, index: int, source: Address, reason: Reason, detail: bytes = b"") -> Refused:
        self._send(HEAD.pack(Packet.REFUSE, index) + reason.encode() + detail, source)
        return Refused(reason)

    def _dial(self, index: int) -> _HalfOpen:
        if index not in self._dials_by_index:
            raise Refused(Reason.UNKNOWN_LINK)
        return self._dials_by_index[index]

    def _end_dial(self, dial: _HalfOpen) -> None:
        del self._dials_by_index[dial.index]
        if self._dials.get(dial.address) is dial:
            del self._dials[dial.address]

    def _introduction(self) -> bytes:
        introduction = Introduction(
            public=self._env.identity.public,
            signature=self._vouched,
            work=self._env.config.identity_work,
            clock=self._env.host.time(),
            role=self.role,
            boot=self._boot,
            advertised=self.advertised,
            credentials=self.credentials(),
        )
        return msgspec.msgpack.encode(introduction)

    def _handshake(self, initiator: bool) -> Handshake:
        seed = self._random.randbytes(32)
        return Handshake(initiator, self._static, seed, self._psk, packets.PROLOGUE)

    def _cookie(self, source: Address, now: float) -> bytes:
        stamp = f"{show(source)} {now // _COOKIE_LIFE}".encode()
        return hmac.digest(self._secret, stamp, "sha256")[: len(packets.NO_COOKIE)]

    def _new_index(self) -> int:
        while True:
            index = self._random.getrandbits(32)
            if not any(index in t for t in (self._by_index, self._dials_by_index, self._welcomed)):
                return index

    def _send(self, packet: bytes, address: Address) -> None:
        self._env.host.send(self._env.stats.sent(packet), address)
