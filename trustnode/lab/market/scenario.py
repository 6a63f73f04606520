"""A market's conditions with its attackers: the built-in scenarios, and those from TOML files."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import fsum
from typing import Any

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput, shown
from protocols.limits import MAX_TIME
from trustnode.lab.market import attackers as a
from trustnode.lab.market import infiltrators as i
from trustnode.lab.market.world import START, Conditions
from trustnode.toml_file import read_toml


@dataclass(frozen=True)
class Scenario(Conditions):
    name: str = "market"
    attackers: tuple[a.Attack, ...] = ()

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
        """The scenario as the tables of its TOML file."""
        attackers = [{"kind": attack.kind, **attack.as_table()} for attack in self.attackers]
        return {"name": self.name, **self.as_table(), "attackers": attackers}


_MIXED = (a.Attack, a.Liar, a.Colluder, a.Oscillator, a.Traitor, a.Strategic, a.Whitewasher, a.Spy)
_INFILTRATORS = (i.Mole, i.Shadow, i.Ghost, i.Patron, i.Sleeper, i.Teaser, i.Heckler, i.Front)
ATTACKS: dict[str, type[a.Attack]] = {
    attack.kind: attack for attack in (*_MIXED, a.Sybil, *_INFILTRATORS)
}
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
    "mixed": (*(attack(share=0.05) for attack in _MIXED), a.Sybil(share=0.1)),
    "moles": (i.Mole(),),
    "shadows": (i.Shadow(),),
    "ghosts": (i.Ghost(),),
    "patrons": (i.Patron(share=0.15), a.Liar(share=0.35)),
    "sleepers": (i.Sleeper(),),
    "teasers": (i.Teaser(),),
    "hecklers": (i.Heckler(),),
    "fronts": (i.Front(),),
}
SCENARIOS = {name: Scenario(name, gangs) for name, gangs in _GANGS.items()}


def select_scenarios(names: Iterable[str], settings: Mapping[str, object]) -> list[Scenario]:
    """Scenarios by name, file or `all`, with `settings` laid over each."""
    every = [one for name in names for one in (SCENARIOS if name == "all" else [name])]
    return list(dict.fromkeys(find_scenario(name).changed(settings) for name in every))


def find_scenario(name: str) -> Scenario:
    """The built-in scenario of this name, or else the one in this file."""
    if name in SCENARIOS:
        return SCENARIOS[name]
    path = user_path(name, "the scenario")
    if not os.path.exists(path):
        raise InvalidInput(
            f"no scenario or file {shown(name)}; the built-in scenarios are {', '.join(SCENARIOS)}"
        )
    table = read_toml(path, "scenario")
    try:
        return _from_table(table, path.stem)
    except InvalidInput as error:
        raise InvalidInput(f"{name}: {error}") from None


def _from_table(table: dict[str, Any], name: str) -> Scenario:
    if not table:
        raise InvalidInput("the file holds no settings")
    name = table.pop("name", name)
    gangs = table.pop("attackers", [])
    if not isinstance(name, str):
        raise InvalidInput(f"name must be text, not {shown(name)}")
    if not (isinstance(gangs, list) and all(isinstance(gang, dict) for gang in gangs)):
        raise InvalidInput("write each kind of attacker as an [[attackers]] table")
    market = Scenario(name).changed(table).as_table()
    return Scenario(name, tuple(map(_attack, gangs)), **market)


def _attack(table: dict[str, Any]) -> a.Attack:
    kind = table.pop("kind", None)
    if not isinstance(kind, str) or kind not in ATTACKS:
        found = "" if kind is None else f", not {shown(kind)}"
        raise InvalidInput(f"each attacker needs a kind, one of {', '.join(ATTACKS)}{found}")
    return ATTACKS[kind]().changed(table)
