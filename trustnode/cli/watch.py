"""Defines `trustnode watch`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from trustnode.cli.flags import Commands, Flags
from trustnode.cli.options import OWN_NODE, ConfigFile, setting
from trustnode.cli.output import say
from trustnode.daemon.settings import Settings, WatchSettings, load_settings, settings_file

commands = Commands()

_HOW = {name.removeprefix("watch_"): setting(name) for name in WatchSettings.__annotations__}


def _load(config: Path | None, **flags: Any) -> tuple[Settings, Path, WatchSettings]:
    """Returns the settings, their file, and the flags that stand for `watch_` settings."""
    how: Any = {f"watch_{name}": flags.pop(name) for name in _HOW}
    given: Any = {name: value for name, value in how.items() if value not in (None, [])}
    settings = load_settings(config, flags)
    return settings, settings_file(config, settings["data_dir"]), given


_FLAGS = Flags(_load, {**_HOW, "data_dir": setting("data_dir"), **OWN_NODE, "config": ConfigFile})


@commands.command()
def watch(
    loaded: Annotated[tuple[Settings, Path, WatchSettings], _FLAGS],
    client: Annotated[str, typer.Argument(metavar="qbittorrent|transmission")],
    url: Annotated[str, typer.Argument(help="Its web interface, as http://127.0.0.1:8080.")],
    lift: Annotated[
        bool, typer.Option("--lift", help="Take our bans out of the client, and end.")
    ] = False,
) -> None:
    """Find the abusers among a BitTorrent client's peers, and ban what the node blocks.

    It runs until SIGTERM or Ctrl-C.
    The password comes from --password-file or TRUSTNODE_WATCH_PASSWORD.
    """
    from trustnode.daemon import watching  # slow to import

    settings, file, flags = loaded
    options = watching.options_of_command(client, url, settings, flags)
    if not lift:
        watching.run_watch(settings, file, options)
    elif watching.lift_bans(settings, options):
        say(f"The bans that trustnode put into {options.url} are lifted.")
    else:
        say(f"Nothing to lift: {settings['data_dir']} records no bans in {options.url}.")
