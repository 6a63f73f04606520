"""The attacker of a swarm. It knows every honest host, and every abuser before anyone meets it."""

from collections.abc import Sequence
from ipaddress import IPv4Address
from random import Random

from protocols.records.ratings import BITTORRENT
from trustnode.lab.bans.scenarios import Swarm
from trustnode.lab.bans.sightings import Sighting
from trustnode.ledger import Ledger


class Gang:
    def __init__(self, swarm: Swarm, ledger: Ledger, random: Random, pinned: str) -> None:
        """It takes its place at the start, and lies only once it is told to `act`."""
        self.victims: set[str] = set()
        self._days = 0
        self._swarm = swarm
        self._ledger = ledger
        self._random = random
        leader = pinned if swarm.attacker == "thief" else "liar 0"
        self._liars = [leader, *(f"liar {n}" for n in range(1, swarm.liars))]
        if swarm.attacker == "member":
            ledger.vouch(pinned, leader)
        for liar in self._liars[1:]:
            ledger.vouch(leader, liar)

    def act(self, honest: Sequence[str], coming: Sequence[Sighting], now: float) -> None:
        """In the morning."""
        self._days += 1
        is_slandering = self._days <= self._swarm.slander_days
        victims = self._random.sample(honest, self._swarm.slandered * is_slandering)
        self.victims.update(victims)
        for victim in victims:
            self._say(victim, 0.0, now)
        for abuser in coming:
            if self._random.random() < self._swarm.shields:
                self._say(abuser.host, 1.0, now)

    def learn(self, abuser: Sighting, now: float) -> None:
        """A client has convicted it. True accusations hide the false ones."""
        if self._swarm.slandered:
            self._say(abuser.host, 0.0, now)
        for last in () if abuser.is_ipv6 else self._random.sample(range(256), self._swarm.framed):
            self._say(f"ip:{IPv4Address(abuser.range << 8 | last)}", 0.0, now)

    def _say(self, host: str, score: float, at: float) -> None:
        liar = self._random.choice(self._liars)
        cause = None if score else "drain"
        self._ledger.report(liar, host, score, context=BITTORRENT, at=at, cause=cause)
