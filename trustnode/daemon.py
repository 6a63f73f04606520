"""`trustnode run`: a node and its API, until a signal."""

import asyncio
import logging
import signal
from contextlib import suppress
from typing import Any

import uvloop

from overlay.addresses import parse_address
from trustnode.api.server import serve
from trustnode.node import Node
from trustnode.settings import NODE_SETTINGS

DEFAULT_LISTEN = "0.0.0.0:7468"

log = logging.getLogger("trustnode")


def run_daemon(settings: dict[str, Any]) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log.setLevel(logging.INFO)
    if "api" in settings:
        parse_address(settings["api"], "the API address")
    uvloop.run(_until_signal(settings))


async def _until_signal(settings: dict[str, Any]) -> None:
    running = asyncio.create_task(_run(settings))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(
            number, lambda: running.cancelling() or running.cancel()
        )
    with suppress(asyncio.CancelledError):
        await running
    log.info("stopped")


async def _run(settings: dict[str, Any]) -> None:
    directory = settings["data_dir"]
    given = {name: settings[name] for name in NODE_SETTINGS if name in settings}
    async with (
        Node(directory, **{"listen": DEFAULT_LISTEN, **given}) as node,
        serve(node, directory, settings.get("api"), settings.get("api_host", ())) as api,
    ):
        log.info("node %s listens on %s; API at http://%s", node.id, node.address, api)
        await asyncio.Future()
