"""Defines `trustnode run`, `status`, `health` and `open`."""

import signal
from typing import Annotated, Any

import typer

from protocols.errors import NetworkError
from trustnode.cli.flags import Answer, Commands, Flags
from trustnode.cli.options import ConfigFile, Encoding, Running, Where, setting
from trustnode.cli.output import say
from trustnode.daemon.settings import FLAGS, data_directory, load_settings, settings_file
from trustnode.fields import OPEN_MEANS
from trustnode.node.starting import starting
from trustnode.remote import RemoteNode

commands = Commands()

_SETTINGS = {name: setting(name) for name in ("data_dir", *FLAGS)}
ALL_SETTINGS = Flags(dict, _SETTINGS | {"encoding": Encoding, "config": ConfigFile})


@commands.command()
def run(flags: Annotated[dict[str, Any], ALL_SETTINGS]) -> None:
    """Run a node until SIGTERM or Ctrl-C.

    Each setting also comes from a TRUSTNODE_* variable or the TOML file. Port 0 picks a free port.
    """
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # until the daemon can answer it
    config, encoding = flags.pop("config"), flags.pop("encoding")
    # Mark first: a command that was launched with us gets this far just as fast, and then looks.
    with starting(data_directory(config, flags["data_dir"], encoding)) as started:
        settings = load_settings(config, flags, encoding)
        from trustnode.daemon.client_settings import SettingsFile  # these are slow to import
        from trustnode.daemon.run import run_daemon

        file = SettingsFile(settings_file(config, settings["data_dir"]), encoding)
        run_daemon(settings, file, flags["watch"], started)


@commands.command()
def status(node: Running) -> Answer:
    """Show the running node's health, and why it is alone if it is."""
    yield (state := node.status())
    for name, value in state.items():
        if isinstance(value, bool):
            value = "no" if not value else f"yes: {OPEN_MEANS}" if name == "open" else "yes"
        is_repeated = name == "advice" and str(value) in (state["problem"] or "")
        if value is not None and not is_repeated:
            say(f"{name.replace('_', ' '):14} {value}")


@commands.command()
def health(
    where: Where,
    ready: Annotated[
        bool, typer.Option("--ready", help="Also fail while it cannot work with its network.")
    ] = False,
) -> None:
    """Exit with 0 if the node runs and can read its store: for health checks."""
    state = RemoteNode(where.directory(), timeout=5).status()
    if ready and not state["ready"]:
        raise NetworkError(f"the node is not ready: {state['problem']}")
    print("ready" if ready else "healthy")


@commands.command("open")
def open_page(
    node: Running,
    url: Annotated[str | None, typer.Option(help="Where the API is published, if moved.")] = None,
) -> None:
    """Print a link that signs in to the node's page. Whoever has it can act as the node."""
    print(node.link(url))
