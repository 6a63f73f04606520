"""`trustnode open`."""

from typing import Annotated

import typer

from trustnode.cli.flags import Commands
from trustnode.cli.options import Where

commands = Commands()


@commands.command("open")
def open_page(
    where: Where,
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="Where the API's port is published, if moved."),
    ] = None,
) -> None:
    """Print a link that signs in to the node's page. Whoever has it can act as the node."""
    print(where.connect().link(url))
