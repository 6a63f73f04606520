"""Turns settings into a watcher, for `trustnode watch` and for `trustnode run`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import uvloop

from overlay.addresses import parse_address
from overlay.store.datadir import user_path
from protocols.errors import InvalidInput
from trustnode.bittorrent import log
from trustnode.bittorrent.watch.options import EXAMPLES, WatchOptions, parse_client
from trustnode.bittorrent.watch.runner import lift, watch
from trustnode.daemon.logs import start_logging
from trustnode.daemon.served import running_or_own_node, until_signal
from trustnode.daemon.settings import WATCH_FILES, Settings, WatchSettings


def options_of_daemon(settings: Settings) -> WatchOptions | None:
    if not settings.get("watch"):
        return None
    words = settings["watch"].split()
    if len(words) != 2:
        example = f"qbittorrent {EXAMPLES['qbittorrent']}"
        raise InvalidInput(f"the setting watch must name a client and its URL, as in {example!r}")
    return _with_settings(parse_client(words[0], words[1]), settings)


def options_of_command(
    kind: str, url: str, settings: Settings, flags: WatchSettings
) -> WatchOptions:
    """Returns the options. Settings for another client, such as its password, are left out."""
    client = parse_client(kind, url)
    other = options_of_daemon(settings) or client
    is_same = other.folder(settings["data_dir"]) == client.folder(settings["data_dir"])
    return _with_settings(client, {**settings, **flags} if is_same else flags)


def run_watch(settings: Settings, options: WatchOptions) -> None:
    async def work() -> None:
        async with running_or_own_node(settings, log):
            await watch(settings["data_dir"], options, patient=False)

    start_logging(settings.get("log_format", "text"))
    until_signal(work(), last=True)
    log.info("stopped" if options.dry_run else "stopped; the bans stay, and --lift takes them out")


def lift_bans(settings: Settings, options: WatchOptions) -> bool:
    if options.dry_run:
        raise InvalidInput("--lift changes the client, so it cannot be a dry run")
    return uvloop.run(lift(settings["data_dir"], options))


def _with_settings(client: WatchOptions, settings: Mapping[str, Any]) -> WatchOptions:
    values: dict[str, Any] = {}
    for name in settings.keys() & WatchSettings.__annotations__:
        what = WATCH_FILES.get(name)
        value = user_path(settings[name], what) if what else settings[name]
        values[name.removeprefix("watch_")] = value
    options = replace(client, **values)
    if options.certificate and not options.url.startswith("https:"):
        raise InvalidInput("a certificate is named, so the client's URL must begin with https://")
    if options.proxy_login and options.kind == "transmission":
        raise InvalidInput(
            "a request to Transmission has room for one login: give the proxy's with --user and "
            "--password-file"
        )
    if options.list_address:
        parse_address(options.list_address, "the list's address")
    return options
