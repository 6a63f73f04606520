"""Joins a network and stays in it: it knows who is alive, and why a node is alone."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from math import inf

from attrs import define

from overlay import limits
from overlay.addresses import Address, dialable, show
from overlay.dht.introductions import Introductions
from overlay.dht.partition import PartitionState
from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.tasks import each
from overlay.transport.contact import ANYONE, Contact
from overlay.transport.links import DialFailure
from protocols.errors import NetworkError
from protocols.identity import ID_BYTES
from protocols.limits import CLOCK_AHEAD, K
from protocols.reasons import Reason
from protocols.wire.packets import Role

log = logging.getLogger("trustnode")

OTHER_IP_VERSION = "most peers use the other IP version; listen on [::] to reach both"
CUT_OFF = (
    "a quarter of its servers or more fell silent together, so the network may be split; "
    "the rest go on sharing"
)
NOBODY_ANSWERS = "none of the peers it knows answers"
NO_BOOTSTRAP = "it has no bootstrap address, and no peer has joined it yet"

_TICK = 2.0
_SEED_INTERVAL = 120.0  # for a node with peers: it may be the smaller side of a partition
_REFRESH_INTERVALS = (5.0, 3600.0)  # the first and the last; it quadruples in between
_LOST_INTERVALS = (2.0, 30.0, 600.0)  # at first, in the first hour, and for a week
_DEEPEST = 128  # no honest neighbourhood shares more than 32 bits
_CLOCK_INTERVAL = 60.0
_COUNTING = 0.005  # seconds between looks at who has answered, while joining
_FOR_OPINIONS = 1.0  # that a newcomer waits to hear of a split; a slow answer still counts later
_ASKING = 15.0  # seconds between questions about a split, while there is one

_UNRESOLVED = DialFailure(Reason.UNREACHABLE, "has a name that does not resolve")
_A_CLIENT = DialFailure(Reason.CLIENT, "is a client, and serves nobody")
_SILENT = DialFailure(
    Reason.TIMEOUT, "does not answer: it is down, behind a firewall, or has another network key"
)
_SILENT_MEMBER = DialFailure(Reason.TIMEOUT, "does not answer")
_NOT_ADMITTED = DialFailure(
    Reason.NOT_A_MEMBER, "answers, but the two have not admitted each other"
)
_STRANGERS = {
    Reason.OTHER_NETWORK: "belong to another network",
    Reason.NETWORK_KEY: "have another network key",
    Reason.IDENTITY_WORK: "carry too little identity work",
    Reason.WIRE_VERSION: "speak another wire version: a group must upgrade together",
}


@define(slots=False)
class Upkeep:
    _env: Environment
    _dht: Dht

    def __attrs_post_init__(self) -> None:
        self._now = asyncio.get_running_loop().time
        self._tasks, self._config = self._env.tasks, self._env.config
        self._known_peers = self._dht.known_peers
        self._table = self._dht.table
        self._links = self._known_peers.links
        self._partition = self._known_peers.partition
        self._introductions = Introductions(self._env, self._dht)
        self._seed_trouble: dict[Address, DialFailure] = {}
        self._pinging: set[bytes] = set()
        self._lost: dict[bytes, tuple[float, float]] = {}  # since when, and the next try
        self._refresh_interval = _REFRESH_INTERVALS[0]
        self._seeded = self._lonely_since = self._next_clock_check = self._now()
        self._next_ping = -inf  # no contact is due before, unless the contacts change
        self._complaint: str | None = None
        self.explain: Callable[[], str | None] = self.diagnosis  # for the log; a peer knows more
        self._joined = asyncio.Event()
        self._known_peers.watchers.append(self._on_contact)

    async def join(self, remembered: Sequence[Contact], saved: PartitionState | None) -> None:
        """Returns once joined, or when the first attempt has failed. Attempts never stop."""
        self._refresh = self._tasks.repeat(self._refresh_step, self._refresh_interval)
        for contact in self._partition.resume(remembered, saved):
            self._table.lost[contact.id] = contact
        greetings = [self._tasks.spawn(self._ping(c)) for c in self._table.lost.values()]
        greetings += [self._tasks.spawn(self._greet(seed)) for seed in self._config.bootstrap]
        if greetings:
            failed = self._tasks.spawn(asyncio.wait(greetings))
            joined = self._tasks.spawn(self._joined.wait())
            await asyncio.wait([failed, joined], timeout=5.0, return_when="FIRST_COMPLETED")
            await self.refresh()
            while self._partition.is_counting and not failed.done():
                await asyncio.sleep(_COUNTING)
        self._tasks.repeat(self._ask_about_split)
        deadline = self._now() + _FOR_OPINIONS
        while self._partition.is_newcomer and self._table.live and self._now() < deadline:
            await asyncio.sleep(_COUNTING)
        self._complain()
        self._tasks.repeat(self._tick, _TICK)
        self._tasks.repeat(self._seed_step, 0.25)
        self._introductions.start()

    def reseed(self) -> None:
        """Calls the bootstrap addresses, which are new. The node is then no longer a first node."""
        self._known_peers.is_first = False
        self._seed_trouble.clear()
        self._lonely_since = self._now()
        self._tasks.spawn(self._greet_seeds())

    async def refresh(self) -> None:
        """Looks up ourselves, then a point at each distance that this left unexplored."""
        if not self._table.live:
            return
        me = self._dht.me.long_id
        budget = limits.MAX_NEIGHBOURS

        async def explore(subtree: tuple[int, int]) -> None:
            """A subtree of the neighbourhood is halved until lookups have seen all of it."""
            nonlocal budget
            base, bits = subtree
            budget -= 1
            point = base ^ self._env.host.random.getrandbits(bits)
            found = (await self._dht.locate(point.to_bytes(ID_BYTES))).managers
            inside = sum((other.long_id ^ base) >> bits == 0 for other in found)
            if inside == K and budget > 0 and self._table.in_neighbourhood(base):
                await each([(base, bits - 1), (base ^ 1 << bits - 1, bits - 1)], explore, 2)

        nearest = (await self._dht.locate(self._dht.me.id)).managers
        if len(nearest) == K:
            first = max((me ^ nearest[-1].long_id).bit_length() - 1, _DEEPEST)
            await each([(me ^ 1 << bits, bits) for bits in range(first, 160)], explore, 4)

    @property
    def was_answered(self) -> bool:
        """A peer has answered lately, though it may have turned us away."""
        reasons = {why.reason for why in self._seed_trouble.values()}
        return bool(reasons - {Reason.TIMEOUT, Reason.UNREACHABLE} or self._links.other_version)

    def diagnosis(self) -> str | None:
        """Says why this node has no peers, or cannot work with them, as far as it can tell."""
        peers = self._known_peers
        other_version = self._links.other_version
        if peers.has_managers:
            if peers.clock.off:
                way = "behind" if peers.clock.skew > 0 else "ahead of"
                return f"this machine's clock is {abs(peers.clock.skew):.0f} s {way} its peers'"
            if self._dht.out_of_reach:
                return OTHER_IP_VERSION
            if peers.is_cut_off:
                return f"{CUT_OFF}; {other_version}" if other_version else CUT_OFF
            return None if peers.witnesses() else other_version
        seeds = self._config.bootstrap  # those of an invitation that was refused are gone
        trouble = {seed: why for seed, why in self._seed_trouble.items() if seed in seeds}
        causes = [f"{show(seed)} {why.words}" for seed, why in trouble.items()]
        told = any(why.reason is Reason.WIRE_VERSION for why in trouble.values())
        found = ["the bootstrap peer " + "; ".join(causes)] if causes else []
        found += [other_version] if other_version and not told else []
        if found:
            return "; ".join(found)
        for reason, what in _STRANGERS.items():
            if self._env.stats.drops[reason]:
                return f"the peers that called {what}"
        if self._table.lost or self._table.contacts() or self._config.bootstrap:
            return NOBODY_ANSWERS
        return NO_BOOTSTRAP

    async def _greet(self, seed: Address) -> None:
        try:
            addresses = [dialable(address) for address in await self._env.host.resolve(seed)]
        except NetworkError:
            self._seed_trouble[seed] = _UNRESOLVED
            return
        addresses = self._env.host.random.sample(addresses, min(len(addresses), 8))
        since = self._now() - limits.KEEP_ALIVE
        await each([Contact(ANYONE, address) for address in addresses], self._ping, 8)
        causes = [self._links.failures[one] for one in addresses if one in self._links.failures]
        found = (self._links.by_address.get(address) for address in addresses)
        links = [link for link in found if link and link.heard >= since]
        if any(not link.admitted for link in links):
            causes.append(_NOT_ADMITTED)
        if any(link.role is not Role.SERVER for link in links):
            causes.append(_A_CLIENT)
        for link in links:
            if link.admitted and link.role is Role.UNREACHABLE and not self._table.live:
                await each(await self._introductions.servers_of(link.contact), self._ping, K)
        causes.append(_SILENT_MEMBER if self._config.invitation else _SILENT)
        self._seed_trouble[seed] = causes[0]
        if self._table.live:
            del self._seed_trouble[seed]
        elif len(addresses) == 1 and not self._config.client:
            seeds = self._config.bootstrap  # all the nodes of a network may share one setting
            reasons = {self._seed_trouble.get(one, _SILENT).reason for one in seeds}
            self._known_peers.is_first |= reasons == {Reason.OWN_IDENTITY}

    async def _ping(self, contact: Contact) -> None:
        if contact.wire in self._pinging:
            return
        self._pinging.add(contact.wire)
        await self._dht.ping(contact)
        self._pinging.discard(contact.wire)

    async def _seed_step(self) -> float:
        now = self._now()
        alone = not self._table.live
        if alone or now - self._seeded > _SEED_INTERVAL:
            await self._greet_seeds()
        self._complain()
        return min(0.25 + (now - self._lonely_since) / 20, 30.0) if alone else _TICK

    async def _greet_seeds(self) -> None:
        self._seeded = self._now()
        before = self._table.live
        await each(self._config.bootstrap, self._greet, 8)
        if self._table.live.keys() - before.keys():
            self._rejoin()

    async def _ask_about_split(self) -> float:
        if not self._table.live:
            return _TICK
        await self._partition.ask_others(self._dht.ping)
        return _ASKING

    async def _refresh_step(self) -> float:
        await self.refresh()
        self._refresh_interval = min(self._refresh_interval * 4, _REFRESH_INTERVALS[1])
        return self._refresh_interval

    async def _tick(self) -> float:
        table = self._table
        now = self._now()
        if now >= self._next_clock_check:
            self._check_clock()
        if now >= self._next_ping:
            self._ping_the_silent(now)
        self._lost = {peer: self._lost.get(peer, (now, now)) for peer in table.lost}
        for peer, (since, due) in self._lost.items():
            if now - since > limits.LOST_FOR and self._known_peers.witnesses():
                del table.lost[peer]
            elif due <= now:
                first, usual, late = _LOST_INTERVALS
                pause = late if now - since > 3600 else min(first + (now - since) / 2, usual)
                self._lost[peer] = since, now + pause
                self._tasks.spawn(self._ping(table.lost[peer]))
        return _TICK

    def _ping_the_silent(self, now: float) -> None:
        table = self._table
        watched = set() if self._known_peers.is_client else {c.id for c in table.neighbours()}
        keeps_alive = self._known_peers.is_small or self._known_peers.is_stranded
        usual = limits.KEEP_ALIVE if keeps_alive else limits.CONTACT_SILENCE
        self._next_ping = now + limits.NEIGHBOUR_SILENCE
        for contact in table.contacts():
            link = self._links.by_address.get(contact.address)
            limit = limits.NEIGHBOUR_SILENCE if contact.id in watched else usual
            heard = link.heard if link and contact.wire not in table.strikes else -inf
            self._next_ping = min(self._next_ping, heard + limit)
            if heard < max(now - limit, self._partition.alarmed_at):
                self._tasks.spawn(self._ping(contact))

    def _check_clock(self) -> None:
        """A witness that disagrees may have put its clock right, or we were suspended."""
        for link in () if self._known_peers.clock.is_unanimous else self._known_peers.witnesses():
            if abs(self._known_peers.skew_of(link)) > CLOCK_AHEAD:
                self._next_clock_check = self._now() + _CLOCK_INTERVAL
                self._tasks.spawn(self._ping(link.contact))

    def _on_contact(self) -> None:
        """The return of a lost contact may be the end of a partition, so others may be back too."""
        self._next_ping = -inf
        table = self._table
        if not table.live:
            if self._joined.is_set():
                self._lonely_since = self._now()
            self._joined.clear()
            return
        returned = self._lost.keys() - table.lost.keys()
        if returned and any(int.from_bytes(peer) in table.live for peer in returned):
            self._lost = {
                p: (since, 0.0) for p, (since, _) in self._lost.items() if p in table.lost
            }
            self._rejoin()
        self._joined.set()

    def _rejoin(self) -> None:
        self._refresh_interval = _REFRESH_INTERVALS[0] / 4
        self._refresh.set()

    def _complain(self) -> None:
        trouble = self.explain()
        if trouble != self._complaint:
            if trouble is None:
                log.info("joined the network %r", self._env.network)
            elif (
                self._config.bootstrap or self._config.invitation or self._known_peers.has_managers
            ):
                state = "trouble" if self._known_peers.has_managers else "alone"
                log.warning("%s: %s", state, trouble)
        self._complaint = trouble
