"""A seeded file-sharing market on the production Ledger.

In each cycle every peer, in random order, asks for a file, gets offers from random peers,
downloads from one and rates it. Honest peers pick by trust; attackers, who download only to have
something to rate, pick blindly. Order and offers come from a generator of their own, so with one
seed every model faces the same ones. Names are random, and so tell a model nothing.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from random import Random
from typing import TypeVar

from protocols.limits import MAX_TIME
from protocols.models.base import Model
from protocols.records.history import EMPTY, History
from trustnode.answers import Trust, pick
from trustnode.lab.attackers import Attack
from trustnode.lab.metrics import Run, Tally, summarise
from trustnode.lab.scenario import START, Scenario
from trustnode.ledger import Ledger

T = TypeVar("T")


@dataclass(eq=False)
class Peer:
    name: str
    attack: Attack | None = None
    gang: list["Peer"] = field(default_factory=list, repr=False)  # all that share its attack
    seat: int = 0  # its place in the gang
    newcomer: bool = False
    uploads: int = 0
    score: float = 0.0  # its own trust value, if it watches that
    opinions: dict[str, bool] = field(default_factory=dict)  # its last word on each, newest last


class Market:
    """One run. `step` plays a cycle; between steps `ledger` and `peers` may be examined."""

    def __init__(self, scenario: Scenario, model: str | Model | None = None, seed: int = 0) -> None:
        self.scenario = scenario
        self.ledger = Ledger(model)
        self.random = Random(f"conduct {seed}")
        self.cycle = 0
        self.now = START
        self.gossip: deque[tuple[str, bool]] = deque(maxlen=scenario.peers)  # honest ratings
        self._demand = Random(f"demand {seed}")
        self._histories: dict[tuple[str, str], History] = {}
        self._puppets: dict[tuple[Peer, int], list[str]] = {}
        self._tallies: list[Tally] = []
        self.attackers: list[Peer] = []
        for attack, size in zip(scenario.attackers, scenario.gang_sizes(), strict=True):
            gang: list[Peer] = []
            gang += [Peer(self.new_name(), attack, gang, seat) for seat in range(size)]
            self.attackers += gang
        honest = scenario.peers - len(self.attackers)
        late = min(int(honest * scenario.newcomers), scenario.peers - scenario.offers - 1)
        self.honest = [Peer(self.new_name()) for _ in range(honest - late)]
        self.peers = self.honest + self.attackers
        self._late = [Peer(self.new_name(), newcomer=True) for _ in range(late)]

    def run(self, tick: Callable[[], None] = lambda: None) -> Run:
        """Play the remaining cycles, calling `tick` after each."""
        while self.cycle < self.scenario.cycles:
            self.step()
            tick()
        loads = [peer.uploads for peer in self.honest if not peer.newcomer]
        return summarise(self._tallies, loads, self._histories)

    def step(self) -> None:
        if self.cycle == self.scenario.cycles // 2:
            self.honest += self._late
            self.peers += self._late
        tally = Tally()
        for turn, peer in enumerate(self._demand.sample(self.peers, len(self.peers))):
            self.now = START + (self.cycle + turn / len(self.peers)) * self.scenario.cycle_seconds
            drawn = self._demand.sample(self.peers, self.scenario.offers + 1)
            offers = [other for other in drawn if other is not peer][: self.scenario.offers]
            if peer.attack is None:
                self._honest_turn(peer, offers, tally)
            else:
                peer.attack.act(self, peer)
                good = peer.attack.opinion(self, peer, offers[0], self._upload(offers[0]))
                self.report(peer.name, offers[0].name, good)
        self._tallies.append(tally)
        self.cycle += 1

    def _honest_turn(self, peer: Peer, offers: list[Peer], tally: Tally) -> None:
        values = [self.value(peer, offer) for offer in offers]
        qualities = [self.quality(offer) for offer in offers]
        answers = [Trust(str(k), "", value, 0, True, {}) for k, value in enumerate(values)]
        provider = offers[int(pick(answers, self.scenario.strategy, self.random))]
        good = self._upload(provider)
        tally.request(good, qualities)
        for offer, value, quality in zip(offers, values, qualities, strict=True):
            tally.judgement(value, quality, offer.attack is None, self.scenario.threshold)
            if offer.attack is None and self.cycle >= self.scenario.cycles // 2:
                tally.honest_offer(offer.newcomer, chosen=offer is provider)
        said = good != (self.random.random() < self.scenario.noise)
        peer.opinions.pop(provider.name, None)
        peer.opinions[provider.name] = said
        self.gossip.append((provider.name, said))
        self.report(peer.name, provider.name, said)

    def _upload(self, provider: Peer) -> bool:
        good = self.random.random() < self.quality(provider)
        provider.uploads += 1
        return good

    def quality(self, peer: Peer) -> float:
        """The probability that `peer`'s next upload is good."""
        return self.scenario.quality if peer.attack is None else peer.attack.quality(self, peer)

    def serving(self, well: bool) -> float:
        return self.scenario.quality if well else self.scenario.bad_quality

    def value(self, viewer: Peer, subject: Peer) -> float:
        return self.ledger.value(viewer.name, subject.name, at=self.now)

    def report(self, rater: str, subject: str, good: bool, skew: float = 0.0) -> None:
        """Publish a rating, dated `skew` cycles from now. One of oneself is dropped."""
        if rater != subject:
            at = min(max(self.now + skew * self.scenario.cycle_seconds, 0.0), MAX_TIME)
            self.ledger.report(rater, subject, float(good), at=at)
            held = self._histories.get((rater, subject), EMPTY)
            self._histories[rater, subject] = held.extend(float(good), at)

    def new_name(self) -> str:
        return f"{self.random.getrandbits(160):040x}"

    def puppets(self, owner: Peer, count: int) -> list[str]:
        """`count` extra identities, the same for one `owner` throughout the run."""
        if (owner, count) not in self._puppets:
            self._puppets[owner, count] = [self.new_name() for _ in range(count)]
        return self._puppets[owner, count]

    def draw(self, items: Sequence[T], mean: float) -> list[T]:
        """On average `mean` of `items`, at random."""
        count = int(mean + self.random.random())
        return self.random.choices(items, k=count) if items else []
