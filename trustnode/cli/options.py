"""Defines the options that several commands share."""

import re
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args

import typer

from protocols.errors import InvalidInput, shown
from trustnode.cli.client import CommandClient
from trustnode.cli.flags import Flags
from trustnode.cli.flags import Json as Json
from trustnode.cli.output import note
from trustnode.daemon.settings import Settings, data_directory, load_settings
from trustnode.node.starting import is_in_use, is_starting, wait_for_start

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}

ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="Settings.", show_default="DIR/trustnode.toml"),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        "--encoding", metavar="NAME", help="Of the file, such as cp1251.", show_default="detected"
    ),
]
Context = Annotated[str | None, typer.Option(help="The kind of service.", show_default="default")]
Remove = Annotated[bool, typer.Option("--remove", help="Take it back.")]
Subject = Annotated[str, typer.Argument(help="A peer ID, an IP address, or any name.")]
At = Annotated[float | None, typer.Option(metavar="UNIX_SECONDS", help="When; by default, now.")]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--param", "-p", metavar="NAME=VALUE", help="A model parameter. Repeatable."),
]


class Location(NamedTuple):
    """A Location says which node a command is about."""

    data_dir: Path | None
    config: Path | None

    def directory(self) -> Path:
        return data_directory(self.config, self.data_dir)

    def settings(self, encoding: str | None = None) -> Settings:
        return load_settings(self.config, {"data_dir": self.data_dir}, encoding)

    def flags(self) -> list[str]:
        """Returns the words that make another command be about the same node."""
        given = {"--data-dir": self.data_dir, "--config": self.config}
        return [word for flag, path in given.items() if path for word in (flag, str(path))]

    def has_node(self) -> bool:
        return is_starting(self.directory()) or is_in_use(self.directory())

    def connect(self) -> CommandClient:
        """Returns the client of the directory's node, and first waits if that is starting."""
        directory = self.directory()
        wait_for_start(directory, note)
        return CommandClient(directory)


def setting(name: str, **changes: Any) -> object:
    """Returns the annotation that makes a flag of one of the Settings."""
    kind, flag = get_args(Settings.__annotations__[name])
    words = {"metavar": flag.metavar, "help": flag.help, "show_default": flag.default}
    return Annotated[kind | None, typer.Option(**words | changes)]


def settings_flags(options: dict[str, object]) -> Flags:
    """Groups these flags with --data-dir and --config. The command gets the loaded Settings."""
    options = {"data_dir": setting("data_dir"), **options, "config": ConfigFile}
    return Flags(
        lambda config, encoding=None, **flags: load_settings(config, flags, encoding), options
    )


def _own_node(*names: str) -> dict[str, object]:
    panel = "Node, unless one is running"
    return {name: setting(name, show_default=False, rich_help_panel=panel) for name in names}


# The flags of a command that starts a node if it finds none
REACH = _own_node("port_mapping", "dht_routers")
OWN_NODE = (
    _own_node("listen", "bootstrap", "network", "network_key", "open_network", "identity_work")
    | REACH
)

LOCATION = {"data_dir": setting("data_dir"), "config": ConfigFile}
Where = Annotated[Location, Flags(Location, LOCATION)]
Running = Annotated[CommandClient, Flags(lambda **flags: Location(**flags).connect(), LOCATION)]


def parse_parameters(pairs: list[str] | None) -> dict[str, object]:
    parameters: dict[str, object] = {}
    for pair in pairs or ():
        name, equals, text = pair.partition("=")
        if not equals:
            raise InvalidInput(f"--param takes NAME=VALUE, not {shown(pair)}")
        try:
            parameters[name.strip()] = float(text)
        except ValueError:
            parameters[name.strip()] = text.strip()
    return parameters


def parse_expiry(text: str, now: float) -> float:
    """Reads a span from now, Unix seconds or a date. A date with no zone is in local time."""
    text = text.strip()
    if span := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhdw])", text):
        return now + float(span[1]) * _SECONDS[span[2]]
    try:
        is_seconds = len(text) > 8 and text.isdigit()  # 20310501 is a date
        return float(text) if is_seconds else datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        raise InvalidInput(
            f"--expires takes a span such as 45s, 90m, 12h or 30d, or a date such as 2031-05-01, "
            f"not {shown(text)}"
        ) from None
