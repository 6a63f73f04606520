"""Checks the settings of markets, attackers and swarms."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self, dataclass_transform

from protocols.errors import InvalidInput, shown
from protocols.models.base import check_parameters


@dataclass_transform(frozen_default=True)
@dataclass(frozen=True)
class ScenarioSettings:
    """Each subclass is a frozen dataclass that declares its settings with `parameter`."""

    kind: ClassVar[str]  # names it in messages, and an attacker in scenario files

    def __init_subclass__(cls) -> None:
        if "kind" not in vars(cls):
            cls.kind = cls.__name__.lower()
        dataclass(frozen=True)(cls)

    def __post_init__(self) -> None:
        for name, value in self.as_table().items():
            if isinstance(value, bool):
                raise InvalidInput(f"{self.kind}'s {name} cannot be true or false")
        check_parameters(self, self.kind)

    def changed(self, values: Mapping[str, Any]) -> Self:
        """Returns a copy with `values` set and checked."""
        known = self.as_table()
        for name in values:
            if name not in known:
                raise InvalidInput(
                    f"unknown setting {shown(name)} for {self.kind}; it has {', '.join(known)}"
                )
        return replace(self, **values)

    def as_table(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.metadata}
