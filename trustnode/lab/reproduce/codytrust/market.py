"""The dealings of §3.1. A cycle of the market is one time frame."""

from statistics import fmean

from trustnode.lab.market.world import Peer
from trustnode.lab.reproduce.exchange import Exchange

DISTRUSTED = 0.5  # the paper gives no threshold

# Our choices, so that eq. 3 has series to correlate: see `Varying`
REQUESTS = 5
SWING = 0.2
NOISE = 0.02


class Refusing(Exchange):
    """Every peer asks the most trusted holder. An honest one refuses a peer that it distrusts."""

    def provider(self, peer: Peer, offers: list[Peer]) -> Peer | None:
        holder = super().provider(peer, offers)
        if holder and holder.honest and self.value(holder, peer) < DISTRUSTED:
            return None
        return holder

    def is_accused(self, peer: Peer) -> bool:
        """DyTrust names nobody as malicious, so its value decides."""
        trust = self.ledger.trust(self.honest[0].name, peer.name, at=self.now)
        verdict = trust.explanation.get("terms", {}).get("malicious")
        return trust.value < DISTRUSTED if verdict is None else verdict == "yes"

    def correlated(self) -> float:
        """The share of all raters' scores that Pearson's coefficient judged."""
        scores = {(one.cycle, one.customer, one.provider) for one in self.dealings}
        shares = {}
        for peer in self.peers:
            trust = self.ledger.trust(self.honest[0].name, peer.name, at=self.now)
            shares[peer] = float(trust.explanation["terms"]["correlated"] or 0)
        return fmean(shares[provider] for _, _, provider in scores)


class Varying(Refusing):
    """Pearson's coefficient needs scores that vary, from raters that come back.

    So each peer makes REQUESTS a frame, and a provider's service falls up to SWING short of wholly
    good or wholly bad, anew in each frame. A rater misjudges that by up to NOISE.
    """

    def step(self) -> None:
        self._shortfall = {peer.name: self.random.uniform(0, SWING) for peer in self.peers}
        super().step()

    def deal(self, peer: Peer, offers: list[Peer]) -> None:
        super().deal(peer, offers)
        for _ in range(REQUESTS - 1):
            super().deal(peer, self.offers(peer))

    def publish(self, rater: str, subject: str, good: bool, at: float) -> None:
        shortfall = abs(self._shortfall[subject] + self.random.uniform(-NOISE, NOISE))
        self.ledger.report(rater, subject, 1 - shortfall if good else shortfall, at=at)
