"""Defines the settings of a swarm, and the built-in swarms."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from random import Random

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput, shown
from protocols.models.base import parameter
from trustnode.lab.bans.sightings import MAX_DAYS, WARM_UP, Days, made_up_sightings, read_sightings
from trustnode.lab.settings import ScenarioSettings

ROLES = ("none", "stranger", "member", "thief")


class SwarmScenario(ScenarioSettings):
    kind = "a swarm"

    name: str
    summary: str
    clients: int = parameter(12, "nodes that share their bans", low=2, high=10_000)
    friends: str = parameter("yes", "all pin one, which vouches for all", choices=("yes", "no"))
    seeders: float = parameter(0.5, "share of the clients that are never given data", high=1)

    abusers: int = parameter(60, "a day, if they are made up", low=1, high=1e5)
    days: int = parameter(90, "of made-up abusers", low=WARM_UP + 1, high=MAX_DAYS)
    gifts: float = parameter(0.0, "share of abusers that first deal well with all clients", high=1)

    honest: int = parameter(50_000, "hosts at any time", low=1, high=5e6)
    turnover: float = parameter(0.03, "share of them that move to a new address each day", high=1)
    meetings: int = parameter(100, "with honest hosts, by each client each day", low=1, high=1e5)
    shown: float = parameter(0.5, "share of those in which it can see the host's honesty", high=1)
    neighbours: float = parameter(0.05, "share that live in a range of some abuser", high=1)
    exits: float = parameter(0.0, "share behind 20 VPN exits, which some abusers use too", high=1)

    attacker: str = parameter("none", "a thief has the key that all pin", choices=ROLES)
    liars: int = parameter(1, "identities of the attacker", low=1, high=100_000)
    slandered: int = parameter(0, "honest hosts that they accuse each day")
    slander_days: int = parameter(30, "for which they do that", high=30)
    framed: int = parameter(0, "hosts that they accuse in the range of each conviction", high=256)
    shields: float = parameter(0.0, "share of the abusers that they praise", high=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.slandered > self.honest:
            raise InvalidInput(f"slandered must be at most the {self.honest} honest hosts")


_BUILT_IN: dict[str, tuple[str, dict[str, object]]] = {
    "swarm": ("Nobody has friends", {"friends": "no"}),
    "swarm-friends": ("All pin one client, which vouches for all", {}),
    "swarm-exits": ("A tenth of the honest share VPN exits with abusers", {"exits": 0.1}),
    "swarm-gifts": ("Some abusers first deal well with every client", {"gifts": 0.03}),
    "swarm-friends-liars": (
        "Strangers copy true accusations and add false ones",
        {"attacker": "stranger", "liars": 40, "slandered": 500},
    ),
    "swarm-careless": (
        "A member does so, with 200 identities",
        {"attacker": "member", "liars": 200, "slandered": 1500, "slander_days": 10},
    ),
    "swarm-patient": (
        "It slanders so slowly that it is hard to catch",
        {"attacker": "member", "liars": 200, "slandered": 35},  # about the most harmful pace
    ),
    "swarm-framing": (
        "It adds convictions to bring ranges down",
        {"attacker": "member", "framed": 2},
    ),
    "swarm-shields": ("It praises abusers", {"attacker": "member", "liars": 20, "shields": 1.0}),
    "swarm-stolen": (
        "A thief floods with the key that all pin",
        {"attacker": "thief", "slandered": 2500, "slander_days": 4},
    ),
}
SWARMS = {
    name: SwarmScenario(name, summary).changed(settings)
    for name, (summary, settings) in _BUILT_IN.items()
}


def is_swarm(name: str) -> bool:
    return name in SWARMS or name == "swarms"


def select_swarms(
    arguments: Sequence[str], settings: Mapping[str, object], seed: int, encoding: str | None = None
) -> tuple[list[SwarmScenario], Days, str]:
    """Returns the swarms that `arguments` name, their abusers, and where those come from.

    One argument may be a file of abusers. Without one, they are made up from `seed`.
    """
    files = [name for name in arguments if name != Path(name).stem and not name.endswith(".toml")]
    if len(files) > 1:
        raise InvalidInput("a swarm replays one file of abusers")
    if others := [name for name in arguments if not (is_swarm(name) or name in files)]:
        raise InvalidInput(f"swarms have a table of their own, so run {shown(others[0])} apart")
    names = [one for name in arguments for one in (SWARMS if name == "swarms" else [name])]
    swarms = [SWARMS[name].changed(settings) for name in dict.fromkeys(names) if name in SWARMS]
    if not files:
        days = made_up_sightings(swarms[0].abusers, swarms[0].days, Random(seed))
        return swarms, days, "made-up abusers (name a file to replay real ones)"
    days = read_sightings(user_path(files[0], "the file of abusers"), encoding)
    return swarms, days, f"{sum(map(len, days)):,} sightings of abusers in {Path(files[0]).name}"
