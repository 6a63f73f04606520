"""Does what `trustnode watch` says."""

from dataclasses import replace
from pathlib import Path

import uvloop

from protocols.errors import InvalidInput
from trustnode.bittorrent import log
from trustnode.bittorrent.watch.options import WatchOptions, parse_client
from trustnode.bittorrent.watch.runner import lift, watch
from trustnode.daemon.client_settings import (
    SettingsFile,
    clients_of,
    listed_clients,
    named_client,
    watch_options,
    with_options,
)
from trustnode.daemon.logs import start_logging
from trustnode.daemon.roster import WatchingRoster
from trustnode.daemon.served import running_or_own_node, until_signal
from trustnode.daemon.settings import Settings, WatchSettings


def options_of_command(
    kind: str, url: str, settings: Settings, flags: WatchSettings
) -> WatchOptions:
    """Returns the options. Settings for another client, such as its password, are left out."""
    client = parse_client(kind, url)
    if known := client.among(clients_of(settings)):
        client = replace(known, url=client.url, uses_variable=True)
    elif not named_client(settings):  # so the `watch_` settings are for any client
        return with_options(client, watch_options({**settings, **flags}))
    return with_options(client, watch_options(flags))


def run_watch(settings: Settings, file: Path, options: WatchOptions) -> None:
    """If it has to start a node, that node also watches the [[clients]] of the settings."""

    async def work() -> None:
        others = [one for one in listed_clients(settings) if one.place != options.place]
        roster = WatchingRoster(settings["data_dir"], SettingsFile(file), others)
        roster.is_dry_run = options.dry_run
        async with running_or_own_node(settings, log, roster, SettingsFile(file)) as own_node:
            if own_node:
                await roster.watch_too(options)
            else:
                await watch(settings["data_dir"], options, patient=False)

    start_logging(settings.get("log_format", "text"))
    until_signal(work(), last=True)
    log.info("stopped" if options.dry_run else "stopped; the bans stay, and --lift takes them out")


def lift_bans(settings: Settings, options: WatchOptions) -> bool:
    if options.dry_run:
        raise InvalidInput("--lift changes the client, so it cannot be a dry run")
    return uvloop.run(lift(settings["data_dir"], options))
