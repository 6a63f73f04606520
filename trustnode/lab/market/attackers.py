"""How the attackers of the simulated market serve and rate.

An attack holds only settings. What changes during a run lives in the world that it is given.
"""

from dataclasses import dataclass

from protocols.models.base import parameter
from trustnode.lab.market.settings import Settings
from trustnode.lab.market.world import Peer, World


@dataclass(frozen=True)
class Attack(Settings):
    """Always serves badly, and rates honestly."""

    kind = "bad"

    share: float = parameter(0.5, "share of all peers that act this way", high=1)
    lies: float = parameter(0.0, "probability of inverting the rating of a download", high=1)

    def __init_subclass__(cls) -> None:
        cls.kind = cls.__name__.lower()  # as scenario files spell it

    def quality(self, world: World, peer: Peer) -> float:
        """The probability that `peer`'s next upload is good."""
        return world.serving(False)

    def opinion(self, world: World, peer: Peer, provider: Peer, good: bool) -> bool:
        """What `peer` reports after a download."""
        return good != (world.random.random() < self.lies)

    def act(self, world: World, peer: Peer) -> None:
        """What `peer` does on its turn in each cycle, before its download."""

    def answer(self, world: World, provider: Peer) -> None:
        """What the gang does when an honest peer has just rated `provider`."""


@dataclass(frozen=True)
class Liar(Attack):
    """Serves badly, and inverts its ratings."""

    lies: float = parameter(1.0, "probability of inverting the rating of a download", high=1)


@dataclass(frozen=True)
class Colluder(Attack):
    """Serves badly, invents good dealings within its group, and calls outsiders bad."""

    groups: int = parameter(1, "how many groups the colluders form", low=1)
    fakes: int = parameter(1, "invented good ratings of its group, a cycle", high=10_000)

    def is_inside(self, peer: Peer, other: Peer) -> bool:
        """Whether `other` belongs to `peer`'s group."""
        return other.gang is peer.gang and (other.seat - peer.seat) % self.groups == 0

    def opinion(self, world: World, peer: Peer, provider: Peer, good: bool) -> bool:
        return super().opinion(world, peer, provider, self.is_inside(peer, provider))

    def act(self, world: World, peer: Peer) -> None:
        group = peer.gang[peer.seat % self.groups :: self.groups]
        for friend in world.random.choices(group, k=self.fakes):
            world.report(peer.name, friend.name, True)


@dataclass(frozen=True)
class Oscillator(Attack):
    """Serves well for a while, then badly, and again."""

    good: int = parameter(4, "length of each good spell", low=1)
    bad: int = parameter(4, "length of each bad spell", low=1)
    unit: str = parameter("cycles", "what the lengths count", choices=("cycles", "uploads"))
    phase: str = parameter("spread", "whether all turn at once", choices=("spread", "together"))

    def quality(self, world: World, peer: Peer) -> float:
        period = self.good + self.bad
        clock = world.cycle if self.unit == "cycles" else peer.uploads
        if self.phase == "spread":
            clock += peer.seat * period // len(peer.gang)
        return world.serving(clock % period < self.good)


@dataclass(frozen=True)
class Traitor(Attack):
    """Earns trust, then turns bad for good."""

    turn: float = parameter(0.5, "share of the run that passes before it turns", high=1)

    def quality(self, world: World, peer: Peer) -> float:
        return world.serving(world.cycle < self.turn * world.conditions.cycles)


@dataclass(frozen=True)
class Strategic(Attack):
    """Watches its own score: cheats while it is high, and behaves while it is low."""

    threshold: float = parameter(0.6, "the score above which it cheats", high=1)
    good_above: float = parameter(0.2, "probability of a good upload above it", high=1)
    good_below: float = parameter(0.9, "probability of a good upload at or below it", high=1)

    def quality(self, world: World, peer: Peer) -> float:
        return self.good_above if peer.score > self.threshold else self.good_below

    def act(self, world: World, peer: Peer) -> None:
        """Ratings are public, so it can work out what any honest peer thinks of it."""
        peer.score = world.value(world.random.choice(world.honest), peer)


@dataclass(frozen=True)
class Whitewasher(Attack):
    """Serves badly, and comes back under a new name."""

    after: int = parameter(1, "uploads after which it sheds its identity", low=1)

    def act(self, world: World, peer: Peer) -> None:
        if peer.uploads >= self.after:
            peer.name = world.new_name()
            peer.uploads = 0


@dataclass(frozen=True)
class Spy(Attack):
    """Serves well, and spends the trust it earns on praising the peers that do not."""

    fakes: int = parameter(3, "invented good ratings of bad peers, a cycle", high=10_000)

    def quality(self, world: World, peer: Peer) -> float:
        return world.serving(True)

    def opinion(self, world: World, peer: Peer, provider: Peer, good: bool) -> bool:
        return super().opinion(world, peer, provider, good or not provider.honest)

    def act(self, world: World, peer: Peer) -> None:
        for friend in world.random.choices(world.allies(peer), k=self.fakes):
            world.report(peer.name, friend.name, True)


@dataclass(frozen=True)
class Sybil(Attack):
    """Serves badly, and runs extra identities that only rate."""

    identities: int = parameter(5, "extra identities of each attacker", low=1, high=100_000)
    praise: float = parameter(1.0, "good ratings of attackers, by each a cycle", high=10_000)
    slander: float = parameter(1.0, "bad ratings of honest peers, by each a cycle", high=10_000)
    copies: float = parameter(0.0, "honest ratings repeated, by each a cycle", high=10_000)
    repeat: int = parameter(1, "dealings claimed with each rating", low=1, high=10_000)
    skew: float = parameter(0.0, "cycles added to each rating's date", low=-10_000, high=10_000)

    def opinion(self, world: World, peer: Peer, provider: Peer, good: bool) -> bool:
        if provider.honest:
            return good and not self.slander
        return good or self.praise > 0

    def act(self, world: World, peer: Peer) -> None:
        for name in world.puppets(peer, self.identities):
            for subject, good in self.claims(world, peer):
                for _ in range(self.repeat):
                    world.report(name, subject, good, self.skew)

    def friends(self, world: World, peer: Peer) -> list[Peer]:
        """Whom its extra identities praise."""
        return peer.gang

    def claims(self, world: World, peer: Peer) -> list[tuple[str, bool]]:
        """What one extra identity says in one cycle."""
        return [
            *((one.name, True) for one in world.draw(self.friends(world, peer), self.praise)),
            *((victim.name, False) for victim in world.draw(world.honest, self.slander)),
            *world.draw(world.gossip, self.copies),
        ]
