"""From the settings to a watcher: `trustnode watch`, and the `watch` setting of `trustnode run`."""

import logging
from typing import cast

import uvloop

from overlay.addresses import parse_address
from overlay.store.datadir import user_path
from protocols.errors import InvalidInput
from trustnode.daemon.logs import start_logging
from trustnode.daemon.served import running_or_own_node, until_signal
from trustnode.daemon.settings import WATCH_FILES, Settings, WatchSettings
from trustnode.watch.attach import lift, watch
from trustnode.watch.options import Options, Target, target_in, target_of

log = logging.getLogger("trustnode.watch")


def options_of_daemon(settings: Settings) -> Options | None:
    return _options(target_in(settings["watch"]), settings) if settings.get("watch") else None


def options_of_command(kind: str, url: str, settings: Settings, flags: WatchSettings) -> Options:
    """Settings that name another client are not for this one: least of all its password."""
    target = target_of(kind, url)
    other = options_of_daemon(settings)
    inherited = {} if other and other.target.name != target.name else dict(settings)
    return _options(target, cast(WatchSettings, inherited | dict(flags)))


def run_watch(settings: Settings, options: Options) -> None:
    async def work() -> None:
        async with running_or_own_node(settings, log):
            await watch(settings["data_dir"], options, patient=False)

    start_logging(settings.get("log_format", "text"))
    until_signal(work(), last=True)
    log.info("stopped" if options.dry_run else "stopped; the bans stay, and --lift takes them out")


def lift_bans(settings: Settings, options: Options) -> bool:
    if options.dry_run:
        raise InvalidInput("--lift changes the client, so it cannot be a dry run")
    return uvloop.run(lift(settings["data_dir"], options))


def _options(target: Target, how: WatchSettings) -> Options:
    files = {
        name: user_path(file, WATCH_FILES[name])
        for name, file in how.items()
        if name in WATCH_FILES
    }
    if "watch_certificate" in files and not target.url.startswith("https:"):
        raise InvalidInput("a certificate is named, so the client's URL must begin with https://")
    if target.kind == "transmission" and "watch_proxy_login" in files:
        raise InvalidInput(
            "a request to Transmission has room for one login: give the proxy's with --user and "
            "--password-file"
        )
    if address := how.get("watch_list_address"):
        parse_address(address, "the list's address")
    return Options(
        target,
        user=how.get("watch_user"),
        password_file=files.get("watch_password_file"),
        proxy_login=files.get("watch_proxy_login"),
        certificate=files.get("watch_certificate"),
        private=how.get("watch_private", False),
        publish_bans=how.get("watch_publish_bans", False),
        check_progress=how.get("watch_check_progress", False),
        ban_client=how.get("watch_ban_client", []),
        list_address=address,
        dry_run=how.get("watch_dry_run", False),
    )
