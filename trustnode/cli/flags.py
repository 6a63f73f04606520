"""Extends typer, so that commands can share groups of flags and the way to print JSON."""

from collections.abc import Callable, Iterator
from functools import wraps
from inspect import Parameter, Signature, isgeneratorfunction, signature
from typing import Annotated, Any, NamedTuple

import typer

from trustnode.cli.output import print_json

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Answer = Iterator[object]
Command = Callable[..., Answer | None]

_KEYWORD = Parameter.KEYWORD_ONLY


class Flags(NamedTuple):
    """In `Annotated`, it marks a parameter whose value `make` makes of a group of flags."""

    make: Callable[..., object]
    options: dict[str, object]  # typer's annotation for each of the keywords of `make`


class Commands(typer.Typer):
    """A command may take groups of `Flags`, and may yield its answer before it prints that.

    One that yields gets the flag --json, which prints the answer and skips the command's rest.
    """

    def __init__(self, help: str | None = None) -> None:
        super().__init__(
            help=help, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
        )

    def command(self, name: str | None = None, **settings: Any) -> Callable[[Command], Any]:
        register = super().command(name, **settings)
        return lambda command: register(_for_typer(command))


def _for_typer(command: Command) -> Command:
    """Puts the groups after the command's own flags, and --json last."""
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
    if yields := isgeneratorfunction(command):
        parameters.append(Parameter("as_json", _KEYWORD, default=False, annotation=Json))
    parameters.sort(key=lambda parameter: parameter.name == "as_json")

    @wraps(command)
    def wrapper(**arguments: object) -> None:
        as_json = yields and arguments.pop("as_json")
        for name, flags in groups.items():
            arguments[name] = flags.make(**{flag: arguments.pop(flag) for flag in flags.options})
        for answer in command(**arguments) or ():
            if as_json:
                print_json(answer)
                break

    wrapper.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
