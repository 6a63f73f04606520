"""`trustnode backup` and `restore`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from trustnode.cli.options import ConfigFile, DataDir, Json, directory
from trustnode.cli.output import out, plain, print_json

commands = typer.Typer()


@commands.command()
def backup(
    file: Annotated[Path, typer.Argument(help="The ZIP file to create. It holds the secret key.")],
    data_dir: DataDir = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Save a node's identity and store to a file, whether it runs or not."""
    from trustnode.backup import back_up

    _show(back_up(directory(data_dir, config), file), f"Saved to {file}", as_json)


@commands.command()
def restore(
    file: Annotated[Path, typer.Argument(help="A file that `trustnode backup` wrote.")],
    data_dir: DataDir = None,
    config: ConfigFile = None,
    as_json: Json = False,
) -> None:
    """Unpack a backup into a data directory that holds no node."""
    from trustnode.backup import restore

    target = directory(data_dir, config)
    _show(restore(file, target), f"Restored to {target}", as_json)


def _show(contents: dict[str, Any], done: str, as_json: bool) -> None:
    if as_json:
        print_json(contents)
    else:
        line = "node {id} (own ratings: {ratings}, statements: {statements})".format(**contents)
        out.print(plain(f"{done}: {line}."), soft_wrap=True)
