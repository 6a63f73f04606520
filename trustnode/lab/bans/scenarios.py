"""The settings of a swarm, and the built-in ones."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from protocols.errors import InvalidInput, shown
from protocols.models.base import parameter
from trustnode.lab.market.settings import Settings

EVERY_SWARM = "swarms"


@dataclass(frozen=True)
class Swarm(Settings):
    kind = "a swarm"

    name: str
    story: str
    clients: int = parameter(40, "nodes that share their bans", low=2, high=10_000)
    abusers: int = parameter(60, "addresses that cheat everyone", low=1, high=1e6)
    honest: int = parameter(50_000, "addresses that serve well", low=1, high=5e6)
    meetings: int = parameter(400, "by each client", low=1, high=1e6)
    abuse: float = parameter(0.05, "share of meetings that are with an abuser", high=1)
    days: float = parameter(3.0, "over which the meetings are spread", high=10_000)
    unnoticed: float = parameter(0.0, "share of meetings in which an abuser is rated good", high=1)
    mistakes: float = parameter(0.0, "share in which an honest address is rated bad", high=1)
    praise: str = parameter("private", "of the unaccused", choices=("private", "published"))
    vouches: int = parameter(0, "other clients that each vouches for")
    pins: int = parameter(0, "other clients that each pins")
    liars: int = parameter(0, "identities of the gang", high=100_000)
    copies: float = parameter(0.5, "share of true accusations that each liar copies", high=1)
    shields: float = parameter(0.0, "share of the other abusers that each praises", high=1)
    slandered: int = parameter(2000, "honest addresses that the gang accuses")
    voices: int = parameter(4, "liars that accuse each of those", low=1)
    patience: float = parameter(0.0, "share of the run before it slanders", high=1)
    ambushes: float = parameter(0.0, "share of honest meetings that it slanders first", high=1)
    careless: int = parameter(0, "clients that vouch for its leader, who vouches for the rest")

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("vouches", "pins", "careless"):
            if getattr(self, name) >= self.clients:
                raise InvalidInput(f"{name} must be fewer than the {self.clients} clients")
        if self.liars and self.slandered > self.honest:
            raise InvalidInput(f"slandered must be at most the {self.honest} honest addresses")


_ALONE = Swarm("swarm", "Nobody has friends, and nobody lies")
_LIARS = replace(_ALONE, liars=40)
_PATIENT = replace(_LIARS, slandered=0, patience=0.25, ambushes=0.5)
SWARMS = {
    swarm.name: swarm
    for swarm in (
        _ALONE,
        replace(_LIARS, name="swarm-liars", story="Liars copy true accusations and add false ones"),
        replace(_LIARS, name="swarm-shields", story="They also praise abusers", shields=0.5),
        replace(_PATIENT, name="swarm-patient", story="They wait, then slander whom clients meet"),
        replace(_ALONE, name="swarm-friends", story="Each vouches for two others", vouches=2),
        replace(_LIARS, name="swarm-friends-liars", story="The same, with the liars", vouches=2),
        replace(
            _LIARS,
            name="swarm-careless",
            story="The same, and two clients vouch for a liar",
            vouches=2,
            careless=2,
        ),
    )
}


def is_swarm(name: str) -> bool:
    return name in SWARMS or name == EVERY_SWARM


def select_swarms(names: Iterable[str], settings: Mapping[str, object]) -> list[Swarm]:
    """By name, with `settings` laid over each."""
    every = [one for name in names for one in (SWARMS if name == EVERY_SWARM else [name])]
    if other := next((name for name in every if name not in SWARMS), None):
        raise InvalidInput(f"swarms have a table of their own, so run {shown(other)} apart")
    return [SWARMS[name].changed(settings) for name in dict.fromkeys(every)]
