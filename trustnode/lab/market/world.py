"""What there is in a market, and all that an attacker can see and do there."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random
from typing import TypeVar

from protocols.limits import DAY, MAX_TIME
from protocols.models.base import Model, parameter
from protocols.records.history import EMPTY, History
from trustnode.answers import STRATEGIES
from trustnode.lab.market.settings import Settings
from trustnode.ledger import Ledger

T = TypeVar("T")

START = 1e9  # the Unix time of the first cycle


@dataclass(frozen=True, kw_only=True)
class Conditions(Settings):
    kind = "the market"

    peers: int = parameter(200, "peers, attackers included", low=2, high=1_000_000)
    cycles: int = parameter(30, "cycles; each peer downloads once in each", low=1, high=1_000_000)
    offers: int = parameter(5, "providers that answer a request", low=1)
    quality: float = parameter(0.95, "probability that an honest upload is good", high=1)
    bad_quality: float = parameter(0.05, "probability that a cheat's upload is good", high=1)
    noise: float = parameter(0.0, "probability that an honest peer rates wrongly", high=1)
    newcomers: float = parameter(0.1, "share of honest peers that join half-way", high=0.9)
    strategy: str = parameter("best", "how a peer picks an offer by trust", choices=STRATEGIES)
    threshold: float = parameter(0.5, "a value below this is an alarm", high=1)
    cycle_seconds: float = parameter(DAY, "length of a cycle; at 0 no time passes")


@dataclass(eq=False)
class Peer:
    name: str
    gang: list["Peer"] = field(default_factory=list, repr=False)  # all that share its attack
    seat: int = 0  # its place in the gang
    newcomer: bool = False
    uploads: int = 0
    score: float = 0.0  # its own trust value, if it watches that
    opinions: dict[str, bool] = field(default_factory=dict)  # its last word on each, newest last

    @property
    def honest(self) -> bool:
        return not self.gang


class World:
    """The peers, the clock and the ratings. It starts empty: a `Market` fills it and plays."""

    def __init__(self, conditions: Conditions, model: str | Model | None, seed: int) -> None:
        self.conditions = conditions
        self.ledger = Ledger(model)
        self.random = Random(f"conduct {seed}")
        self.cycle = 0
        self.now = START
        self.peers: list[Peer] = []
        self.honest: list[Peer] = []
        self.attackers: list[Peer] = []
        self.gossip: deque[tuple[str, bool]] = deque(maxlen=conditions.peers)  # honest ratings
        self.histories: dict[tuple[str, str], History] = {}
        self._puppets: dict[tuple[Peer, int], list[str]] = {}

    def serving(self, well: bool) -> float:
        return self.conditions.quality if well else self.conditions.bad_quality

    def value(self, viewer: Peer, subject: Peer) -> float:
        return self.ledger.value(viewer.name, subject.name, at=self.now)

    def report(self, rater: str, subject: str, good: bool, skew: float = 0.0) -> None:
        """Publish a rating, dated `skew` cycles from now. One of oneself is dropped."""
        if rater != subject:
            at = min(max(self.now + skew * self.conditions.cycle_seconds, 0.0), MAX_TIME)
            self.ledger.report(rater, subject, float(good), at=at)
            held = self.histories.get((rater, subject), EMPTY)
            self.histories[rater, subject] = held.extend(float(good), at)

    def new_name(self) -> str:
        return f"{self.random.getrandbits(160):040x}"

    def puppets(self, owner: Peer, count: int) -> list[str]:
        """`count` extra identities, the same for one `owner` throughout the run."""
        if (owner, count) not in self._puppets:
            self._puppets[owner, count] = [self.new_name() for _ in range(count)]
        return self._puppets[owner, count]

    def allies(self, peer: Peer) -> list[Peer]:
        """The attackers of other gangs, or failing those its own."""
        return [other for other in self.attackers if other.gang is not peer.gang] or peer.gang

    def draw(self, items: Sequence[T], mean: float) -> list[T]:
        """On average `mean` of `items`, at random."""
        count = int(mean + self.random.random())
        return self.random.choices(items, k=count) if items else []
