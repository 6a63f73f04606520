"""A node that answers the commands, and the page, over its API, until a signal."""

import asyncio
import logging
import signal
import socket
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any, TypeVar

import uvloop

from overlay.addresses import parse_address
from overlay.config import ANY_PORT, Config
from overlay.store.network import Network
from protocols.errors import InvalidInput, NetworkError
from trustnode.api.client import Client
from trustnode.api.server import serve
from trustnode.api.starting import is_starting, wait_for_start
from trustnode.daemon.settings import DEFAULT_LISTEN, Settings, node_keywords
from trustnode.fields import OPEN_MEANS
from trustnode.node.network import choose_network
from trustnode.node.node import Node
from trustnode.node.service import Service

T = TypeVar("T")

_STOPS = (signal.SIGTERM, signal.SIGINT)


class _ServedNode(Node):
    def __init__(self, settings: Settings, usual_listen: str) -> None:
        super().__init__(**node_keywords(settings))
        self._usual_listen = usual_listen

    def _choose_network(self) -> tuple[Config, Network]:
        """Its settings have been read already, and perhaps from another file."""
        return choose_network(self.data_dir, self._given, self._usual_listen)

    @property
    def service(self) -> Service:
        return self._service


@asynccontextmanager
async def served_node(
    settings: Settings, usual_listen: str = ANY_PORT
) -> AsyncIterator[tuple[Node, str]]:
    """Yields the node, and the `host:port` of its API."""
    async with (
        _ServedNode(settings, usual_listen) as node,
        serve(node.service, settings.get("api"), settings.get("api_host", ())) as api,
    ):
        if node.service.peer.config.network_key is None:
            logging.getLogger("trustnode").info("the network is open: %s", OPEN_MEANS)
        yield node, api


def is_free(address: str) -> bool:
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind(parse_address(address, "the address"))
        return True
    return False


@asynccontextmanager
async def running_or_own_node(
    settings: Settings, log: logging.Logger
) -> AsyncIterator[Node | None]:
    """None if a node already runs on the data directory. Else one of our own, with its API."""
    directory = settings["data_dir"]
    if is_starting(directory):
        await asyncio.to_thread(wait_for_start, directory, log.info)
    async with AsyncExitStack() as stack:
        node = None
        try:
            status = Client(directory).call("GET", "/v1/status")
            log.info("using the node that runs on %s, with its settings", directory)
        except NetworkError:
            # At the usual port, an invitation still leads to it after a restart.
            listen = DEFAULT_LISTEN if is_free(DEFAULT_LISTEN) else ANY_PORT
            node, _ = await stack.enter_async_context(served_node(settings, listen))
            status = node.status()
        if settings.get("network", status["network"]) != status["network"]:
            raise InvalidInput(
                f"the node that runs on {directory} is in the network {status['network']!r}; "
                "give this command a --data-dir of its own"
            )
        if status["problem"] and not (status["peers"] or status["clients"]):
            log.info("the node is alone, so only its own ratings count: %s", status["problem"])
        elif status["problem"]:
            log.warning("%s", status["problem"])
        yield node


def until_signal(work: Coroutine[Any, Any, T], last: bool = False) -> T | None:
    """None if SIGTERM or Ctrl-C cancelled the work. Further ones let it finish closing.

    If it is the `last` work of the process, later signals are blocked: they would spoil the exit.
    """

    async def main() -> T | None:
        task = asyncio.create_task(work)
        for number in _STOPS:
            asyncio.get_running_loop().add_signal_handler(
                number, lambda: task.cancelling() or task.cancel()
            )
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _STOPS)
        with suppress(asyncio.CancelledError):
            await task
        if last:
            signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS)
        return None if task.cancelled() else task.result()

    return uvloop.run(main())
