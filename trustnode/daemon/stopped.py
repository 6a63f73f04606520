"""Does for the commands what can be done on a data directory whose node does not run."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from random import SystemRandom
from typing import TypeVar

from overlay.config import DEFAULT_NETWORK
from overlay.store import datadir
from overlay.store.last_run import read_last_run
from overlay.store.network import Network, remember_network
from protocols.errors import InvalidInput
from protocols.wire.packets import pre_shared_key
from trustnode.blocklists.subscriptions.subscriptions import (
    Subscription,
    Subscriptions,
    open_subscriptions,
)
from trustnode.daemon.settings import DEFAULT_LISTEN, Settings
from trustnode.node.inviting import Invited, invite
from trustnode.node.network import NETWORK_SETTINGS, choose_network
from trustnode.node.starting import is_in_use

T = TypeVar("T")

_WANTED = (*NETWORK_SETTINGS, "client", "advertise")


class StoppedNode:
    """A StoppedNode offers a few of RemoteNode's methods. The settings stand in for the node."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._directory = settings["data_dir"]

    def subscriptions(self) -> list[Subscription]:
        async def read(held: Subscriptions) -> list[Subscription]:
            return held.all()

        return self._with_subscriptions(read)

    def subscribe(self, source: str, *, encoding: str | None = None) -> Subscription:
        return self._with_subscriptions(lambda held: held.subscribe(source, encoding))

    def unsubscribe(self, source: str) -> None:
        self._with_subscriptions(lambda held: held.unsubscribe(source))

    def invitation(self, addresses: Sequence[str]) -> Invited:
        """A node that has never run gets its keys now."""
        directory = self._directory
        key_file = directory / datadir.KEY_FILE
        is_usual = directory == datadir.default_data_dir()
        if len(self._settings) == 1 and not (is_usual or key_file.exists()):
            raise InvalidInput(  # the path may be mistyped
                f"{directory} has no node and no settings; start one with `trustnode run`, "
                "or name its directory with --data-dir"
            )
        given = {name: value for name, value in self._settings.items() if name in _WANTED}
        config, network = choose_network(directory, given, DEFAULT_LISTEN)
        if other := _difference(directory, network):
            raise InvalidInput(
                f"the node on {directory} last ran with another {other} than its settings give; "
                "start it, and invite while it runs"
            )
        if not is_in_use(directory):  # by a program that embeds the node
            with locked_identity(directory, network.identity_work):
                remember_network(directory, network)
        inviter = datadir.read_identity(key_file).name
        listening = None if config.client else config.listen
        invited = invite(config, inviter=inviter, named=addresses, listening=listening)
        if not addresses:
            invited["warnings"].append(
                "No node answers on this directory, so the addresses come from its settings, and "
                "not from flags or from its peers."
            )
        return invited

    def _with_subscriptions(self, work: Callable[[Subscriptions], Awaitable[T]]) -> T:
        async def run() -> T:
            network = self._settings.get("network", DEFAULT_NETWORK)
            opened = open_subscriptions(self._directory, network, time.time, refreshed=False)
            async with opened as held:
                return await work(held)

        return asyncio.run(run())


@contextmanager
def locked_identity(directory: Path, work: int) -> Iterator[str]:
    """Locks the directory and yields its node's ID. The key is made if there is none."""
    lock = datadir.DirectoryLock(directory)
    try:
        yield asyncio.run(datadir.load_identity(directory, work, SystemRandom())).name
    finally:
        lock.release()


def _difference(directory: Path, network: Network) -> str | None:
    """Names what the node's last run had otherwise, as it may if it was given flags."""
    if not (last := read_last_run(directory)):
        return None
    if last.network != network.name:
        return "network"
    is_closing_alone = network.is_own and not last.has_had_peers
    if last.has_other_key(pre_shared_key(network.key)) and not is_closing_alone:
        return "network key"
    return None if last.identity_work in (None, network.identity_work) else "identity work"
