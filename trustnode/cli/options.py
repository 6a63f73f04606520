"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from protocols.errors import InvalidInput, shown
from trustnode.api.client import Client
from trustnode.api.starting import wait_for_start
from trustnode.cli.output import note
from trustnode.daemon.settings import load_settings

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
DataDir = Annotated[Path | None, typer.Option(metavar="DIR", help="The node's data directory.")]
ConfigFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="Settings.", show_default="DIR/trustnode.toml"),
]
Context = Annotated[str, typer.Option(help="The kind of service.")]
ModelName = Annotated[
    str | None, typer.Option("--model", help="A trust model; `trustnode models` lists them.")
]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--param", "-p", metavar="NAME=VALUE", help="A model parameter. Repeatable."),
]


def directory(data_dir: Path | None, config: Path | None) -> Path:
    return Path(load_settings(config, {"data_dir": data_dir})["data_dir"])


def connect(data_dir: Path | None, config: Path | None) -> Client:
    """To the node on the data directory, once it has started."""
    found = directory(data_dir, config)
    wait_for_start(found, note)
    return Client(found)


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
