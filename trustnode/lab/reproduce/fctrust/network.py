"""The file-sharing network of §4.1, and the colluders of §4.2."""

from trustnode.lab.market.attackers import Colluder
from trustnode.lab.market.scenario import Scenario
from trustnode.lab.market.world import Peer
from trustnode.lab.reproduce.exchange import Exchange

HONEST_LINKS = 3
ATTACKER_LINKS = 6
TTL = 4
FILES_PER_PEER = 10  # 10,000 files among 1,000 peers
NEWCOMERS_CHANCE = 0.1
COPIES = 10  # of each file: our choice

_OBSERVER = "observer"  # global trust is the same for every viewer


class FileSharing(Exchange):
    """A request floods TTL hops, and every holder of the file that it reaches answers."""

    def __init__(self, scenario: Scenario, model: str, pre_trusted: int = 0) -> None:
        super().__init__(scenario, model)
        self.links = self._link()
        self.holders = [self._copies() for _ in range(FILES_PER_PEER * len(self.peers))]
        self._reach = {peer: self._flood(peer) for peer in self.peers}
        self._values: dict[Peer, float] = {}
        for peer in self.honest[:pre_trusted]:
            self.ledger.pin(_OBSERVER, peer.name)

    def step(self) -> None:
        super().step()
        self._values.clear()

    def value(self, viewer: Peer, subject: Peer) -> float:
        if subject not in self._values:
            self._values[subject] = self.ledger.value(_OBSERVER, subject.name, at=self.now)
        return self._values[subject]

    def offers(self, peer: Peer) -> list[Peer]:
        """The paper assumes that every file is found, so a flood that fails reaches everyone."""
        holders = [holder for holder in self.demand.choice(self.holders) if holder is not peer]
        self.demand.shuffle(holders)
        reached = [holder for holder in holders if holder in self._reach[peer]]
        return reached if self.is_found(reached) else holders

    def is_found(self, reached: list[Peer]) -> bool:
        return bool(reached)

    def provider(self, peer: Peer, offers: list[Peer]) -> Peer | None:
        newcomers = [offer for offer in offers if not offer.uploads]
        if newcomers and self.random.random() < NEWCOMERS_CHANCE:
            return newcomers[0]
        return super().provider(peer, offers)

    def serves_well(self, provider: Peer, customer: Peer) -> bool:
        return self._accomplices(customer, provider) or super().serves_well(provider, customer)

    def _accomplices(self, peer: Peer, other: Peer) -> bool:
        attack = self.attacks.get(peer)
        return isinstance(attack, Colluder) and attack.is_inside(peer, other)

    def _link(self) -> dict[Peer, set[Peer]]:
        """Each peer's link ends are paired at random. The rare loop or double link is lost."""
        ends = HONEST_LINKS * self.honest + ATTACKER_LINKS * self.attackers
        self.demand.shuffle(ends)
        links: dict[Peer, set[Peer]] = {peer: set() for peer in self.peers}
        for a, b in zip(ends[::2], ends[1::2], strict=False):
            if a is not b:
                links[a].add(b)
                links[b].add(a)
        return links

    def _copies(self) -> list[Peer]:
        """The holders of one file, of whom at least one is honest."""
        while True:
            holders = self.demand.sample(self.peers, COPIES)
            if any(holder.honest for holder in holders):
                return holders

    def _flood(self, peer: Peer) -> set[Peer]:
        reached = {peer}
        for _ in range(TTL):
            reached |= {neighbour for near in reached for neighbour in self.links[near]}
        return reached


class HonestCopyFound(FileSharing):
    """The other reading of that assumption: a file is found only when an honest copy is."""

    def is_found(self, reached: list[Peer]) -> bool:
        return any(holder.honest for holder in reached)


class RandomOffers(FileSharing):
    """The same peers with no network: five random ones answer, as in the other papers' markets."""

    def offers(self, peer: Peer) -> list[Peer]:
        return Exchange.offers(self, peer)


class BlindColluders(RandomOffers):
    """The paper does not say how colluders choose. These take any offer."""

    def provider(self, peer: Peer, offers: list[Peer]) -> Peer | None:
        return super().provider(peer, offers) if peer.honest else offers[0]


class LoyalColluders(RandomOffers):
    """These take an accomplice's offer where there is one."""

    def provider(self, peer: Peer, offers: list[Peer]) -> Peer | None:
        inside = [offer for offer in offers if self._accomplices(peer, offer)]
        return super().provider(peer, inside or offers)
