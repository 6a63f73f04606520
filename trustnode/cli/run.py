"""`trustnode run`."""

import signal
from typing import Annotated

import typer

from trustnode.api.starting import starting
from trustnode.cli.options import ConfigFile, DataDir, ModelName
from trustnode.daemon.settings import load_settings

commands = typer.Typer()


def _option(metavar: str, text: str, default: str | bool = False) -> typer.models.OptionInfo:
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, help=text, show_default=default)
    return option


@commands.command()
def run(
    data_dir: DataDir = None,
    listen: Annotated[
        str | None, _option("HOST:PORT", "UDP address; [::] adds IPv6.", "0.0.0.0:7468")
    ] = None,
    bootstrap: Annotated[
        list[str] | None, _option("HOST:PORT", "A peer to join through. Repeatable.")
    ] = None,
    network: Annotated[str | None, _option("NAME", "The network's name.", "main")] = None,
    network_key: Annotated[
        str | None, _option("SECRET", "Closes the network to those without it.")
    ] = None,
    identity_work: Annotated[
        int | None, _option("BITS", "Proof of work that every key must carry.", "14")
    ] = None,
    client: Annotated[
        bool | None, typer.Option("--client/--no-client", help="Manage nothing: for NAT, phones.")
    ] = None,
    advertise: Annotated[
        str | None, _option("HOST:PORT", "Where others reach a port-forwarded node.")
    ] = None,
    quota_mb: Annotated[int | None, _option("MB", "Disk for others' statements.", "1024")] = None,
    model: ModelName = None,
    solve_fctrust: Annotated[
        bool | None,
        typer.Option("--solve-fctrust/--no-solve-fctrust", help="Solve FCTrust at the managers."),
    ] = None,
    api: Annotated[
        str | None, _option("HOST:PORT", "Address of the HTTP API.", "127.0.0.1:7469")
    ] = None,
    api_host: Annotated[
        list[str] | None, _option("NAME", "A further host name that the API answers to.")
    ] = None,
    log_format: Annotated[str | None, _option("text|json", "How to write the log.", "text")] = None,
    config: ConfigFile = None,
) -> None:
    """Run a node until SIGTERM or Ctrl-C.

    Each setting also comes from a TRUSTNODE_* variable or the TOML file. Port 0 picks a free port.
    """
    flags = {name: value for name, value in locals().items() if name != "config"}
    settings = load_settings(config, flags)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])  # until the daemon can answer it
    with starting(settings["data_dir"]) as started:
        from trustnode.daemon.run import run_daemon  # slow to import

        run_daemon(settings, started)
