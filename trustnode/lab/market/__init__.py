"""Simulates a seeded file-sharing market on the production Ledger.

In each cycle every peer, in random order, asks for a file, gets offers from random peers,
downloads from one and rates it. Honest peers pick by trust; attackers, who download only to have
something to rate, pick blindly. Order and offers come from a generator of their own, so with one
seed every model faces the same ones. Names are random, and so tell a model nothing.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random
from typing import TypeVar

from protocols.limits import MAX_TIME
from protocols.models.base import Model
from protocols.records.history import EMPTY, History
from trustnode.answers import Trust, pick
from trustnode.lab.market.attackers import Attack
from trustnode.lab.market.measures import MarketMeasures, MarketRun
from trustnode.lab.market.scenario import START, Scenario
from trustnode.lab.parallel import Advance, ignore
from trustnode.ledger import Ledger

T = TypeVar("T")


@dataclass(eq=False)
class MarketPeer:
    name: str
    gang: list["MarketPeer"] = field(default_factory=list, repr=False)  # all that share its attack
    index: int = 0  # its place in the gang
    newcomer: bool = False
    uploads: int = 0
    score: float = 0.0  # its own trust value, if it watches that
    ratings: dict[str, bool] = field(default_factory=dict)  # its latest of each name, newest last

    @property
    def honest(self) -> bool:
        return not self.gang


class Market:
    """A Market plays one run. The papers' markets override the parts of `deal`."""

    def __init__(self, scenario: Scenario, model: str | Model | None = None, seed: int = 0) -> None:
        self.scenario = scenario
        self.ledger = Ledger(model)
        self.random = Random(f"conduct {seed}")
        self.demand = Random(f"demand {seed}")
        self.cycle = 0
        self.now = START
        self.honest_ratings = deque[tuple[str, bool]](maxlen=scenario.peers)  # the latest
        self._histories: dict[tuple[str, str], History] = {}
        self._sybils: dict[tuple[MarketPeer, int], list[str]] = {}
        self._measures = MarketMeasures(scenario.threshold)

        self.attacks: dict[MarketPeer, Attack] = {}
        for attack, size in zip(scenario.attackers, scenario.gang_sizes(), strict=True):
            gang: list[MarketPeer] = []
            gang += [MarketPeer(self.new_name(), gang, index) for index in range(size)]
            self.attacks |= dict.fromkeys(gang, attack)
        self.attackers = list(self.attacks)
        self._gang_attacks = [attack for peer, attack in self.attacks.items() if peer.index == 0]
        honest = scenario.peers - len(self.attackers)
        late = min(int(honest * scenario.newcomers), scenario.peers - scenario.offers - 1)
        self.honest = [MarketPeer(self.new_name()) for _ in range(honest - late)]
        self.peers = self.honest + self.attackers
        self._late = [MarketPeer(self.new_name(), newcomer=True) for _ in range(late)]

    def run(self, advance: Advance = ignore) -> MarketRun:
        """Plays the remaining cycles, and calls `advance` after each."""
        while self.cycle < self.scenario.cycles:
            self.step()
            advance(1)
        loads = [peer.uploads for peer in self.honest if not peer.newcomer]
        return self._measures.result(loads, self._histories)

    def step(self) -> None:
        """Plays one cycle."""
        if self.cycle == self.scenario.cycles // 2:
            self.honest += self._late
            self.peers += self._late
        for turn, peer in enumerate(self.demand.sample(self.peers, len(self.peers))):
            self.now = START + (self.cycle + turn / len(self.peers)) * self.scenario.cycle_seconds
            self.deal(peer, self.offers(peer))
        self._measures.end_cycle()
        self.cycle += 1

    def offers(self, peer: MarketPeer) -> list[MarketPeer]:
        """Returns the peers that answer `peer`'s request, in random order."""
        drawn = self.demand.sample(self.peers, self.scenario.offers + 1)
        return [other for other in drawn if other is not peer][: self.scenario.offers]

    def deal(self, peer: MarketPeer, offers: list[MarketPeer]) -> None:
        """Lets `peer` download from one of `offers`, and rate it."""
        if attack := self.attacks.get(peer):
            attack.act(self, peer)
        if (provider := self.provider(peer, offers)) is None:
            return
        good = self.upload(provider, peer)
        provider.uploads += 1
        if attack:
            self.report(peer.name, provider.name, attack.rating(self, peer, provider, good))
        else:
            self.rate_honestly(peer, provider, good)

    def provider(self, peer: MarketPeer, offers: list[MarketPeer]) -> MarketPeer | None:
        """Returns the offer that `peer` takes, or None if nobody serves it."""
        if not peer.honest:
            return offers[0]
        values = [self.value(peer, offer) for offer in offers]
        answers = [Trust(str(k), "", value, 0, True, {}) for k, value in enumerate(values)]
        provider = offers[int(pick(answers, self.scenario.strategy, self.random))]
        self._measures.add_offers(offers, values, [self.quality(offer) for offer in offers])
        if self.cycle >= self.scenario.cycles // 2:
            self._measures.add_choice(offers, provider)
        return provider

    def upload(self, provider: MarketPeer, customer: MarketPeer) -> bool:
        """Returns whether this upload is good."""
        return self.random.random() < self.quality(provider)

    def rate_honestly(self, peer: MarketPeer, provider: MarketPeer, good: bool) -> None:
        self._measures.cycle.add("success", good)
        said = good != (self.random.random() < self.scenario.noise)
        peer.ratings.pop(provider.name, None)
        peer.ratings[provider.name] = said
        self.honest_ratings.append((provider.name, said))
        self.report(peer.name, provider.name, said)
        for attack in self._gang_attacks:
            attack.react(self, provider)

    def quality(self, peer: MarketPeer) -> float:
        """Returns the probability that `peer`'s next upload is good."""
        return self.serving(True) if peer.honest else self.attacks[peer].quality(self, peer)

    def serving(self, well: bool) -> float:
        return self.scenario.quality if well else self.scenario.bad_quality

    def value(self, viewer: MarketPeer, subject: MarketPeer) -> float:
        return self.ledger.value(viewer.name, subject.name, at=self.now)

    def report(self, rater: str, subject: str, good: bool, skew: float = 0.0) -> None:
        """Publishes a rating, dated `skew` cycles from now. A rating of oneself is dropped."""
        if rater != subject:
            at = min(max(self.now + skew * self.scenario.cycle_seconds, 0.0), MAX_TIME)
            self.ledger.report(rater, subject, float(good), at=at)
            held = self._histories.get((rater, subject), EMPTY)
            self._histories[rater, subject] = held.extend(float(good), at)

    def new_name(self) -> str:
        return f"{self.random.getrandbits(160):040x}"

    def sybils_of(self, owner: MarketPeer, count: int) -> list[str]:
        """Returns `count` extra identities, the same ones for one `owner` throughout the run."""
        if (owner, count) not in self._sybils:
            self._sybils[owner, count] = [self.new_name() for _ in range(count)]
        return self._sybils[owner, count]

    def allies(self, peer: MarketPeer) -> list[MarketPeer]:
        """Returns the attackers of other gangs or, if there are none, its own gang."""
        return [other for other in self.attackers if other.gang is not peer.gang] or peer.gang

    def draw(self, items: Sequence[T], mean: float) -> list[T]:
        """Returns a random number of random `items`: `mean` of them on average."""
        count = int(mean + self.random.random())
        return self.random.choices(items, k=count) if items else []
