"""`trustnode health`."""

from typing import Annotated

import typer

from protocols.errors import NetworkError
from trustnode.api.client import Client
from trustnode.cli.flags import Commands
from trustnode.cli.options import Where

commands = Commands()

_PATIENCE = 5.0


@commands.command()
def health(
    where: Where,
    ready: Annotated[
        bool, typer.Option("--ready", help="Also fail while it cannot work with its network.")
    ] = False,
) -> None:
    """Exit with 0 if the node runs and can read its store: for health checks."""
    status = Client(where.directory(), _PATIENCE).call("GET", "/v1/status")
    if ready and not status["ready"]:
        raise NetworkError(f"the node is not ready: {status['problem']}")
    print("ready" if ready else "healthy")
