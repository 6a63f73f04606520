"""A seeded file-sharing market on the production Ledger.

In each cycle every peer, in random order, asks for a file, gets offers from random peers,
downloads from one and rates it. Honest peers pick by trust; attackers, who download only to have
something to rate, pick blindly. Order and offers come from a generator of their own, so with one
seed every model faces the same ones. Names are random, and so tell a model nothing.
"""

from random import Random

from protocols.models.base import Model
from trustnode.answers import Trust, pick
from trustnode.lab.market.attackers import Attack
from trustnode.lab.market.metrics import Run, Tally, summarise
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.market.world import START, Peer, World
from trustnode.lab.parallel import Advance, ignore


class Market(World):
    """One run. `step` plays a cycle; between steps `ledger` and `peers` may be examined."""

    def __init__(self, scenario: Scenario, model: str | Model | None = None, seed: int = 0) -> None:
        super().__init__(scenario, model, seed)
        self.attacks: dict[Peer, Attack] = {}
        self._gangs: list[Attack] = []
        self.demand = Random(f"demand {seed}")
        self._tallies: list[Tally] = []
        for attack, size in zip(scenario.attackers, scenario.gang_sizes(), strict=True):
            gang: list[Peer] = []
            gang += [Peer(self.new_name(), gang, seat) for seat in range(size)]
            self.attackers += gang
            self.attacks |= dict.fromkeys(gang, attack)
            if gang:
                self._gangs.append(attack)
        honest = scenario.peers - len(self.attackers)
        late = min(int(honest * scenario.newcomers), scenario.peers - scenario.offers - 1)
        self.honest += [Peer(self.new_name()) for _ in range(honest - late)]
        self.peers += self.honest + self.attackers
        self._late = [Peer(self.new_name(), newcomer=True) for _ in range(late)]

    def run(self, advance: Advance = ignore) -> Run:
        """Play the remaining cycles. `advance` hears of each."""
        while self.cycle < self.conditions.cycles:
            self.step()
            advance(1)
        loads = [peer.uploads for peer in self.honest if not peer.newcomer]
        return summarise(self._tallies, loads, self.histories)

    def step(self) -> None:
        if self.cycle == self.conditions.cycles // 2:
            self.honest += self._late
            self.peers += self._late
        self._tallies.append(Tally())
        for turn, peer in enumerate(self.demand.sample(self.peers, len(self.peers))):
            self.now = START + (self.cycle + turn / len(self.peers)) * self.conditions.cycle_seconds
            self.deal(peer, self.offers(peer))
        self.cycle += 1

    def offers(self, peer: Peer) -> list[Peer]:
        """Who answers `peer`'s request, in random order."""
        drawn = self.demand.sample(self.peers, self.conditions.offers + 1)
        return [other for other in drawn if other is not peer][: self.conditions.offers]

    def deal(self, peer: Peer, offers: list[Peer]) -> None:
        """`peer`'s turn: it downloads from one of `offers`, and rates it."""
        if attack := self.attacks.get(peer):
            attack.act(self, peer)
            good = attack.opinion(self, peer, offers[0], self._upload(offers[0]))
            self.report(peer.name, offers[0].name, good)
        else:
            self._deal_honestly(peer, offers, self._tallies[-1])

    def _deal_honestly(self, peer: Peer, offers: list[Peer], tally: Tally) -> None:
        values = [self.value(peer, offer) for offer in offers]
        qualities = [self.quality(offer) for offer in offers]
        answers = [Trust(str(k), "", value, 0, True, {}) for k, value in enumerate(values)]
        provider = offers[int(pick(answers, self.conditions.strategy, self.random))]
        good = self._upload(provider)
        tally.request(good, qualities)
        for offer, value, quality in zip(offers, values, qualities, strict=True):
            tally.judgement(value, quality, offer.honest, self.conditions.threshold)
            if offer.honest and self.cycle >= self.conditions.cycles // 2:
                tally.honest_offer(offer.newcomer, chosen=offer is provider)
        said = good != (self.random.random() < self.conditions.noise)
        peer.opinions.pop(provider.name, None)
        peer.opinions[provider.name] = said
        self.gossip.append((provider.name, said))
        self.report(peer.name, provider.name, said)
        for gang in self._gangs:
            gang.answer(self, provider)

    def _upload(self, provider: Peer) -> bool:
        good = self.random.random() < self.quality(provider)
        provider.uploads += 1
        return good

    def quality(self, peer: Peer) -> float:
        """The probability that `peer`'s next upload is good."""
        return self.conditions.quality if peer.honest else self.attacks[peer].quality(self, peer)
