"""Simulates FCTrust's file-sharing network (§4.1), and its colluders (§4.2)."""

from typing import Literal

from trustnode.lab.market import MarketPeer
from trustnode.lab.market.attackers import Colluder
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.reproduce.markets import Exchange

HONEST_LINKS = 3
ATTACKER_LINKS = 6
TTL = 4
FILES_PER_PEER = 10  # 10,000 files among 1,000 peers
NEWCOMERS_CHANCE = 0.1
COPIES = 10  # of each file: our choice

_OBSERVER = "observer"  # global trust is the same for every viewer

# The paper assumes that every file is found, so a flood that finds no copy reaches everyone. It may
# mean that an honest copy is found. With random offers there is no network, as in the other papers.
Search = Literal["flood", "honest copy", "random offers"]
# The paper does not say how colluders choose: by trust (None), at random, or an accomplice first.
Colluders = Literal["blind", "loyal"] | None


class FileSharing(Exchange):
    """A request floods TTL hops, and every holder of the file that it reaches answers."""

    def __init__(
        self, scenario: Scenario, model: str, search: Search = "flood", colluders: Colluders = None
    ) -> None:
        super().__init__(scenario, model)
        self._search = search
        self._colluders = colluders
        self.links = self._link()
        self.holders = [self._copies() for _ in range(FILES_PER_PEER * len(self.peers))]
        self._reach = {peer: self._flood(peer) for peer in self.peers}
        self._values: dict[MarketPeer, float] = {}

    def pre_trust(self, peers: int) -> None:
        for peer in self.honest[:peers]:
            self.ledger.pin(_OBSERVER, peer.name)

    def step(self) -> None:
        super().step()
        self._values.clear()

    def value(self, viewer: MarketPeer, subject: MarketPeer) -> float:
        if subject not in self._values:
            self._values[subject] = self.ledger.value(_OBSERVER, subject.name, at=self.now)
        return self._values[subject]

    def offers(self, peer: MarketPeer) -> list[MarketPeer]:
        if self._search == "random offers":
            return super().offers(peer)
        holders = [holder for holder in self.demand.choice(self.holders) if holder is not peer]
        self.demand.shuffle(holders)
        reached = [holder for holder in holders if holder in self._reach[peer]]
        is_found = any(holder.honest or self._search == "flood" for holder in reached)
        return reached if is_found else holders

    def provider(self, peer: MarketPeer, offers: list[MarketPeer]) -> MarketPeer | None:
        if self._colluders == "blind" and not peer.honest:
            return offers[0]
        if self._colluders == "loyal":
            offers = [offer for offer in offers if self.favours(offer, peer)] or offers
        newcomers = [offer for offer in offers if not offer.uploads]
        if newcomers and self.random.random() < NEWCOMERS_CHANCE:
            return newcomers[0]
        return super().provider(peer, offers)

    def favours(self, provider: MarketPeer, customer: MarketPeer) -> bool:
        attack = self.attacks.get(customer)
        return isinstance(attack, Colluder) and attack.in_one_group(customer, provider)

    def _link(self) -> dict[MarketPeer, set[MarketPeer]]:
        """Pairs the peers' link ends at random. The rare loop or double link is lost."""
        ends = HONEST_LINKS * self.honest + ATTACKER_LINKS * self.attackers
        self.demand.shuffle(ends)
        links: dict[MarketPeer, set[MarketPeer]] = {peer: set() for peer in self.peers}
        for a, b in zip(ends[::2], ends[1::2], strict=False):
            if a is not b:
                links[a].add(b)
                links[b].add(a)
        return links

    def _copies(self) -> list[MarketPeer]:
        """Returns the holders of one file, of whom at least one is honest."""
        while True:
            holders = self.demand.sample(self.peers, COPIES)
            if any(holder.honest for holder in holders):
                return holders

    def _flood(self, peer: MarketPeer) -> set[MarketPeer]:
        reached = {peer}
        for _ in range(TTL):
            reached |= {neighbour for near in reached for neighbour in self.links[near]}
        return reached
