"""Gives a market its settings, from a built-in scenario or a TOML file."""

import os
from collections.abc import Iterable, Mapping
from math import fsum
from typing import Any

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput, shown
from protocols.limits import DAY, MAX_TIME
from protocols.models.base import parameter
from trustnode.answers import STRATEGIES
from trustnode.lab.market import attackers as a
from trustnode.lab.settings import ScenarioSettings
from trustnode.toml_file import check_table, read_toml

START = 1e9  # the Unix time of the first cycle


class Scenario(ScenarioSettings):
    kind = "the market"

    name: str = "market"
    attackers: tuple[a.Attack, ...] = ()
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

    def __post_init__(self) -> None:
        super().__post_init__()
        share = fsum(attack.share for attack in self.attackers)
        if sum(self.gang_sizes()) >= self.peers:
            raise InvalidInput(f"the attackers' shares add up to {share:g}: no honest peer is left")
        if self.offers >= self.peers:
            raise InvalidInput(f"offers must be fewer than the {self.peers} peers")
        if START + self.cycles * self.cycle_seconds > MAX_TIME:
            raise InvalidInput("cycles times cycle_seconds is longer than 3,000 years")

    def gang_sizes(self) -> list[int]:
        return [round(attack.share * self.peers) for attack in self.attackers]

    def describe(self) -> dict[str, Any]:
        """Returns the scenario as the tables of its TOML file."""
        attackers = [{"kind": attack.kind, **attack.as_table()} for attack in self.attackers]
        return {"name": self.name, **self.as_table(), "attackers": attackers}


_BASIC = (a.Attack, a.Liar, a.Colluder, a.Oscillator, a.Traitor, a.Strategic, a.Whitewasher, a.Spy)
_TARGETED = (a.Mole, a.Shadow, a.Ghost, a.Patron, a.Sleeper, a.Teaser, a.Heckler, a.Front)
ATTACKS = {attack.kind: attack for attack in (*_BASIC, a.Sybil, *_TARGETED)}
_GANGS: dict[str, tuple[a.Attack, ...]] = {
    "bad": (a.Attack(),),
    "liars": (a.Liar(),),
    "colluders": (a.Colluder(),),
    "oscillators": (a.Oscillator(),),
    "traitors": (a.Traitor(),),
    "strategic": (a.Strategic(),),
    "whitewashers": (a.Whitewasher(),),
    "spies": (a.Spy(share=0.2), a.Attack(share=0.3)),
    "sybils": (a.Sybil(),),
    "sybil-praise": (a.Sybil(slander=0),),
    "sybil-slander": (a.Sybil(praise=0),),
    "sybil-copy": (a.Sybil(slander=0, copies=2),),
    "sybil-dates": (a.Sybil(share=0.25, skew=1000), a.Sybil(share=0.25, skew=-1000)),
    "mixed": (*(attack(share=0.05) for attack in _BASIC), a.Sybil(share=0.1)),
    "moles": (a.Mole(),),
    "shadows": (a.Shadow(),),
    "ghosts": (a.Ghost(),),
    "patrons": (a.Patron(share=0.15), a.Liar(share=0.35)),
    "sleepers": (a.Sleeper(),),
    "teasers": (a.Teaser(),),
    "hecklers": (a.Heckler(),),
    "fronts": (a.Front(),),
}
SCENARIOS = {name: Scenario(name, gangs) for name, gangs in _GANGS.items()}
_TABLES = list[dict]  # type: ignore[type-arg]
_FILE_KEYS = dict.fromkeys(Scenario().as_table(), Any) | {"name": str, "attackers": _TABLES}


def select_scenarios(
    names: Iterable[str], settings: Mapping[str, object], encoding: str | None = None
) -> list[Scenario]:
    """Returns the scenarios of these names or files, or `all`, with `settings` laid over each."""
    every = [one for name in names for one in (SCENARIOS if name == "all" else [name])]
    return list(dict.fromkeys(find_scenario(name, encoding).changed(settings) for name in every))


def find_scenario(name: str, encoding: str | None = None) -> Scenario:
    """Returns the built-in scenario of this name, or else the one in this file."""
    if name in SCENARIOS:
        return SCENARIOS[name]
    path = user_path(name, "the scenario")
    if not os.path.exists(path):
        raise InvalidInput(
            f"no scenario or file {shown(name)}; the built-in scenarios are {', '.join(SCENARIOS)}"
        )
    if not (table := read_toml(path, "scenario", encoding)):
        raise InvalidInput(f"{name} holds no settings")
    try:
        check_table(table, _FILE_KEYS, "the file")
        attackers = tuple(map(_attack, table.pop("attackers", ())))
        return Scenario(**{"name": path.stem, **table}, attackers=attackers)
    except InvalidInput as error:
        raise InvalidInput(f"{name}: {error}") from None


def _attack(table: dict[str, Any]) -> a.Attack:
    kind = table.pop("kind", None)
    if not isinstance(kind, str) or kind not in ATTACKS:
        found = "" if kind is None else f", not {shown(kind)}"
        raise InvalidInput(f"each attacker needs a kind, one of {', '.join(ATTACKS)}{found}")
    return ATTACKS[kind]().changed(table)
