"""`trustnode health`."""

from typing import Annotated

import typer

from protocols.errors import NetworkError
from trustnode.api.client import Client
from trustnode.cli.options import ConfigFile, DataDir, directory

commands = typer.Typer()

_PATIENCE = 5.0


@commands.command()
def health(
    ready: Annotated[
        bool, typer.Option("--ready", help="Also fail while it cannot work with its network.")
    ] = False,
    data_dir: DataDir = None,
    config: ConfigFile = None,
) -> None:
    """Exit with 0 if the node runs and can read its store: for health checks."""
    status = Client(directory(data_dir, config), _PATIENCE).call("GET", "/v1/status")
    if ready and not status["ready"]:
        raise NetworkError(f"the node is not ready: {status['problem']}")
    print("ready" if ready else "healthy")
