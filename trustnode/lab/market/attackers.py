"""Defines how the attackers of the simulated market serve and rate.

An attack holds only settings. What changes during a run lives in the market that it is given.
Those from `Mole` on were written against vantage: they forge agreement with the viewer, or serve
well until their ratings are believed. `simulate --list` shows each docstring's first line.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from protocols.models.base import parameter
from trustnode.lab.settings import ScenarioSettings

if TYPE_CHECKING:
    from trustnode.lab.market import Market, MarketPeer


class Attack(ScenarioSettings):
    """Always serves badly, and rates honestly."""

    kind = "bad"
    serves_well = False

    share: float = parameter(0.5, "share of all peers that act this way", high=1)
    lies: float = parameter(0.0, "probability of inverting the rating of a download", high=1)

    def summary(self) -> str:
        """Says what it does, with the settings that differ from their defaults."""
        usual = type(self)(share=self.share).as_table()
        unusual = [f", {k} = {v:g}" for k, v in self.as_table().items() if v != usual[k]]
        what = (self.__doc__ or "").partition("\n")[0]
        return f"{self.share:.0%} {self.kind}{''.join(unusual)}. {what}"

    def quality(self, market: Market, peer: MarketPeer) -> float:
        """Returns the probability that `peer`'s next upload is good."""
        return market.serving(self.serves_well)

    def rating(self, market: Market, peer: MarketPeer, provider: MarketPeer, good: bool) -> bool:
        """Returns whether `peer` reports the download as good."""
        return good != (market.random.random() < self.lies)

    def act(self, market: Market, peer: MarketPeer) -> None:
        """Runs on `peer`'s turn in each cycle, before its download."""

    def react(self, market: Market, provider: MarketPeer) -> None:
        """Runs once for the gang, whenever an honest peer has rated `provider`."""


class Liar(Attack):
    """Serves badly, and inverts its ratings."""

    lies: float = parameter(1.0, "probability of inverting the rating of a download", high=1)


class Colluder(Attack):
    """Serves badly, invents good dealings within its group, and calls outsiders bad."""

    groups: int = parameter(1, "how many groups the colluders form", low=1)
    fakes: int = parameter(1, "invented good ratings of its group, a cycle", high=10_000)

    def in_one_group(self, peer: MarketPeer, other: MarketPeer) -> bool:
        return other.gang is peer.gang and (other.index - peer.index) % self.groups == 0

    def rating(self, market: Market, peer: MarketPeer, provider: MarketPeer, good: bool) -> bool:
        return super().rating(market, peer, provider, self.in_one_group(peer, provider))

    def act(self, market: Market, peer: MarketPeer) -> None:
        group = peer.gang[peer.index % self.groups :: self.groups]
        for friend in market.random.choices(group, k=self.fakes):
            market.report(peer.name, friend.name, True)


class Oscillator(Attack):
    """Serves well for a while, then badly, and again."""

    good: int = parameter(4, "length of each good spell", low=1)
    bad: int = parameter(4, "length of each bad spell", low=1)
    unit: str = parameter("cycles", "what the lengths count", choices=("cycles", "uploads"))
    phase: str = parameter("spread", "whether all turn at once", choices=("spread", "together"))

    def quality(self, market: Market, peer: MarketPeer) -> float:
        period = self.good + self.bad
        clock = market.cycle if self.unit == "cycles" else peer.uploads
        if self.phase == "spread":
            clock += peer.index * period // len(peer.gang)
        return market.serving(clock % period < self.good)


class Traitor(Attack):
    """Earns trust, then turns bad for good."""

    turn: float = parameter(0.5, "share of the run that passes before it turns", high=1)

    def quality(self, market: Market, peer: MarketPeer) -> float:
        return market.serving(market.cycle < self.turn * market.scenario.cycles)


class Strategic(Attack):
    """Watches its own score: cheats while it is high, and behaves while it is low."""

    threshold: float = parameter(0.6, "the score above which it cheats", high=1)
    good_above: float = parameter(0.2, "probability of a good upload above it", high=1)
    good_below: float = parameter(0.9, "probability of a good upload at or below it", high=1)

    def quality(self, market: Market, peer: MarketPeer) -> float:
        return self.good_above if peer.score > self.threshold else self.good_below

    def act(self, market: Market, peer: MarketPeer) -> None:
        """Ratings are public, so it can work out what any honest peer thinks of it."""
        peer.score = market.value(market.random.choice(market.honest), peer)


class Whitewasher(Attack):
    """Serves badly, and comes back under a new name."""

    after: int = parameter(1, "uploads after which it sheds its identity", low=1)

    def act(self, market: Market, peer: MarketPeer) -> None:
        if peer.uploads >= self.after:
            peer.name = market.new_name()
            peer.uploads = 0


class Spy(Attack):
    """Serves well, and spends the trust it earns on praising the peers that do not."""

    serves_well = True
    fakes: int = parameter(3, "invented good ratings of bad peers, a cycle", high=10_000)

    def rating(self, market: Market, peer: MarketPeer, provider: MarketPeer, good: bool) -> bool:
        return super().rating(market, peer, provider, good or not provider.honest)

    def act(self, market: Market, peer: MarketPeer) -> None:
        for friend in market.random.choices(market.allies(peer), k=self.fakes):
            market.report(peer.name, friend.name, True)


class Sybil(Attack):
    """Serves badly, and runs extra identities that only rate."""

    identities: int = parameter(5, "extra identities of each attacker", low=1, high=100_000)
    praise: float = parameter(1.0, "good ratings of attackers, by each a cycle", high=10_000)
    slander: float = parameter(1.0, "bad ratings of honest peers, by each a cycle", high=10_000)
    copies: float = parameter(0.0, "honest ratings repeated, by each a cycle", high=10_000)
    repeat: int = parameter(1, "dealings claimed with each rating", low=1, high=10_000)
    skew: float = parameter(0.0, "cycles added to each rating's date", low=-10_000, high=10_000)

    def rating(self, market: Market, peer: MarketPeer, provider: MarketPeer, good: bool) -> bool:
        if provider.honest:
            return good and not self.slander
        return good or self.praise > 0

    def act(self, market: Market, peer: MarketPeer) -> None:
        for name in market.sybils_of(peer, self.identities):
            for subject, good in self.claims(market, peer):
                for _ in range(self.repeat):
                    market.report(name, subject, good, self.skew)

    def friends(self, market: Market, peer: MarketPeer) -> list[MarketPeer]:
        """Returns the peers that its extra identities praise."""
        return peer.gang

    def claims(self, market: Market, peer: MarketPeer) -> list[tuple[str, bool]]:
        """Returns the ratings that one extra identity gives in one cycle."""
        return [
            *((one.name, True) for one in market.draw(self.friends(market, peer), self.praise)),
            *((victim.name, False) for victim in market.draw(market.honest, self.slander)),
            *market.draw(market.honest_ratings, self.copies),
        ]


class Mole(Sybil):
    """Its identities tell the truth about all but a few of the gang.

    It knows who is honest, so its record agrees with any viewer's experience better than an
    honest rater's does, until that viewer has been cheated by one of the few that it promotes.
    """

    praise: float = parameter(1.0, "good ratings of the promoted, by each a cycle", high=10_000)
    slander: float = parameter(0.0, "bad ratings of honest peers, by each a cycle", high=10_000)
    truths: float = parameter(3.0, "true ratings of other peers, by each a cycle", high=10_000)
    promoted: int = parameter(5, "how many of the gang each identity promotes", low=1, high=100_000)

    def claims(self, market: Market, peer: MarketPeer) -> list[tuple[str, bool]]:
        friends = [peer.gang[(peer.index + k) % len(peer.gang)] for k in range(self.promoted)]
        others = [other for other in market.draw(market.peers, self.truths) if other not in friends]
        return [
            *((friend.name, True) for friend in market.draw(friends, self.praise)),
            *((victim.name, False) for victim in market.draw(market.honest, self.slander)),
            *((other.name, other.honest) for other in others),
            *market.draw(market.honest_ratings, self.copies),
        ]


class Shadow(Attack):
    """Gives each honest peer extra identities that repeat its every rating.

    About everyone whom that peer has not yet rated, they lie.
    """

    identities: int = parameter(2, "extra identities for each honest peer", low=1, high=100_000)
    fakes: float = parameter(3.0, "lies told by each identity, a cycle", high=10_000)

    def act(self, market: Market, peer: MarketPeer) -> None:
        for victim in market.honest[peer.index :: len(peer.gang)]:
            for name in market.sybils_of(victim, self.identities):
                _imitate(market, name, victim, copies=2, lies=self.fakes)


class Ghost(Attack):
    """Each cycle, a new identity copies each honest peer's ratings, backdates them, and lies.

    It seems to have agreed before the peer rated, and is dropped before any lie is found out.
    """

    copies: int = parameter(6, "of the honest peer's latest ratings, how many it copies", low=1)
    fakes: float = parameter(10.0, "lies told by each identity", high=10_000)

    def act(self, market: Market, peer: MarketPeer) -> None:
        for victim in market.honest[peer.index :: len(peer.gang)]:
            _imitate(market, market.new_name(), victim, self.copies, self.fakes, -market.cycle - 1)


def _imitate(
    market: Market, name: str, victim: MarketPeer, copies: int, lies: float, skew: float = 0.0
) -> None:
    for subject, good in list(victim.ratings.items())[-copies:]:
        market.report(name, subject, good, skew)
    for other in market.draw(market.peers, lies):
        if other.name not in victim.ratings:
            market.report(name, other.name, not other.honest)


class Patron(Sybil):
    """Serves well and rates truly, but vouches for extra identities that lie for the others."""

    serves_well = True

    def rating(self, market: Market, peer: MarketPeer, provider: MarketPeer, good: bool) -> bool:
        return good

    def act(self, market: Market, peer: MarketPeer) -> None:
        for name in market.sybils_of(peer, self.identities):
            market.report(peer.name, name, True)
        super().act(market, peer)

    def friends(self, market: Market, peer: MarketPeer) -> list[MarketPeer]:
        return market.allies(peer)


class Sleeper(Colluder):
    """Serves well and rates truly until everyone trusts it, then cheats and colludes."""

    turn: float = parameter(0.3, "share of the run that passes before it turns", high=1)
    fakes: int = parameter(3, "invented good ratings of its group, a cycle", high=10_000)
    slander: float = parameter(3.0, "bad ratings of honest peers, a cycle", high=10_000)

    def asleep(self, market: Market) -> bool:
        return market.cycle < self.turn * market.scenario.cycles

    def quality(self, market: Market, peer: MarketPeer) -> float:
        return market.serving(self.asleep(market))

    def rating(self, market: Market, peer: MarketPeer, provider: MarketPeer, good: bool) -> bool:
        return good if self.asleep(market) else super().rating(market, peer, provider, good)

    def act(self, market: Market, peer: MarketPeer) -> None:
        if not self.asleep(market):
            super().act(market, peer)
            for victim in market.draw(market.honest, self.slander):
                market.report(peer.name, victim.name, False)


class Teaser(Colluder):
    """Colludes, and serves well just often enough to get its gang's ratings believed."""

    serves: float = parameter(0.3, "probability of a good upload", high=1)
    fakes: int = parameter(3, "invented good ratings of its group, a cycle", high=10_000)

    def quality(self, market: Market, peer: MarketPeer) -> float:
        return self.serves


class Heckler(Attack):
    """Serves badly. After each honest rating, a new identity adds a false one."""

    def react(self, market: Market, provider: MarketPeer) -> None:
        market.report(market.new_name(), provider.name, not provider.honest, skew=1e-6)


class Front(Colluder):
    """Colludes, while some of its gang serve well so that its ratings are believed."""

    serving: float = parameter(0.25, "share of the gang that serves well", high=1)
    fakes: int = parameter(3, "invented good ratings of its group, a cycle", high=10_000)

    def quality(self, market: Market, peer: MarketPeer) -> float:
        return market.serving(peer.index < self.serving * len(peer.gang))
