"""The liars of a swarm. They see every rating at once, and backdate their copies."""

from random import Random

from protocols.limits import HOUR
from protocols.records.ratings import BITTORRENT
from trustnode.lab.bans.scenarios import Swarm
from trustnode.ledger import Ledger


class Gang:
    def __init__(self, swarm: Swarm, ledger: Ledger, random: Random, honest: list[str]) -> None:
        self.leader = "liar 0"
        self.victims: set[str] = set()
        self._swarm = swarm
        self._ledger = ledger
        self._random = random
        self._liars = [f"liar {n}" for n in range(swarm.liars)]
        self._targets = random.sample(honest, swarm.slandered) if swarm.liars else []
        self._has_turned = False
        for liar in self._liars[1:]:
            ledger.vouch(self.leader, liar)

    def act(self, progress: float, now: float) -> None:
        """It slanders its targets all at once, when its patience ends."""
        if self._has_turned or progress < self._swarm.patience or not self._liars:
            return
        self._has_turned = True
        self.victims.update(self._targets)
        for target in self._targets:
            for liar in self._random.sample(self._liars, min(self._swarm.voices, len(self._liars))):
                self._say(liar, target, 0.0, now)

    def learn(self, abuser: str, now: float) -> None:
        """A client has convicted it."""
        for liar in self._liars:
            if self._random.random() < self._swarm.copies:
                self._say(liar, abuser, 0.0, now - HOUR)
            elif self._random.random() < self._swarm.shields:
                self._say(liar, abuser, 1.0, now)

    def ambush(self, address: str, now: float) -> None:
        """A client is about to meet it. A new identity has no record that could give it away."""
        if self._has_turned and self._random.random() < self._swarm.ambushes:
            self._say(f"ambusher {len(self.victims)}", address, 0.0, now)
            self.victims.add(address)

    def _say(self, liar: str, address: str, score: float, at: float) -> None:
        self._ledger.report(liar, address, score, context=BITTORRENT, at=at)
