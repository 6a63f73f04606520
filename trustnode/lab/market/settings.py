"""Frozen dataclasses of checked settings, built from the tables of a scenario file."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

from protocols.errors import InvalidInput, shown
from protocols.models.base import check_parameter


@dataclass(frozen=True)
class Settings:
    """Fields are declared with `parameter`, as a model's are."""

    kind: ClassVar[str]

    def __post_init__(self) -> None:
        for spec in fields(self):
            if spec.metadata:
                name = f"{self.kind}'s {spec.name}"
                value = getattr(self, spec.name)
                if isinstance(value, bool):
                    raise InvalidInput(f"{name} cannot be true or false")
                object.__setattr__(self, spec.name, check_parameter(name, value, spec))

    def changed(self, values: Mapping[str, Any]) -> Self:
        """A copy with `values` set and checked."""
        known = self.as_table()
        for name in values:
            if name not in known:
                raise InvalidInput(
                    f"unknown setting {shown(name)} for {self.kind}; it has {', '.join(known)}"
                )
        return replace(self, **values)

    def as_table(self) -> dict[str, Any]:
        return {spec.name: getattr(self, spec.name) for spec in fields(self) if spec.metadata}
