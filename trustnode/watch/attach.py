"""Putting a watcher together, for `trustnode watch` and for `trustnode run`."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path

from overlay.tasks import Tasks
from protocols.errors import TrustnodeError
from trustnode.api.remote import Remote
from trustnode.watch.client import Client, LoginRefused, Replaced, Unreachable
from trustnode.watch.login import Login
from trustnode.watch.matching import note_place, record_of
from trustnode.watch.options import Options
from trustnode.watch.qbittorrent import Qbittorrent
from trustnode.watch.telling import Teller
from trustnode.watch.transmission import Transmission
from trustnode.watch.watcher import Watcher
from trustnode.watch.web import Web, open_session

AFTER_FAULT = 10.0  # seconds
AFTER_SILENCE = 2.0  # of the client

_CLIENTS: dict[str, type[Qbittorrent | Transmission]] = {
    "qbittorrent": Qbittorrent,
    "transmission": Transmission,
}


async def watch(data_dir: Path, options: Options, patient: bool) -> None:
    """Until it is cancelled. Unless it is `patient`, a fault at the start ends it."""
    node = Remote(data_dir)
    teller = Teller(node, options)
    login = Login(options, options.target.folder(data_dir))
    tasks = Tasks()
    tasks.repeat(teller.post_each_round, pause=AFTER_SILENCE)  # a start that fails posts nothing
    try:
        while True:
            try:
                network = (await node.call("GET", "/v1/status"))["network"]
                async with _attached(data_dir, options, login) as client:
                    watcher = Watcher(client, login, node, teller, network, options)
                    await watcher.connect()
                    teller.problem("start", None)
                    await watcher.run()
            except Replaced:
                teller.replaced()
            except TrustnodeError as error:
                if not (patient or isinstance(error, Unreachable)):  # it may be starting too
                    raise
                teller.problem("start", error)
                if isinstance(error, LoginRefused):
                    await login.until_worth_trying()
                else:
                    is_silent = isinstance(error, Unreachable)
                    await asyncio.sleep(AFTER_SILENCE if is_silent else AFTER_FAULT)
            patient = True
    except asyncio.CancelledError:
        await tasks.close()
        with suppress(TrustnodeError):
            await teller.post(stopped=True)
        raise
    finally:
        await tasks.close()


async def lift(data_dir: Path, options: Options) -> bool:
    """Take all our bans out of the client. It needs no node. False if there were none."""
    login = Login(options, options.target.folder(data_dir))
    async with _attached(data_dir, options, login, to_lift=True) as client:
        await client.connect()
        return await client.leave()


@asynccontextmanager
async def _attached(
    data_dir: Path, options: Options, login: Login, to_lift: bool = False
) -> AsyncIterator[Client]:
    kind = _CLIENTS[options.target.kind]
    async with open_session() as session:
        with ExitStack() as locks:
            web = Web(session, kind.name, options.target.url, options.certificate)
            find = partial(record_of, data_dir, options, locks, to_lift=to_lift)
            client = await kind.attach(web, login, options, find)
            if not options.dry_run:
                await note_place(client.record, options.target)
            try:
                yield client
            finally:
                with suppress(TrustnodeError):  # the next run does what is left
                    await client.close()
