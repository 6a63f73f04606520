"""Does what `trustnode run` says: it runs a node, its API and any watcher until a signal."""

import asyncio
import logging
from collections.abc import Callable
from math import isfinite

from overlay.addresses import parse_address
from protocols.errors import InvalidInput
from protocols.models import make_model
from trustnode.bittorrent.watch.options import WatchOptions
from trustnode.bittorrent.watch.runner import watch
from trustnode.daemon.logs import start_logging
from trustnode.daemon.served import served_node, until_signal
from trustnode.daemon.settings import DEFAULT_LISTEN, Settings, misspelt_variables
from trustnode.daemon.watching import options_of_daemon

log = logging.getLogger("trustnode")


def run_daemon(settings: Settings, started: Callable[[], None]) -> None:
    """`started` is called when the API answers."""
    start_logging(settings.get("log_format", "text"))
    for variable, meant in misspelt_variables().items():
        log.warning("%s is ignored; did you mean %s?", variable, meant)
    if "api" in settings:
        parse_address(settings["api"], "the API address")
    if not isfinite(make_model(settings.get("model"), {}).reads):
        raise InvalidInput(f"{settings['model']} needs all ratings, so it runs in a Ledger only")
    until_signal(_run(settings, options_of_daemon(settings), started), last=True)
    log.info("stopped")


async def _run(
    settings: Settings, watched: WatchOptions | None, started: Callable[[], None]
) -> None:
    async with served_node(settings, DEFAULT_LISTEN) as (node, api):
        started()
        fields = {"id": node.id, "address": node.address, "api": api}
        message = "node %(id)s listens on %(address)s; API at http://%(api)s"
        log.info(message, fields, extra={"fields": fields})
        if watched:
            await watch(settings["data_dir"], watched, patient=True)
        await asyncio.Future()
