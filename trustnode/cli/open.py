"""`trustnode open`."""

from typing import Annotated

import typer

from trustnode.cli.options import ConfigFile, DataDir, connect

commands = typer.Typer()


@commands.command("open")
def open_page(
    url: Annotated[
        str | None,
        typer.Option("--url", metavar="URL", help="Where the API's port is published, if moved."),
    ] = None,
    data_dir: DataDir = None,
    config: ConfigFile = None,
) -> None:
    """Print a link that signs in to the node's page. Whoever has it can act as the node."""
    print(connect(data_dir, config).link(url))
