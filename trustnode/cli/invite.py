"""`trustnode invite`."""

from typing import Annotated

import typer

from trustnode.api import ADDRESS_FILE
from trustnode.api.client import Client
from trustnode.api.starting import is_in_use, wait_for_start
from trustnode.cli.flags import Commands
from trustnode.cli.options import Json, Where
from trustnode.cli.output import note, print_json, say
from trustnode.daemon.settings import load_settings

commands = Commands()

_SECRET = (
    "This invitation is a secret, and it cannot be withdrawn: whoever sees it can join your "
    "network, read its ratings and invite others, for as long as the network keeps its key. "
    "Send it in private."
)


@commands.command()
def invite(
    where: Where,
    address: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where the guest reaches the network. Repeatable.",
            show_default="those that the node finds",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Print an invitation to this node's network: a secret that cannot be withdrawn."""
    settings = load_settings(where.config, {"data_dir": where.data_dir})
    directory = settings["data_dir"]
    wait_for_start(directory, note)
    if is_in_use(directory) and (directory / ADDRESS_FILE).exists():
        invited = Client(directory).call("POST", "/v1/invite", {"addresses": address})
    else:
        from trustnode.daemon.stopped import invite_from  # slow to import

        invited = invite_from(settings, address or ())
    if as_json:
        print_json(invited)
    else:
        say(invited["invite"])
        note("")
        note("Your guest runs `trustnode join -` and pastes it, and then runs `trustnode run`.")
        note(f"It leads to {', '.join(invited['addresses'])}.")
        for warning in invited["warnings"]:
            note(f"Warning: {warning}")
    note(_SECRET)
