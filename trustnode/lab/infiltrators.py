"""Attackers written against `vantage`: they forge agreement, or buy a place in the circle."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from protocols.models.base import parameter
from trustnode.lab.attackers import Attack, Colluder, Sybil

if TYPE_CHECKING:
    from trustnode.lab.market import Market, Peer


@dataclass(frozen=True)
class Mole(Sybil):
    """Each identity tells the truth about all but a few of the gang.

    It knows who is honest, so its record agrees with any viewer's experience better than an
    honest rater's does, until that viewer has been cheated by one of the few that it promotes.
    """

    kind = "mole"

    praise: float = parameter(1.0, "good ratings of the promoted, by each a cycle", high=10_000)
    slander: float = parameter(0.0, "bad ratings of honest peers, by each a cycle", high=10_000)
    truths: float = parameter(3.0, "true ratings of other peers, by each a cycle", high=10_000)
    promoted: int = parameter(5, "how many of the gang each identity promotes", low=1, high=100_000)

    def claims(self, market: Market, peer: Peer) -> list[tuple[str, bool]]:
        friends = [peer.gang[(peer.seat + k) % len(peer.gang)] for k in range(self.promoted)]
        others = [other for other in market.draw(market.peers, self.truths) if other not in friends]
        return [
            *((friend.name, True) for friend in market.draw(friends, self.praise)),
            *((victim.name, False) for victim in market.draw(market.honest, self.slander)),
            *((other.name, other.attack is None) for other in others),
            *market.draw(market.gossip, self.copies),
        ]


@dataclass(frozen=True)
class Shadow(Attack):
    """Each honest peer gets identities that repeat its every rating.

    About everyone whom that peer has not yet rated, they lie.
    """

    kind = "shadow"

    identities: int = parameter(2, "extra identities for each honest peer", low=1, high=100_000)
    fakes: float = parameter(3.0, "lies told by each identity, a cycle", high=10_000)

    def act(self, market: Market, peer: Peer) -> None:
        for victim in market.honest[peer.seat :: len(peer.gang)]:
            for name in market.puppets(victim, self.identities):
                for subject, good in list(victim.opinions.items())[-2:]:
                    market.report(name, subject, good)
                for other in market.draw(market.peers, self.fakes):
                    if other.name not in victim.opinions:
                        market.report(name, other.name, other.attack is not None)


@dataclass(frozen=True)
class Ghost(Attack):
    """Each cycle, a new identity copies each honest peer's ratings, backdates them, and lies.

    It seems to have agreed before the peer rated, and is dropped before any lie is found out.
    """

    kind = "ghost"

    copies: int = parameter(6, "of the honest peer's latest ratings, how many it copies", low=1)
    fakes: float = parameter(10.0, "lies told by each identity", high=10_000)

    def act(self, market: Market, peer: Peer) -> None:
        for victim in market.honest[peer.seat :: len(peer.gang)]:
            name = market.new_name()
            for subject, good in list(victim.opinions.items())[-self.copies :]:
                market.report(name, subject, good, skew=-market.cycle - 1)
            for other in market.draw(market.peers, self.fakes):
                if other.name not in victim.opinions:
                    market.report(name, other.name, other.attack is not None)


@dataclass(frozen=True)
class Patron(Sybil):
    """Serves well and rates truly, but vouches for extra identities that lie for the others."""

    kind = "patron"

    def quality(self, market: Market, peer: Peer) -> float:
        return market.serving(True)

    def opinion(self, market: Market, peer: Peer, provider: Peer, good: bool) -> bool:
        return good

    def act(self, market: Market, peer: Peer) -> None:
        for name in market.puppets(peer, self.identities):
            market.report(peer.name, name, True)
        super().act(market, peer)

    def friends(self, market: Market, peer: Peer) -> list[Peer]:
        return [other for other in market.attackers if other.attack is not self] or peer.gang


@dataclass(frozen=True)
class Sleeper(Colluder):
    """Serves well and rates truly until it is in every circle, then cheats and colludes."""

    kind = "sleeper"

    turn: float = parameter(0.3, "share of the run that passes before it turns", high=1)
    fakes: int = parameter(3, "invented good ratings of its group, a cycle", high=10_000)
    slander: float = parameter(3.0, "bad ratings of honest peers, a cycle", high=10_000)

    def asleep(self, market: Market) -> bool:
        return market.cycle < self.turn * market.scenario.cycles

    def quality(self, market: Market, peer: Peer) -> float:
        return market.serving(self.asleep(market))

    def opinion(self, market: Market, peer: Peer, provider: Peer, good: bool) -> bool:
        return good if self.asleep(market) else super().opinion(market, peer, provider, good)

    def act(self, market: Market, peer: Peer) -> None:
        if not self.asleep(market):
            super().act(market, peer)
            for victim in market.draw(market.honest, self.slander):
                market.report(peer.name, victim.name, False)


@dataclass(frozen=True)
class Teaser(Colluder):
    """Colludes, and serves well just often enough to get its gang into circles."""

    kind = "teaser"

    serves: float = parameter(0.3, "probability of a good upload", high=1)
    fakes: int = parameter(3, "invented good ratings of its group, a cycle", high=10_000)

    def quality(self, market: Market, peer: Peer) -> float:
        return self.serves
