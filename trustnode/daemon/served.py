"""Runs a node with its API, which answers the commands and the page, until a signal."""

import asyncio
import logging
import signal
from collections.abc import AsyncIterator, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import Any, NamedTuple, TypeVar

import uvloop

from overlay.config import ANY_PORT
from protocols.errors import InvalidInput, NetworkError
from trustnode.api.clients import Roster
from trustnode.api.server import serve
from trustnode.daemon.client_settings import SettingsFile, clients_of
from trustnode.daemon.ports import keep_port, spare_address
from trustnode.daemon.roster import WatchingRoster
from trustnode.daemon.settings import DEFAULT_LISTEN, NodeKeywords, Settings, settings_file
from trustnode.daemon.webhook.notifier import notifying
from trustnode.daemon.webhook.receiver import parse_webhook
from trustnode.fields import OPEN_MEANS
from trustnode.node.node import Node, Surroundings
from trustnode.node.starting import is_starting, starting, wait_for_start
from trustnode.remote import RemoteNode

T = TypeVar("T")

_STOPS = (signal.SIGTERM, signal.SIGINT)


class Joining(NamedTuple):
    """A Joining is what `trustnode join` starts a node with."""

    invitation: str
    new_key: bool


@asynccontextmanager
async def served_node(
    settings: Settings,
    usual_listen: str = ANY_PORT,
    roster: Roster | None = None,
    joining: Joining | None = None,
) -> AsyncIterator[tuple[Node, str]]:
    """Yields the node, and the `host:port` of its API. It watches the `roster`, or all clients."""
    roster = roster or roster_of(settings, SettingsFile(settings_file(None, settings["data_dir"])))
    webhook = parse_webhook(settings.get("webhook"))
    names = NodeKeywords.__annotations__
    keywords: dict[str, Any] = {name: value for name, value in settings.items() if name in names}
    # The settings have been read already, and perhaps from another file than the directory's.
    surroundings = Surroundings(usual_listen=usual_listen, reads_settings=False)
    if joining:
        keywords["invitation"] = joining.invitation
        surroundings = surroundings._replace(new_key=joining.new_key)
    async with (
        Node(**keywords, surroundings=surroundings) as node,
        serve(node, settings.get("api"), settings.get("api_host", ()), roster) as api,
        notifying(node, webhook),
        roster.watching(),
    ):
        if node.status()["open"]:
            logging.getLogger("trustnode").info("the network is open: %s", OPEN_MEANS)
        yield node, api


def roster_of(settings: Settings, file: SettingsFile) -> WatchingRoster:
    return WatchingRoster(settings["data_dir"], file, clients_of(settings))


@asynccontextmanager
async def running_or_own_node(
    settings: Settings,
    log: logging.Logger,
    roster: Roster | None = None,
    file: SettingsFile | None = None,
) -> AsyncIterator[Node | None]:
    """Yields a node of our own with its API, or None if one runs on the directory already.

    Our own node watches the `roster`, or no client. If it needs a spare port, `file` keeps that.
    """
    directory = settings["data_dir"]
    if is_starting(directory):
        await asyncio.to_thread(wait_for_start, directory, log.info)
    async with AsyncExitStack() as stack:
        node = None
        try:
            status = RemoteNode(directory).status()
            log.info("using the node that runs on %s, with its settings", directory)
        except NetworkError:
            spare = spare_address()
            with starting(directory):
                served = served_node(settings, spare or DEFAULT_LISTEN, roster or Roster())
                node, _ = await stack.enter_async_context(served)
            if file:  # so an invitation still leads to it after a restart
                keep_port(spare, node, file, log.info)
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
    """Runs the work, and returns None if SIGTERM or Ctrl-C cancels it. It may finish closing.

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
