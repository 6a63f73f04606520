"""Defines `trustnode setup`, which has a command for each thing that it sets up."""

from typing import Annotated, Any

import typer

from trustnode.cli.admin import ALL_SETTINGS
from trustnode.cli.flags import Commands
from trustnode.cli.output import say

commands = Commands()
_setup = Commands(help="Make trustnode a part of this machine.")
commands.add_typer(_setup, name="setup")


@_setup.command()
def systemd(
    flags: Annotated[dict[str, Any], ALL_SETTINGS],
    only_print: Annotated[
        bool, typer.Option("--print", help="Print the unit, and change nothing.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace an edited unit, and keep a copy.")
    ] = False,
) -> None:
    """Run the node as a service, now and after every reboot.

    It takes over the clients that you have watched with `trustnode watch`.
    Flags and TRUSTNODE_* variables are those of `run`, and go into the settings file.
    """
    from trustnode.daemon.service.setup import ServiceSetup  # slow to import

    config, encoding = flags.pop("config"), flags.pop("encoding")
    setup = ServiceSetup(flags, config, encoding)
    if only_print:
        print(setup.unit.text(), end="")
    else:
        for step in setup.install(force):
            say(step)
