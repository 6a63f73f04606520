"""Attackers written against `vantage`: they forge agreement, or buy a place in the circle."""

from dataclasses import dataclass

from protocols.models.base import parameter
from trustnode.lab.market.attackers import Attack, Colluder, Sybil
from trustnode.lab.market.world import Peer, World


@dataclass(frozen=True)
class Mole(Sybil):
    """Each identity tells the truth about all but a few of the gang.

    It knows who is honest, so its record agrees with any viewer's experience better than an
    honest rater's does, until that viewer has been cheated by one of the few that it promotes.
    """

    praise: float = parameter(1.0, "good ratings of the promoted, by each a cycle", high=10_000)
    slander: float = parameter(0.0, "bad ratings of honest peers, by each a cycle", high=10_000)
    truths: float = parameter(3.0, "true ratings of other peers, by each a cycle", high=10_000)
    promoted: int = parameter(5, "how many of the gang each identity promotes", low=1, high=100_000)

    def claims(self, world: World, peer: Peer) -> list[tuple[str, bool]]:
        friends = [peer.gang[(peer.seat + k) % len(peer.gang)] for k in range(self.promoted)]
        others = [other for other in world.draw(world.peers, self.truths) if other not in friends]
        return [
            *((friend.name, True) for friend in world.draw(friends, self.praise)),
            *((victim.name, False) for victim in world.draw(world.honest, self.slander)),
            *((other.name, other.honest) for other in others),
            *world.draw(world.gossip, self.copies),
        ]


@dataclass(frozen=True)
class Shadow(Attack):
    """Each honest peer gets identities that repeat its every rating.

    About everyone whom that peer has not yet rated, they lie.
    """

    identities: int = parameter(2, "extra identities for each honest peer", low=1, high=100_000)
    fakes: float = parameter(3.0, "lies told by each identity, a cycle", high=10_000)

    def act(self, world: World, peer: Peer) -> None:
        for victim in world.honest[peer.seat :: len(peer.gang)]:
            for name in world.puppets(victim, self.identities):
                for subject, good in list(victim.opinions.items())[-2:]:
                    world.report(name, subject, good)
                for other in world.draw(world.peers, self.fakes):
                    if other.name not in victim.opinions:
                        world.report(name, other.name, not other.honest)


@dataclass(frozen=True)
class Ghost(Attack):
    """Each cycle, a new identity copies each honest peer's ratings, backdates them, and lies.

    It seems to have agreed before the peer rated, and is dropped before any lie is found out.
    """

    copies: int = parameter(6, "of the honest peer's latest ratings, how many it copies", low=1)
    fakes: float = parameter(10.0, "lies told by each identity", high=10_000)

    def act(self, world: World, peer: Peer) -> None:
        for victim in world.honest[peer.seat :: len(peer.gang)]:
            name = world.new_name()
            for subject, good in list(victim.opinions.items())[-self.copies :]:
                world.report(name, subject, good, skew=-world.cycle - 1)
            for other in world.draw(world.peers, self.fakes):
                if other.name not in victim.opinions:
                    world.report(name, other.name, not other.honest)


@dataclass(frozen=True)
class Patron(Sybil):
    """Serves well and rates truly, but vouches for extra identities that lie for the others."""

    def quality(self, world: World, peer: Peer) -> float:
        return world.serving(True)

    def opinion(self, world: World, peer: Peer, provider: Peer, good: bool) -> bool:
        return good

    def act(self, world: World, peer: Peer) -> None:
        for name in world.puppets(peer, self.identities):
            world.report(peer.name, name, True)
        super().act(world, peer)

    def friends(self, world: World, peer: Peer) -> list[Peer]:
        return world.allies(peer)


@dataclass(frozen=True)
class Sleeper(Colluder):
    """Serves well and rates truly until it is in every circle, then cheats and colludes."""

    turn: float = parameter(0.3, "share of the run that passes before it turns", high=1)
    fakes: int = parameter(3, "invented good ratings of its group, a cycle", high=10_000)
    slander: float = parameter(3.0, "bad ratings of honest peers, a cycle", high=10_000)

    def asleep(self, world: World) -> bool:
        return world.cycle < self.turn * world.conditions.cycles

    def quality(self, world: World, peer: Peer) -> float:
        return world.serving(self.asleep(world))

    def opinion(self, world: World, peer: Peer, provider: Peer, good: bool) -> bool:
        return good if self.asleep(world) else super().opinion(world, peer, provider, good)

    def act(self, world: World, peer: Peer) -> None:
        if not self.asleep(world):
            super().act(world, peer)
            for victim in world.draw(world.honest, self.slander):
                world.report(peer.name, victim.name, False)


@dataclass(frozen=True)
class Teaser(Colluder):
    """Colludes, and serves well just often enough to get its gang into circles."""

    serves: float = parameter(0.3, "probability of a good upload", high=1)
    fakes: int = parameter(3, "invented good ratings of its group, a cycle", high=10_000)

    def quality(self, world: World, peer: Peer) -> float:
        return self.serves


@dataclass(frozen=True)
class Heckler(Attack):
    """Serves badly. After each honest rating, a new identity has the last word, and it is a lie."""

    def answer(self, world: World, provider: Peer) -> None:
        world.report(world.new_name(), provider.name, not provider.honest, skew=1e-6)


@dataclass(frozen=True)
class Front(Colluder):
    """A lying gang, of which some members serve well so that its ratings are believed."""

    serving: float = parameter(0.25, "share of the gang that serves well", high=1)
    fakes: int = parameter(3, "invented good ratings of its group, a cycle", high=10_000)

    def quality(self, world: World, peer: Peer) -> float:
        return world.serving(peer.seat < self.serving * len(peer.gang))
