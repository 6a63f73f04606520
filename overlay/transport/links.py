"""Encrypted, authenticated links over one UDP socket.

Invariants:
- A `Link` exists only after the peer proved both its identity and its address.
- An unproven address gets one packet for each that it sent, at most three times as large. It is
  never penalised, and what is kept for it is bounded by MAX_HALF_OPEN.
- A link sends only to the address that was proven, wherever its packets come from.
- Without the network key no HELLO can be made, and nothing else is answered. One that is captured
  and replayed gets a WELCOME, which shows that a node is there and cannot be read.
- A link on which we introduced ourselves in another role is made anew when it is next heard.
- Nothing here sets a timer: `dial` sends one packet, and its caller repeats it.
"""

import asyncio
import hmac
from collections import OrderedDict
from collections.abc import Callable
from struct import error as StructError
from typing import NamedTuple, Protocol

from attrs import Factory, define, field
from cachetools import FIFOCache
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from overlay import limits
from overlay.addresses import Address, show
from overlay.config import Config
from overlay.host import Host
from overlay.stats import Stats
from overlay.transport.contact import Contact
from overlay.transport.throttle import AddressThrottle, Throttle
from protocols.identity import Identity, peer_id, work_of
from protocols.limits import MAX_DATAGRAM
from protocols.reasons import Reason, Refused, reason_from
from protocols.wire import packets
from protocols.wire.noise import Handshake
from protocols.wire.packets import HEAD, HELLO, WELCOME, Channel, Introduction, Packet

_COOKIE_LIFE = 60.0
_MAX_EARLY = 4
_DIAL_LIFE = 10.0
_DIAL_SPACING = 0.03  # many requests may wait on one handshake, and all of them repeat it


class Objection(NamedTuple):
    """Why there is no link with a peer."""

    reason: Reason
    words: str  # that follow the peer's address in a message


@define(eq=False)
class Link:
    index: int
    channel: Channel
    contact: Contact
    peer: Introduction
    finish: bytes | None  # our last handshake packet, until the peer has it
    dialled: bool
    heard: float
    clock: float  # the peer's wall clock minus our steady one
    clock_read: float
    said_unreachable: bool  # in our introduction
    listed: bool = False  # whether the routing table may have this contact
    previous: "Link | None" = None  # still readable: both sides may dial at once


@define
class _Opening:
    handshake: Handshake
    index: int
    address: Address
    packet: bytes  # our HELLO or WELCOME, to repeat
    started: float
    sent: float = float("-inf")
    remote_index: int = 0
    said_unreachable: bool = False
    early: list[bytes] = Factory(list)  # DATA that overtook the FINISH


class Listener(Protocol):
    def on_link(self, link: Link) -> None: ...
    def on_message(self, link: Link, plain: bytes) -> None: ...
    def on_refusal(self, address: Address) -> None: ...


@define(slots=False)
class Links:
    _host: Host
    _identity: Identity
    _config: Config
    _psk: bytes = field(repr=False)
    _advertised: bytes
    _stats: Stats
    listener: Listener = field(init=False)

    def __attrs_post_init__(self) -> None:
        self.by_address: OrderedDict[Address, Link] = OrderedDict()  # the one heard last is last
        self.refusals = FIFOCache[Address, Objection](64)  # why the latest dials failed
        self.called = FIFOCache[Address, None](limits.MAX_LINKS)  # our NAT may let these in
        self.unreachable = False  # as we have found, so that we act as a client
        self.on_probe: Callable[[int, bytes], None] = lambda kind, echo: None
        self._now = asyncio.get_running_loop().time
        self._static = X25519PrivateKey.from_private_bytes(self._host.random.randbytes(32))
        self._vouched = packets.vouch(self._identity, self._static.public_key().public_bytes_raw())
        self._boot = self._host.random.randbytes(8)
        self._secret = self._host.random.randbytes(32)
        self._by_index: dict[int, Link] = {}
        self._dials = FIFOCache[Address, _Opening](limits.MAX_HALF_OPEN)
        self._dials_by_index = FIFOCache[int, _Opening](limits.MAX_HALF_OPEN)
        self._welcomed = FIFOCache[int, _Opening](limits.MAX_HALF_OPEN)
        self._welcomes = FIFOCache[tuple[Address, bytes], bytes](limits.MAX_HALF_OPEN)
        self._open_hellos = Throttle(*limits.OPEN_HELLOS)
        self._proven_hellos = AddressThrottle(limits.PUBLIC_HELLOS, limits.PRIVATE_HELLOS)
        self._handlers = {
            Packet.HELLO: self._on_hello,
            Packet.WELCOME: self._on_welcome,
            Packet.FINISH: self._on_finish,
            Packet.DATA: self._on_data,
            Packet.COOKIE: self._on_cookie,
            Packet.REFUSE: self._on_refuse,
            Packet.PROBE: self._on_probe,
        }

    def send(self, link: Link, plain: bytes, again: bool = False) -> None:
        if again and link.finish:
            self._send(link.finish, link.contact.address)
        self._send(link.channel.seal(plain), link.contact.address)

    def dial(self, address: Address) -> None:
        now = self._now()
        dial = self._dials.get(address)
        if dial is None or now - dial.started > _DIAL_LIFE:
            handshake = self._handshake(True)
            index = self._new_index()
            name = self._config.network.encode().ljust(packets.HELLO_PAYLOAD, b"\0")
            head = HELLO.pack(Packet.HELLO, index, packets.VERSION, packets.NO_COOKIE)
            dial = _Opening(handshake, index, address, head + handshake.write(name), now)
            self._dials[address] = self._dials_by_index[index] = dial
            self.called[address] = None
        if now - dial.sent >= _DIAL_SPACING:
            dial.sent = now
            self._send(dial.packet, address)

    def is_outdated(self, link: Link) -> bool:
        return link.said_unreachable != self.unreachable

    def forget(self, link: Link | None) -> None:
        while link:
            self._by_index.pop(link.index, None)
            if self.by_address.get(link.contact.address) is link:
                del self.by_address[link.contact.address]
            link = link.previous

    def receive(self, packet: bytes, source: Address) -> None:
        self._stats.packets_received += 1
        self._stats.bytes_received += len(packet)
        try:
            kind, index = HEAD.unpack_from(packet)
            if kind not in self._handlers or len(packet) > MAX_DATAGRAM:
                raise Refused(Reason.MALFORMED_PACKET)
            self._handlers[kind](index, packet, source)
        except Refused as refusal:
            self._stats.drops[refusal.reason] += 1
        except StructError:
            self._stats.drops[Reason.MALFORMED_PACKET] += 1

    def _on_data(self, index: int, packet: bytes, source: Address) -> None:
        link = self._by_index.get(index)
        if link is None:
            opening = self._welcomed.get(index)
            if opening is None or len(opening.early) >= _MAX_EARLY:
                raise Refused(Reason.UNKNOWN_LINK)
            opening.early.append(packet)
            return
        plain = link.channel.open(packet)
        link.heard = self._now()
        link.finish = None
        self.by_address.move_to_end(link.contact.address)
        if self.is_outdated(link):
            self._renew(self.by_address[link.contact.address])
        self.listener.on_message(link, plain)

    def _renew(self, latest: Link) -> None:
        if self.is_outdated(latest):
            self.dial(latest.contact.address)
        elif latest.finish:
            self._send(latest.finish, latest.contact.address)

    def _on_probe(self, kind: int, packet: bytes, source: Address) -> None:
        self.on_probe(kind, packet[HEAD.size :])

    def _on_hello(self, remote_index: int, packet: bytes, source: Address) -> None:
        _, _, version, cookie = HELLO.unpack_from(packet)
        if len(packet) < packets.HELLO_BYTES:
            raise Refused(Reason.MALFORMED_PACKET)
        if version != packets.VERSION:
            raise self._refuse(remote_index, source, Reason.WIRE_VERSION)
        message = packet[HELLO.size :]
        if welcome := self._welcomes.get((source, message)):
            return self._send(welcome, source)
        handshake = self._handshake(False)
        try:
            name = handshake.read(message).partition(b"\0")[0]
        except Refused:
            raise self._refuse(remote_index, source, Reason.NETWORK_KEY) from None
        if name != self._config.network.encode():
            raise self._refuse(remote_index, source, Reason.OTHER_NETWORK)
        self._admit(remote_index, cookie, source)
        index = self._new_index()
        welcome = WELCOME.pack(Packet.WELCOME, remote_index, index) + handshake.write(self._me())
        opening = _Opening(handshake, index, source, welcome, self._now(), 0.0, remote_index)
        opening.said_unreachable = self.unreachable
        self._welcomed[index] = opening
        self._welcomes[source, message] = welcome
        return self._send(welcome, source)

    def _admit(self, remote_index: int, cookie: bytes, source: Address) -> None:
        """Under load, do curve arithmetic only for an address that returns our cookie."""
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
        peer = packets.open_introduction(payload, dial.handshake.remote_static)
        if objection := self._objection(peer):
            self._fail(dial, objection)
            raise Refused(objection.reason)
        finish = HEAD.pack(Packet.FINISH, dial.remote_index) + dial.handshake.write(self._me())
        dial.said_unreachable = self.unreachable
        self._send(finish, dial.address)
        self._establish(dial, peer, finish)

    def _on_finish(self, index: int, packet: bytes, source: Address) -> None:
        opening = self._welcomed.get(index)
        if opening is None:
            raise Refused(Reason.UNKNOWN_LINK)
        payload = opening.handshake.read(packet[HEAD.size :])
        del self._welcomed[index]
        peer = packets.open_introduction(payload, opening.handshake.remote_static)
        if objection := self._objection(peer):
            raise Refused(objection.reason)
        self._establish(opening, peer, None)
        for early in opening.early:
            self._on_data(index, early, source)

    def _on_cookie(self, index: int, packet: bytes, source: Address) -> None:
        dial = self._dial(index)
        head = HELLO.pack(Packet.HELLO, index, packets.VERSION, packet[HEAD.size :])
        dial.packet = head + dial.packet[HELLO.size :]  # goes out with the next try

    def _on_refuse(self, index: int, packet: bytes, source: Address) -> None:
        dial = self._dial(index)
        self._end_dial(dial)
        causes = {
            Reason.OTHER_NETWORK: f"belongs to another network, not {self._config.network!r}",
            Reason.NETWORK_KEY: "does not use our network key: its network is open, and this "
            "node joins one only with open_network",
            Reason.WIRE_VERSION: "speaks another version of the protocol",
            Reason.RATE_LIMITED: "is too busy",
        }
        reason = reason_from(packet[HEAD.size :])
        reason = reason if reason in causes else Reason.REFUSED
        self._fail(dial, Objection(reason, causes.get(reason, "refused us")))

    def _fail(self, dial: _Opening, objection: Objection) -> None:
        self.refusals[dial.address] = objection
        self.listener.on_refusal(dial.address)

    def _objection(self, peer: Introduction) -> Objection | None:
        if peer.public == self._identity.public:
            return Objection(Reason.OWN_IDENTITY, "has our own identity")
        if (ours := work_of(self._identity.public)) < peer.work:
            words = f"demands {peer.work} bits of identity work, and our key carries {ours}"
        elif (theirs := work_of(peer.public)) < (bar := self._config.identity_work):
            words = f"carries {theirs} bits of identity work, and we demand {bar}"
        else:
            return None
        return Objection(Reason.IDENTITY_WORK, words)

    def _establish(self, opening: _Opening, peer: Introduction, finish: bytes | None) -> None:
        channel = Channel(*opening.handshake.split(), opening.remote_index)
        contact = Contact(peer_id(peer.public), opening.address, peer.boot[:8])
        now = self._now()
        clock = peer.clock - now
        state = finish, bool(finish), now, clock, now, opening.said_unreachable
        link = Link(opening.index, channel, contact, peer, *state)
        if previous := self.by_address.pop(opening.address, None):
            self.forget(previous.previous)
            previous.previous = None
            link.previous = previous
        self.by_address[opening.address] = self._by_index[link.index] = link
        if len(self.by_address) > limits.MAX_LINKS:
            self.forget(next(iter(self.by_address.values())))
        self.refusals.pop(opening.address, None)
        self.listener.on_link(link)

    def _refuse(self, index: int, source: Address, reason: Reason) -> Refused:
        """Say why, unless that would show a closed network to an outsider."""
        unproven = reason in (Reason.WIRE_VERSION, Reason.NETWORK_KEY)
        if not (unproven and self._config.network_key):
            self._send(HEAD.pack(Packet.REFUSE, index) + reason.encode(), source)
        return Refused(reason)

    def _dial(self, index: int) -> _Opening:
        if index not in self._dials_by_index:
            raise Refused(Reason.UNKNOWN_LINK)
        return self._dials_by_index[index]

    def _end_dial(self, dial: _Opening) -> None:
        del self._dials_by_index[dial.index]
        if self._dials.get(dial.address) is dial:
            del self._dials[dial.address]

    def _me(self) -> bytes:
        config = self._config
        return Introduction(
            self._identity.public,
            self._vouched,
            config.identity_work,
            float(self._host.time()),
            config.client or self.unreachable,
            self._boot,
            self._advertised,
            self.unreachable,
        ).pack()

    def _handshake(self, initiator: bool) -> Handshake:
        seed = self._host.random.randbytes(32)
        return Handshake(initiator, self._static, seed, self._psk, packets.PROLOGUE)

    def _cookie(self, source: Address, now: float) -> bytes:
        stamp = f"{show(source)} {now // _COOKIE_LIFE}".encode()
        return hmac.digest(self._secret, stamp, "sha256")[: len(packets.NO_COOKIE)]

    def _new_index(self) -> int:
        while True:
            index = self._host.random.getrandbits(32)
            if not any(index in t for t in (self._by_index, self._dials_by_index, self._welcomed)):
                return index

    def _send(self, packet: bytes, address: Address) -> None:
        self._stats.packets_sent += 1
        self._stats.bytes_sent += len(packet)
        self._host.send(packet, address)
