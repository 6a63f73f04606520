"""Runs the small client for `share` and `fetch`, with the data directory's node."""

import asyncio
import os
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from overlay.addresses import dialable, parse_address, show
from overlay.store.datadir import user_path
from protocols.errors import InvalidInput
from trustnode.bittorrent import log
from trustnode.bittorrent.ban_cache import AnyNode
from trustnode.bittorrent.client.download import Download
from trustnode.bittorrent.client.seeding import Seed
from trustnode.bittorrent.client.sessions import open_session, resolve
from trustnode.bittorrent.client.torrents import files_under, load_torrent
from trustnode.bittorrent.guard.guard import Guard
from trustnode.bittorrent.guard.senders import BY_PORT
from trustnode.daemon.served import running_or_own_node
from trustnode.daemon.settings import Settings
from trustnode.remote import AsyncRemoteNode


async def share(
    settings: Settings,
    path: Path,
    *,
    output: Path | None,
    kind: str,
    address: str,
    dry_run: bool,
    drain: bool,
    ready: Callable[[dict[str, Any]], None],
) -> None:
    """Seeds until it is cancelled. Once peers can download, `ready` is told from where."""
    path = _real(user_path(path, "the path to share"))
    output = _real(user_path(output, "--torrent") if output else Path(f"{path.name}.torrent"))
    if _real(settings["data_dir"]).is_relative_to(path):
        raise InvalidInput(f"{path} holds the node's data directory, with its private key")
    files = files_under(path, {output})
    seed = await asyncio.to_thread(Seed, path, files, kind)
    if output.exists() and not (output.is_file() and output.read_bytes() == seed.content):
        raise InvalidInput(f"{output} exists, and is not this torrent; name another with --torrent")
    async with (
        open_session(address, **{BY_PORT: True}) as session,  # many may call through one gateway
        _node(settings) as node,
        Guard(node, session, pop_alerts=True, dry_run=dry_run, drain=drain),
    ):
        magnet = await seed.start(session)
        output.write_bytes(seed.content)
        host, _ = parse_address(address, "the BitTorrent address")
        shared = {
            "torrent": str(output),
            "magnet": magnet,
            "peer": show(dialable((host, session.listen_port()))),
            "node": node.status()["address"],
            "files": len(files),
            "size": seed.size,
        }
        ready(shared)
        await seed.watch()


async def fetch(
    settings: Settings,
    source: str,
    *,
    directory: Path,
    peers: Sequence[str],
    address: str,
    patience: float,
    overwrite: bool,
    dry_run: bool,
    progress: Callable[[int, int], None],
) -> dict[str, Any]:
    """Downloads a torrent, and returns what `--json` prints."""
    if not patience > 0:
        raise InvalidInput(f"--timeout takes a number of seconds, not {patience}")
    directory = user_path(directory, "--out")
    torrent = load_torrent(source)
    endpoints = await resolve(peers, "--peer")
    if not all(port for _, port in endpoints):
        raise InvalidInput("--peer needs a real port, not 0")
    async with (
        open_session(address) as session,
        _node(settings) as node,
        Guard(node, session, dry_run=dry_run) as guard,
    ):
        download = Download(
            session=session,
            guard=guard,
            torrent=torrent,
            directory=directory,
            peers=endpoints,
            patience=patience,
            overwrite=overwrite,
            progress=progress,
            dry_run=dry_run,
        )
        fetched = await download.run()
    fetched = download.confirm(fetched)
    served = [
        {
            "address": host,
            "good_bytes": min(record.good_bytes, fetched.size),
            "corrupt_pieces": record.corrupt_pieces,
            "refused": record.refused,
        }
        for host, record in sorted(guard.peers.items(), key=lambda pair: -pair[1].good_bytes)
        if record.good_bytes or record.corrupt_pieces or record.refused or host in dict(endpoints)
    ]
    return {**asdict(fetched), "peers": served}


@asynccontextmanager
async def _node(settings: Settings) -> AsyncIterator[AnyNode]:
    async with running_or_own_node(settings, log) as node:
        if node:
            yield node
        else:
            remote = AsyncRemoteNode(settings["data_dir"])
            await remote.connect()
            yield remote


def _real(path: Path) -> Path:
    """Resolves links. `Path.resolve` has no clear error for a loop of them."""
    return Path(os.path.realpath(path))
