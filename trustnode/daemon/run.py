"""`trustnode run`: a node and its API, until a signal."""

import asyncio
import logging
import signal
from collections.abc import Callable
from contextlib import suppress
from math import isfinite
from typing import Any

import uvloop

from overlay.addresses import parse_address
from protocols.errors import InvalidInput
from protocols.models import make_model
from trustnode.daemon.logs import start_logging
from trustnode.daemon.served import ServedNode
from trustnode.daemon.settings import NODE_SETTINGS, misspelt_variables

DEFAULT_LISTEN = "0.0.0.0:7468"

_STOPS = (signal.SIGTERM, signal.SIGINT)

log = logging.getLogger("trustnode")


def run_daemon(settings: dict[str, Any], started: Callable[[], None]) -> None:
    """`started` is called when the API answers."""
    start_logging(settings.get("log_format", "text"))
    for variable, meant in misspelt_variables().items():
        log.warning("%s is ignored; did you mean %s?", variable, meant)
    if "api" in settings:
        parse_address(settings["api"], "the API address")
    if not isfinite(make_model(settings.get("model"), {}).reads):
        raise InvalidInput(f"{settings['model']} needs all ratings, so it runs in a Ledger only")
    uvloop.run(_until_signal(settings, started))


async def _until_signal(settings: dict[str, Any], started: Callable[[], None]) -> None:
    running = asyncio.create_task(_run(settings, started))
    for number in _STOPS:
        asyncio.get_running_loop().add_signal_handler(
            number, lambda: running.cancelling() or running.cancel()
        )
    signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
    with suppress(asyncio.CancelledError):
        await running
    signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)  # a second one must not spoil the exit
    log.info("stopped")


async def _run(settings: dict[str, Any], started: Callable[[], None]) -> None:
    directory = settings["data_dir"]
    given = {name: settings[name] for name in NODE_SETTINGS if name in settings}
    async with ServedNode(directory, **{"listen": DEFAULT_LISTEN, **given}) as node:
        api = await node.serve(settings.get("api"), settings.get("api_host", ()))
        started()
        fields = {"id": node.id, "address": node.address, "api": api}
        message = "node %(id)s listens on %(address)s; API at http://%(api)s"
        log.info(message, fields, extra={"fields": fields})
        await asyncio.Future()
