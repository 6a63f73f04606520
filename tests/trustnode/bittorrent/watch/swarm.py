"""A torrent, and peers that speak just enough of BitTorrent to take it."""

import hashlib
import os
import socket
import struct
import time
from contextlib import suppress
from functools import cache
from random import Random

PIECE = 1 << 18
BLOCK = 1 << 14
_PIPELINE = 128
_CHOKE = 0
_UNCHOKE = 1
_INTERESTED = 2
_HAVE = 4
_REQUEST = 6
_PIECE = 7


def _bencode(value):
    if isinstance(value, int):
        return b"i%de" % value
    if isinstance(value, bytes):
        return b"%d:%s" % (len(value), value)
    pairs = (_bencode(key.encode()) + _bencode(value[key]) for key in sorted(value))
    return b"d%se" % b"".join(pairs)


@cache
def _content_of(name, pieces):
    """Returns the content and the hashes of its pieces, which all the cases share."""
    content = Random(name).randbytes(pieces * PIECE)
    parts = (content[at : at + PIECE] for at in range(0, len(content), PIECE))
    return content, b"".join(hashlib.sha1(part).digest() for part in parts)


class Torrent:
    def __init__(self, name, pieces=80, private=False, tracker=None):
        self.name = name
        self.pieces = pieces
        self.content, hashes = _content_of(name, pieces)
        info = {
            "name": name.encode(),
            "length": len(self.content),
            "piece length": PIECE,
            "pieces": hashes,
        } | ({"private": 1} if private else {})
        self.hash = hashlib.sha1(_bencode(info)).digest()
        self.file = _bencode({"info": info} | ({"announce": tracker.encode()} if tracker else {}))


class Taker:
    """It asks for block after block, keeps none, and claims no progress unless it `shows` it."""

    def __init__(self, torrent, address, client, peer_id=b"-XX0001-", shows=False):
        self.taken = 0
        self._shows = shows
        self._torrent = torrent
        self._address = address
        self._client = client
        self._peer_id = peer_id
        self._next = 0

    def visit(self, copies, stay=0.0, rate=20e6):
        """One connection. False if the client hung up before all was taken and the stay over.

        The rate may be a function of the bytes taken so far.
        """
        with suppress(OSError):
            wire = socket.create_connection(self._client, 60, (self._address, 0))
            return self._talk(wire, copies, stay, rate)
        return False

    def answer(self, listener, copies, rate):
        """One connection that the client makes. Otherwise it is like a visit."""
        return self._talk(listener.accept()[0], copies, 0.0, rate)

    def _talk(self, wire, copies, stay, rate):
        with suppress(OSError, EOFError), wire, wire.makefile("rb") as incoming:
            peer_id = self._peer_id + os.urandom(6).hex().encode()
            wire.sendall(b"\x13BitTorrent protocol" + bytes(8) + self._torrent.hash + peer_id)
            _read(incoming, 68)
            wire.sendall(struct.pack(">IB", 1, _INTERESTED))
            self._take(wire, incoming, int(copies * len(self._torrent.content)) // BLOCK, rate)
            return _lasts(wire, stay)
        return False

    def _take(self, wire, incoming, blocks, rate):
        choked = True
        asked = 0
        due = None
        for got in range(blocks):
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
            if self._shows and int.from_bytes(message[5:9]) == PIECE - BLOCK:
                wire.sendall(struct.pack(">IB", 5, _HAVE) + message[1:5])
            due = due or time.monotonic()
            time.sleep(max(0.0, due - time.monotonic()))
            due += BLOCK / (rate(self.taken) if callable(rate) else rate)

    def _ask(self, wire):
        piece, offset = divmod(self._next * BLOCK % len(self._torrent.content), PIECE)
        wire.sendall(struct.pack(">IBIII", 13, _REQUEST, piece, offset, BLOCK))
        self._next += 1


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
