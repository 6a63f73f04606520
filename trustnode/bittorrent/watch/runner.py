"""Opens a client, and either runs a watcher on it or lifts our bans."""

import asyncio
from contextlib import suppress
from functools import partial
from pathlib import Path

from overlay.tasks import Tasks
from protocols.errors import TrustnodeError
from trustnode.bittorrent import log
from trustnode.bittorrent.watch.client import ClientReplaced, ClientUnreachable, LoginRefused
from trustnode.bittorrent.watch.identify import open_state
from trustnode.bittorrent.watch.login import Login
from trustnode.bittorrent.watch.options import WatchOptions
from trustnode.bittorrent.watch.qbittorrent import open_qbittorrent
from trustnode.bittorrent.watch.status import StatusReporter
from trustnode.bittorrent.watch.transmission import open_transmission
from trustnode.bittorrent.watch.watcher import Watcher, each_round
from trustnode.remote import AsyncRemoteNode

AFTER_FAULT = 10.0  # seconds before the next start
AFTER_SILENCE = 2.0  # if the client did not answer, since it may be starting too

_OPENERS = {"qbittorrent": open_qbittorrent, "transmission": open_transmission}


async def watch(data_dir: Path, options: WatchOptions, patient: bool) -> None:
    """Watches the client until cancelled. Unless `patient`, a fault of the first start ends it."""
    node = AsyncRemoteNode(data_dir)
    status = StatusReporter(node, options)
    login = Login(options, data_dir)
    state_opener = partial(open_state, data_dir, options, to_lift=False)
    tasks = Tasks()
    tasks.repeat(each_round(status, status.post), AFTER_SILENCE)  # a failed start posts nothing
    try:
        while True:
            try:
                await node.connect()
                async with _OPENERS[options.kind](options, login, state_opener) as client:
                    await Watcher(client=client, node=node, login=login, status=status).run()
            except ClientReplaced:
                log.info("%s has another port or folder, or leads to another client", options.url)
                status.bans = set()
            except ClientUnreachable as error:
                status.problem("start", error)
                await asyncio.sleep(AFTER_SILENCE)
            except TrustnodeError as error:
                if not patient:
                    raise
                status.problem("start", error)
                is_login = isinstance(error, LoginRefused)
                await (login.wait_for_change() if is_login else asyncio.sleep(AFTER_FAULT))
            patient = True
    except asyncio.CancelledError:
        await tasks.close()
        with suppress(TrustnodeError):
            await status.post(stopped=True)
        raise
    finally:
        await tasks.close()


async def lift(data_dir: Path, options: WatchOptions) -> bool:
    """Takes all our bans out of the client, with no node. Returns whether there were any."""
    state_opener = partial(open_state, data_dir, options, to_lift=True)
    async with _OPENERS[options.kind](options, Login(options, data_dir), state_opener) as client:
        await client.connect()
        return await client.lift_all()
