"""One parameter of a command may stand for a group of flags."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, Signature, signature
from typing import Any

import typer

Command = Callable[..., None]

_KEYWORD = Parameter.KEYWORD_ONLY


class Flags:
    """Marks such a parameter, in `Annotated`. Its value is what `make` makes of the flags."""

    def __init__(self, make: Callable[..., object], options: dict[str, object]) -> None:
        self.make = make
        self.options = options  # typer's annotation for each of the keywords of `make`


class Commands(typer.Typer):
    def command(self, name: str | None = None, **settings: Any) -> Callable[[Command], Any]:
        register = super().command(name, **settings)
        return lambda command: register(_with_flags(command))


def _with_flags(command: Command) -> Command:
    """Groups come after the command's own flags, but --json stays last."""
    groups: dict[str, Flags] = {}
    parameters = []
    for name, parameter in signature(command).parameters.items():
        mark = getattr(parameter.annotation, "__metadata__", [None])[0]
        if isinstance(mark, Flags):
            groups[name] = mark
        else:
            parameters.append(parameter.replace(kind=_KEYWORD))
    for flags in groups.values():
        for name, kind in flags.options.items():
            parameters.append(Parameter(name, _KEYWORD, default=None, annotation=kind))
    parameters.sort(key=lambda parameter: parameter.name == "as_json")

    @wraps(command)
    def wrapper(**arguments: object) -> None:
        for name, flags in groups.items():
            arguments[name] = flags.make(**{flag: arguments.pop(flag) for flag in flags.options})
        command(**arguments)

    wrapper.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
