"""Putting a watcher together, for `trustnode watch` and for `trustnode run`."""

import logging
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from overlay.store.datadir import LOCK_FILE, DirectoryLock, is_locked
from protocols.errors import InvalidInput
from trustnode.api.remote import Remote
from trustnode.watch.client import Client, Unreachable
from trustnode.watch.login import Login
from trustnode.watch.options import Options
from trustnode.watch.qbittorrent import Qbittorrent
from trustnode.watch.transmission import Transmission
from trustnode.watch.watcher import Watcher
from trustnode.watch.web import open_session

_CLIENTS: dict[str, Callable[..., Client]] = {
    "qbittorrent": Qbittorrent,
    "transmission": Transmission,
}

log = logging.getLogger("trustnode.watch")


async def watch(data_dir: Path, options: Options, patient: bool) -> None:
    """Until it is cancelled. Unless it is `patient`, a client that refuses it at once ends it."""
    node = Remote(data_dir)
    network = (await node.call("GET", "/v1/status"))["network"]
    async with _attached(data_dir, options) as (client, login):
        watcher = Watcher(client, login, node, network, options)
        if not patient:
            with suppress(Unreachable):  # it may be starting too
                await watcher.connect()
        await watcher.run()


async def lift(data_dir: Path, options: Options) -> None:
    """Take all our bans out of the client. It needs no node."""
    async with _attached(data_dir, options) as (client, _):
        await client.connect()
        await client.leave()


@asynccontextmanager
async def _attached(data_dir: Path, options: Options) -> AsyncIterator[tuple[Client, Login]]:
    target = options.target
    folder = target.folder(data_dir)
    async with AsyncExitStack() as stack:
        if not options.dry_run:
            if is_locked(folder / LOCK_FILE):
                raise InvalidInput(f"{target.url} is being watched already, with {data_dir}")
            stack.callback(DirectoryLock(folder).release)
        session = await stack.enter_async_context(open_session())
        login = Login(options, folder)
        yield _CLIENTS[target.kind](session, options, login, folder), login
