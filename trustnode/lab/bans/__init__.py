"""Shared bans in a swarm of real size: few clients, countless honest addresses, and some abusers.

Each client meets one address a round. It asks `Ledger.blocked`, and rates whom it lets in.
"""

from collections import Counter
from ipaddress import IPv4Address
from random import Random

from protocols.limits import DAY
from protocols.records.ratings import BITTORRENT
from trustnode.lab.bans.liars import Gang
from trustnode.lab.bans.scenarios import Swarm
from trustnode.lab.market.world import START
from trustnode.lab.parallel import Advance, ignore
from trustnode.ledger import Ledger

Metrics = dict[str, float | None]

_FIRST_ADDRESS = IPv4Address("11.0.0.0")
_ASKED = 25  # slandered addresses that each client is asked about at the end


def play(task: tuple[Swarm, int], advance: Advance = ignore) -> Metrics:
    return _Run(*task).run(advance)


class _Run:
    def __init__(self, swarm: Swarm, seed: int) -> None:
        self.swarm = swarm
        self.random = Random(seed)
        self.ledger = Ledger()
        self.now = START
        self.clients = [f"client {seed}.{n}" for n in range(swarm.clients)]
        addresses = [f"ip:{_FIRST_ADDRESS + n}" for n in range(swarm.abusers + swarm.honest)]
        self.abusers = addresses[: swarm.abusers]
        self.honest = addresses[swarm.abusers :]
        self.reported: dict[str, set[str]] = {}  # abusers, with the clients that convicted them
        self.gang = Gang(swarm, self.ledger, self.random, self.honest)
        self.met = Counter[str]()
        self.refused = Counter[str]()
        self.false_blocks: dict[str, set[str]] = {client: set() for client in self.clients}

    def run(self, advance: Advance) -> Metrics:
        swarm = self.swarm
        self._befriend()
        for number in range(swarm.meetings):
            self.now = START + swarm.days * DAY * number / swarm.meetings
            self.gang.act(number / swarm.meetings, self.now)
            for client in self.clients:
                if self.random.random() < swarm.abuse:
                    self._meet_abuser(client, self.random.choice(self.abusers))
                else:
                    self._meet_honest(client, self.random.choice(self.honest))
            advance(1)
        self._ask_about_the_slandered()
        counts = [len(blocks) for blocks in self.false_blocks.values()]
        return {
            "refused": self._share("reported"),
            "slandered_refused": self._share("slandered"),
            "slandered_blocked": self._share("asked"),
            "false_blocks": sum(counts) / len(counts),
            "most_false_blocks": max(counts),
        }

    def _befriend(self) -> None:
        swarm = self.swarm
        for client in self.clients:
            others = [other for other in self.clients if other != client]
            for friend in self.random.sample(others, swarm.vouches):
                self.ledger.vouch(client, friend)
            for friend in self.random.sample(others, swarm.pins):
                self.ledger.pin(client, friend)
        for client in self.random.sample(self.clients, swarm.careless):
            self.ledger.vouch(client, self.gang.leader)

    def _meet_abuser(self, client: str, abuser: str) -> None:
        convicted_by = self.reported.get(abuser, set())
        news = convicted_by and client not in convicted_by  # its own bans are no merit of sharing
        if self._refuses(client, abuser, "reported" if news else "other"):
            return
        noticed = self.random.random() >= self.swarm.unnoticed
        self._rate(client, abuser, good=not noticed)
        if noticed:
            if not convicted_by:
                self.gang.learn(abuser, self.now)
            self.reported[abuser] = convicted_by | {client}

    def _meet_honest(self, client: str, address: str) -> None:
        self.gang.ambush(address, self.now)
        if self._refuses(client, address, "slandered" if address in self.gang.victims else "other"):
            self.false_blocks[client].add(address)
        else:
            self._rate(client, address, good=self.random.random() >= self.swarm.mistakes)

    def _ask_about_the_slandered(self) -> None:
        victims = sorted(self.gang.victims)
        for client in self.clients:
            for victim in self.random.sample(victims, min(_ASKED, len(victims))):
                self._refuses(client, victim, "asked")

    def _refuses(self, client: str, address: str, kind: str) -> bool:
        blocked = self.ledger.blocked(client, address, context=BITTORRENT, at=self.now).blocked
        self.met[kind] += 1
        self.refused[kind] += blocked
        return blocked

    def _rate(self, client: str, address: str, good: bool) -> None:
        """As the libtorrent adapter does, which publishes praise only of the accused."""
        private = good and self.swarm.praise == "private"
        self.ledger.report(client, address, good, context=BITTORRENT, at=self.now, private=private)

    def _share(self, kind: str) -> float | None:
        return self.refused[kind] / self.met[kind] if self.met[kind] else None
