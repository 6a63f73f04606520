"""Opens a client, to run a watcher on it, to test it, or to lift our bans."""

import asyncio
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from overlay.tasks import Tasks
from protocols.errors import TrustnodeError
from trustnode.bittorrent import log
from trustnode.bittorrent.state import FOLDER, ClientState
from trustnode.bittorrent.watch.client import ClientReplaced, ClientUnreachable, LoginRefused
from trustnode.bittorrent.watch.identify import open_state
from trustnode.bittorrent.watch.login import Login
from trustnode.bittorrent.watch.options import WatchOptions
from trustnode.bittorrent.watch.qbittorrent import open_qbittorrent
from trustnode.bittorrent.watch.remembered import forget_command, remember_command
from trustnode.bittorrent.watch.status import StatusReporter
from trustnode.bittorrent.watch.transmission import open_transmission
from trustnode.bittorrent.watch.watcher import Watcher, each_round
from trustnode.remote import AsyncRemoteNode

AFTER_FAULT = 10.0  # seconds before the next start
AFTER_SILENCE = 2.0  # if the client did not answer, since it may be starting too

_OPENERS = {"qbittorrent": open_qbittorrent, "transmission": open_transmission}


async def watch(data_dir: Path, options: WatchOptions, patient: bool) -> None:
    """Watches the client until cancelled. The daemon is `patient`, and the command is not.

    For the command, a fault of the first start is the end, and a good start is remembered.
    """
    is_command = not patient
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
                    if is_command:
                        await remember_command(client.state, options)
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
        await forget_command(client.state)
        return await client.lift_all()


async def probe(data_dir: Path, options: WatchOptions, login: Login) -> tuple[str, list[str]]:
    """Returns the client's version and limits. With a blank state, there is nothing to put back."""
    blank = ClientState(data_dir / FOLDER / "blank", dry_run=True)
    opener = _OPENERS[options.kind]
    async with opener(
        replace(options, dry_run=True), login, lambda _: nullcontext(blank)
    ) as client:
        return await client.connect()
