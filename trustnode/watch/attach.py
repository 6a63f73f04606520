"""Putting a watcher together, for `trustnode watch` and for `trustnode run`."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path

from overlay.store.datadir import LOCK_FILE, DirectoryLock, is_locked
from protocols.errors import InvalidInput, TrustnodeError
from trustnode.api.remote import Remote
from trustnode.watch.client import Client, Unreachable
from trustnode.watch.login import Login
from trustnode.watch.options import Options
from trustnode.watch.qbittorrent import Qbittorrent
from trustnode.watch.telling import Teller
from trustnode.watch.transmission import Transmission
from trustnode.watch.watcher import Watcher
from trustnode.watch.web import open_session

AFTER_FAULT = 10.0  # seconds

_CLIENTS: dict[str, Callable[..., Client]] = {
    "qbittorrent": Qbittorrent,
    "transmission": Transmission,
}


async def watch(data_dir: Path, options: Options, patient: bool) -> None:
    """Until it is cancelled. Unless it is `patient`, a fault at the start ends it."""
    node = Remote(data_dir)
    teller = Teller(node, options)
    while True:
        try:
            network = (await node.call("GET", "/v1/status"))["network"]
            async with _attached(data_dir, options) as (client, login):
                watcher = Watcher(client, login, node, network, options)
                if not patient:
                    with suppress(Unreachable):  # it may be starting too
                        await watcher.connect()
                await watcher.run()
        except TrustnodeError as error:
            if not patient:
                raise
            teller.problem("start", error)
        await asyncio.sleep(AFTER_FAULT)


async def lift(data_dir: Path, options: Options) -> bool:
    """Take all our bans out of the client. It needs no node. False if there were none."""
    async with _attached(data_dir, options) as (client, _):
        await client.connect()
        return await client.leave()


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
