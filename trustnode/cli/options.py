"""Options that several commands share."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args

import typer

from protocols.errors import InvalidInput, shown
from trustnode.api.client import Client
from trustnode.api.starting import wait_for_start
from trustnode.cli.flags import Flags
from trustnode.cli.output import note
from trustnode.daemon.settings import Settings, load_settings

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="Settings.", show_default="DIR/trustnode.toml"),
]
Context = Annotated[str, typer.Option(help="The kind of service.")]
Subject = Annotated[str, typer.Argument(help="A peer ID, an IP address, or any name.")]
At = Annotated[float | None, typer.Option(metavar="UNIX_SECONDS", help="When; by default, now.")]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--param", "-p", metavar="NAME=VALUE", help="A model parameter. Repeatable."),
]


class Location(NamedTuple):
    """Which node a command is about."""

    data_dir: Path | None
    config: Path | None

    def directory(self) -> Path:
        return load_settings(self.config, {"data_dir": self.data_dir})["data_dir"]

    def connect(self) -> Client:
        """To the node on the data directory, once it has started."""
        directory = self.directory()
        wait_for_start(directory, note)
        return Client(directory)


def setting(name: str, **changes: Any) -> object:
    """The annotation that makes a flag of one of the Settings."""
    kind, flag = get_args(Settings.__annotations__[name])
    words = {"metavar": flag.metavar, "help": flag.help, "show_default": flag.default}
    return Annotated[kind | None, typer.Option(**words | changes)]


def settings_flags(options: dict[str, object]) -> Flags:
    """These flags between --data-dir and --config. The command is given the loaded Settings."""
    options = {"data_dir": setting("data_dir"), **options, "config": ConfigFile}
    return Flags(lambda config, **flags: load_settings(config, flags), options)


OWN_NODE = {  # the flags of a command that starts a node if it finds none
    name: setting(name, show_default=False, rich_help_panel="Node, unless one is running")
    for name in ("listen", "bootstrap", "network", "network_key", "open_network", "identity_work")
}

Where = Annotated[
    Location, Flags(Location, {"data_dir": setting("data_dir"), "config": ConfigFile})
]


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
