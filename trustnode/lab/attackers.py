"""How the attackers of the simulated market serve and rate.

An attack holds only settings. What changes during a run lives in the market and its peers.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from protocols.models.base import parameter
from trustnode.lab.settings import Settings

if TYPE_CHECKING:
    from trustnode.lab.market import Market, Peer


@dataclass(frozen=True)
class Attack(Settings):
    """Always serves badly, and rates honestly."""

    kind = "bad"

    share: float = parameter(0.5, "share of all peers that act this way", high=1)
    lies: float = parameter(0.0, "probability of inverting the rating of a download", high=1)

    def quality(self, market: Market, peer: Peer) -> float:
        """The probability that `peer`'s next upload is good."""
        return market.scenario.bad_quality

    def opinion(self, market: Market, peer: Peer, provider: Peer, good: bool) -> bool:
        """What `peer` reports after a download."""
        return good != (market.random.random() < self.lies)

    def act(self, market: Market, peer: Peer) -> None:
        """What `peer` does on its turn in each cycle, before its download."""


@dataclass(frozen=True)
class Liar(Attack):
    """Serves badly, and inverts its ratings."""

    kind = "liar"

    lies: float = parameter(1.0, "probability of inverting the rating of a download", high=1)


@dataclass(frozen=True)
class Colluder(Attack):
    """Serves badly, invents good dealings within its group, and calls outsiders bad."""

    kind = "colluder"

    groups: int = parameter(1, "how many groups the colluders form", low=1)
    fakes: int = parameter(1, "invented good ratings of its group, a cycle", high=10_000)

    def opinion(self, market: Market, peer: Peer, provider: Peer, good: bool) -> bool:
        inside = provider.attack is self and (provider.seat - peer.seat) % self.groups == 0
        return super().opinion(market, peer, provider, inside)

    def act(self, market: Market, peer: Peer) -> None:
        group = peer.gang[peer.seat % self.groups :: self.groups]
        for friend in market.random.choices(group, k=self.fakes):
            market.report(peer.name, friend.name, True)


@dataclass(frozen=True)
class Oscillator(Attack):
    """Serves well for a while, then badly, and again."""

    kind = "oscillator"

    good: int = parameter(4, "length of each good spell", low=1)
    bad: int = parameter(4, "length of each bad spell", low=1)
    unit: str = parameter("cycles", "what the lengths count", choices=("cycles", "uploads"))
    phase: str = parameter("spread", "whether all turn at once", choices=("spread", "together"))

    def quality(self, market: Market, peer: Peer) -> float:
        period = self.good + self.bad
        clock = market.cycle if self.unit == "cycles" else peer.uploads
        if self.phase == "spread":
            clock += peer.seat * period // len(peer.gang)
        return market.serving(clock % period < self.good)


@dataclass(frozen=True)
class Traitor(Attack):
    """Earns trust, then turns bad for good."""

    kind = "traitor"

    turn: float = parameter(0.5, "share of the run that passes before it turns", high=1)

    def quality(self, market: Market, peer: Peer) -> float:
        return market.serving(market.cycle < self.turn * market.scenario.cycles)


@dataclass(frozen=True)
class Strategic(Attack):
    """Watches its own score: cheats while it is high, and behaves while it is low."""

    kind = "strategic"

    threshold: float = parameter(0.6, "the score above which it cheats", high=1)
    good_above: float = parameter(0.2, "probability of a good upload above it", high=1)
    good_below: float = parameter(0.9, "probability of a good upload at or below it", high=1)

    def quality(self, market: Market, peer: Peer) -> float:
        return self.good_above if peer.score > self.threshold else self.good_below

    def act(self, market: Market, peer: Peer) -> None:
        """Ratings are public, so it can work out what any honest peer thinks of it."""
        peer.score = market.value(market.random.choice(market.honest), peer)


@dataclass(frozen=True)
class Whitewasher(Attack):
    """Serves badly, and comes back under a new name."""

    kind = "whitewasher"

    after: int = parameter(1, "uploads after which it sheds its identity", low=1)

    def act(self, market: Market, peer: Peer) -> None:
        if peer.uploads >= self.after:
            peer.name, peer.uploads = market.new_name(), 0


@dataclass(frozen=True)
class Spy(Attack):
    """Serves well, and spends the trust it earns on praising the peers that do not."""

    kind = "spy"

    fakes: int = parameter(3, "invented good ratings of bad peers, a cycle", high=10_000)

    def quality(self, market: Market, peer: Peer) -> float:
        return market.serving(True)

    def opinion(self, market: Market, peer: Peer, provider: Peer, good: bool) -> bool:
        return super().opinion(market, peer, provider, good or provider.attack is not None)

    def act(self, market: Market, peer: Peer) -> None:
        others = [other for other in market.attackers if other.attack is not self]
        for friend in market.random.choices(others or peer.gang, k=self.fakes):
            market.report(peer.name, friend.name, True)


@dataclass(frozen=True)
class Sybil(Attack):
    """Serves badly, and runs extra identities that only rate."""

    kind = "sybil"

    identities: int = parameter(5, "extra identities of each attacker", low=1, high=100_000)
    praise: float = parameter(1.0, "good ratings of attackers, by each a cycle", high=10_000)
    slander: float = parameter(1.0, "bad ratings of honest peers, by each a cycle", high=10_000)
    copies: float = parameter(0.0, "honest ratings repeated, by each a cycle", high=10_000)
    repeat: int = parameter(1, "dealings claimed with each rating", low=1, high=10_000)
    skew: float = parameter(0.0, "cycles added to each rating's date", low=-10_000, high=10_000)

    def opinion(self, market: Market, peer: Peer, provider: Peer, good: bool) -> bool:
        if provider.attack is not None:
            return good or self.praise > 0
        return good and not self.slander

    def act(self, market: Market, peer: Peer) -> None:
        for name in market.puppets(peer, self.identities):
            for subject, good in self.claims(market, peer):
                for _ in range(self.repeat):
                    market.report(name, subject, good, self.skew)

    def friends(self, market: Market, peer: Peer) -> list[Peer]:
        """Whom its extra identities praise."""
        return peer.gang

    def claims(self, market: Market, peer: Peer) -> list[tuple[str, bool]]:
        """What one extra identity says in one cycle."""
        return [
            *((one.name, True) for one in market.draw(self.friends(market, peer), self.praise)),
            *((victim.name, False) for victim in market.draw(market.honest, self.slander)),
            *market.draw(market.gossip, self.copies),
        ]
