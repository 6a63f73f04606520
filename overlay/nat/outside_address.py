"""Learns the outside address of the node's own socket, and what kind of NAT it is behind.

libtorrent has another socket, whose outside port says nothing of ours. So the node pings a few DHT
nodes itself, and their replies say where they saw it (BEP 42). It asks others each time: a new
flow shows the port that a member would see now.
"""

import asyncio
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from math import inf
from typing import cast

from overlay.addresses import Address, place_of, unpack_address
from overlay.host import Host
from overlay.transport.links import Links
from protocols.membership.rendezvous import NatKind
from protocols.reasons import Refused
from protocols.wire.packets import Packet

_WITNESSES = 4
_PATIENCE = 2.0
_PING = b"d1:ad2:id20:%be1:q4:ping2:roi1e1:t4:%b1:y1:qe"  # bencoded; `ro` keeps us out of tables
_REPLY = cast(Packet, ord("d"))  # a bencoded reply begins with this, and no packet of ours does
_SEEN = re.compile(rb"2:ip(?:6:(.{6})|18:(.{18}))", re.DOTALL)


class OutsideAddress:
    def __init__(self, host: Host, links: Links) -> None:
        self.address: Address | None = None  # behind a NAT with random ports, the port is our own
        self.nat = NatKind.UNKNOWN
        self._host, self._port = host, links.bound[1]
        self._asked: dict[Address, float] = {}  # when last
        self._awaited: dict[Address, bytes] = {}  # the token that each reply must repeat
        self._seen: list[Address] = []
        self._all_replied = asyncio.Event()
        links.handle(_REPLY, self._on_reply)

    async def look(self, nodes: Sequence[Address]) -> bool:
        """Asks some of these DHT nodes. Returns whether any has said where it saw us."""
        host = self._host
        usable = {ip: (ip, port) for ip, port in nodes if host.reaches(ip) and place_of(ip).usable}
        self._asked = {node: self._asked.get(node, -inf) for node in usable.values()}
        self._seen, self._awaited = [], {}
        self._all_replied.clear()
        for node in sorted(self._asked, key=self._asked.__getitem__)[:_WITNESSES]:
            self._asked[node] = asyncio.get_running_loop().time()
            self._awaited[node] = token = host.random.randbytes(4)
            host.send(_PING % (host.random.randbytes(20), token), node)
        with suppress(TimeoutError):
            async with asyncio.timeout(_PATIENCE):
                await self._all_replied.wait()
        if self._seen:
            self._conclude()
        return bool(self._seen)

    def _on_reply(self, _: int, packet: bytes, source: Address) -> None:
        token, seen = self._awaited.get(source), _SEEN.search(packet)
        if token and seen and b"1:t4:" + token in packet:
            del self._awaited[source]
            with suppress(Refused):
                address = unpack_address(seen[1] or seen[2])
                if place_of(address[0]).usable:
                    self._seen.append(address)
            if not self._awaited:
                self._all_replied.set()

    def _conclude(self) -> None:
        """Goes by the majority, and where there is none keeps what it knew."""
        known = self.address[0] if self.address else None
        votes = Counter(ip for ip, _ in self._seen)
        ip = max(votes, key=lambda one: (votes[one], one == known))
        port, agreeing = Counter(port for at, port in self._seen if at == ip).most_common(1)[0]
        if agreeing > 1:
            self.address, self.nat = (ip, port), NatKind.STEADY
        elif votes[ip] > 1 or len(votes) > 2:
            self.address, self.nat = (ip, self._port), NatKind.RANDOM
        elif ip != known or self.nat is NatKind.UNKNOWN:
            self.address, self.nat = (ip, port), NatKind.UNKNOWN
