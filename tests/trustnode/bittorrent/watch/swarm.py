"""A torrent, a tracker, and peers that speak just enough of BitTorrent to take it."""

import hashlib
import os
import socket
import struct
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer

from tests.waiting import wait_until

TRACKER = "http://127.0.0.1:81/announce"
PIECE = 1 << 18
BLOCK = 1 << 14
_PIPELINE = 128
ASKED_AHEAD = _PIPELINE * BLOCK
_CHOKE = 0
_UNCHOKE = 1
_INTERESTED = 2
_HAVE = 4
_BITFIELD = 5
_REQUEST = 6
_PIECE = 7


def _bencode(value):
    if isinstance(value, int):
        return b"i%de" % value
    if isinstance(value, bytes):
        return b"%d:%s" % (len(value), value)
    if isinstance(value, list):
        return b"l%se" % b"".join(map(_bencode, value))
    pairs = (_bencode(key.encode()) + _bencode(value[key]) for key in sorted(value))
    return b"d%se" % b"".join(pairs)


class Torrent:
    """A Torrent holds only zeros, so that its files take no room.

    The seed has its first file, of so many `pieces`. If it has `more`, they are a second file.
    """

    def __init__(self, name, pieces=80, *, piece=PIECE, more=0, private=False, tracker=None):
        self.name = name
        self.pieces = pieces
        self.piece = piece
        self.size = pieces * piece
        self.more = more
        info = {
            "name": name.encode(),
            "piece length": piece,
            "pieces": hashlib.sha1(bytes(piece)).digest() * (pieces + more),
        } | ({"private": 1} if private else {})
        files = [{"path": [b"1"], "length": self.size}, {"path": [b"2"], "length": more * piece}]
        info |= {"files": files} if more else {"length": self.size}
        self.hash = hashlib.sha1(_bencode(info)).digest()
        self.file = _bencode({"info": info} | ({"announce": tracker.encode()} if tracker else {}))

    def write(self, folder):
        """Writes the first file."""
        path = folder / self.name / "1" if self.more else folder / self.name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.truncate(self.size)


def start_tracker(host, address, port):
    """Starts a tracker at TRACKER that knows one peer. Returns the growing list of its requests."""
    requests = []

    class Tracker(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_response(200)
            self.end_headers()
            peer = socket.inet_aton(address) + port.to_bytes(2)
            self.wfile.write(b"d8:intervali1800e5:peers6:%se" % peer)

        def log_message(self, *words):
            pass

    server = host.stack.enter_context(host.call(HTTPServer, ("127.0.0.1", 81), Tracker))
    host.begin(server.serve_forever)
    host.stack.callback(server.shutdown)
    return requests


class Taker:
    """A Taker asks for block after block, and claims no progress unless it `shows` it.

    One that does goes on where it left off. It sends a true bitfield, and announces each piece.
    """

    def __init__(self, torrent, address, client, peer_id=b"-XX0001-", shows=False, pace=None):
        self.taken = 0
        self.kept = set()  # pieces, if it shows them
        self.address = address
        self.torrent = torrent
        self._shows = shows
        self._client = client
        self._peer_id = peer_id
        self._pace = pace
        self._next = 0

    def visit(self, copies, stay=0.0, rate=20e6):
        """One connection. False if the client hung up before all was taken and the stay over.

        The rate may be a function of the bytes taken so far.
        """
        with suppress(OSError):
            wire = socket.create_connection(self._client, 60, (self.address, 0))
            return self._talk(wire, copies, stay, rate)
        return False

    def answer(self, listener, copies, rate):
        """One connection that the client makes. Otherwise it is like a visit."""
        return self._talk(listener.accept()[0], copies, 0.0, rate)

    def take(self, copies, unless=lambda: False, rate=20e6):
        """Calls again whenever it is dropped, as real peers do. False if `unless` came true."""
        goal = self.taken + int(copies * self.torrent.size) // BLOCK * BLOCK

        def has_ended():
            self.visit((goal - self.taken + 1) / self.torrent.size, rate=rate)
            return self.taken >= goal or unless()

        wait_until(has_ended, seconds=900, every=0.3)
        return self.taken >= goal

    def greet(self, wire):
        if self.kept:
            count = self.torrent.pieces + self.torrent.more
            length = (count + 7) // 8
            bits = sum(1 << 8 * length - 1 - piece for piece in self.kept)
            wire.sendall(struct.pack(">IB", 1 + length, _BITFIELD) + bits.to_bytes(length))

    def announce(self, wire, piece):
        wire.sendall(struct.pack(">IBI", 5, _HAVE, piece))

    def _talk(self, wire, copies, stay, rate):
        with suppress(OSError, EOFError), wire, wire.makefile("rb") as incoming:
            peer_id = self._peer_id + os.urandom(6).hex().encode()
            wire.sendall(b"\x13BitTorrent protocol" + bytes(8) + self.torrent.hash + peer_id)
            _read(incoming, 68)
            self.greet(wire)
            if self._shows:
                missing = min(set(range(self.torrent.pieces + 1)) - self.kept)
                self._next = missing * self.torrent.piece // BLOCK
            wire.sendall(struct.pack(">IB", 1, _INTERESTED))
            self._take(wire, incoming, int(copies * self.torrent.size) // BLOCK, rate)
            return _lasts(wire, stay)
        return False

    def _take(self, wire, incoming, blocks, rate):
        choked = True
        asked = 0
        due = None
        for got in range(blocks):
            if self._pace and self._pace.spend(BLOCK):
                due = None  # it makes up for no time that it has waited
            while True:
                while not choked and asked < min(_PIPELINE, blocks - got):
                    self._ask(wire)
                    asked += 1
                message = _read(incoming, int.from_bytes(_read(incoming, 4)))
                kind = message[0] if message else None
                if kind == _PIECE:
                    break
                if kind in (_CHOKE, _UNCHOKE):
                    choked = kind == _CHOKE
                    asked *= not choked
            asked = max(0, asked - 1)
            self.taken += len(message) - 9
            piece, offset = struct.unpack_from(">II", message, 1)
            if self._shows and offset == self.torrent.piece - BLOCK:
                self.kept.add(piece)
                self.announce(wire, piece)
            due = due or time.monotonic()
            time.sleep(max(0.0, due - time.monotonic()))
            due += BLOCK / (rate(self.taken) if callable(rate) else rate)

    def _ask(self, wire):
        piece, offset = divmod(self._next * BLOCK % self.torrent.size, self.torrent.piece)
        wire.sendall(struct.pack(">IBIII", 13, _REQUEST, piece, offset, BLOCK))
        self._next += 1


class LateTaker(Taker):
    """A LateTaker sends no bitfield. It announces what it has after a while, and then rarely."""

    def greet(self, wire):
        self._announced = set()
        self._due = len(self.kept) + 8

    def announce(self, wire, piece):
        if len(self.kept) >= self._due:
            for each in self.kept - self._announced:
                super().announce(wire, each)
            self._announced = set(self.kept)
            self._due += 160


def _read(incoming, size):
    data = incoming.read(size)
    if len(data) < size:
        raise EOFError
    return data


def _lasts(wire, seconds):
    deadline = time.monotonic() + seconds
    with suppress(TimeoutError):
        while (left := deadline - time.monotonic()) > 0:
            wire.settimeout(left)
            if not wire.recv(1 << 16):
                return False
    return True
