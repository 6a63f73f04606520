"""`share` and `fetch`: the client, with the data directory's node."""

import asyncio
import logging
import os
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import libtorrent as lt

from overlay.addresses import dialable, parse_address, show
from overlay.store.datadir import user_path
from protocols.errors import InvalidInput
from trustnode.api.client import Client
from trustnode.bittorrent.guard import Guard
from trustnode.bittorrent.pardons import BY_PORT
from trustnode.bittorrent.source import Source
from trustnode.daemon.served import running_or_own_node
from trustnode.daemon.settings import Settings
from trustnode.torrent_client.download import Download
from trustnode.torrent_client.remote import RemoteNode
from trustnode.torrent_client.seeding import Seed
from trustnode.torrent_client.sessions import open_session, resolve
from trustnode.torrent_client.torrents import files_under, load_torrent

log = logging.getLogger("trustnode.bittorrent")


async def share(
    settings: Settings,
    path: Path,
    output: Path | None,
    kind: str,
    address: str,
    dry_run: bool,
    drain: bool,
    ready: Callable[[dict[str, Any]], None],
) -> None:
    """Seed until cancelled."""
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
        handle = await seed.start(session)
        output.write_bytes(seed.content)
        host, _ = parse_address(address, "the BitTorrent address")
        ready(
            {
                "torrent": str(output),
                "magnet": lt.make_magnet_uri(handle),
                "peer": show(dialable((host, session.listen_port()))),
                "node": node.status()["address"],
                "files": len(files),
                "size": seed.size,
            }
        )
        await seed.watch()


async def fetch(
    settings: Settings,
    source: str,
    directory: Path,
    peers: Sequence[str],
    address: str,
    patience: float,
    overwrite: bool,
    dry_run: bool,
    progress: Callable[[int, int], None],
) -> dict[str, Any]:
    if not patience > 0:
        raise InvalidInput(f"--timeout takes a number of seconds, not {patience}")
    directory = user_path(directory, "--out")
    torrent = load_torrent(source)
    addresses = await resolve(peers, "--peer")
    if not all(port for _, port in addresses):
        raise InvalidInput("--peer needs a real port, not 0")
    async with (
        open_session(address) as session,
        _node(settings) as node,
        Guard(node, session, dry_run=dry_run) as guard,
    ):
        download = Download(session, guard, torrent, directory, addresses)
        fetched = await download.run(patience, overwrite, progress)
    fetched = download.confirm(fetched)
    records = sorted(guard.peers.items(), key=lambda pair: -pair[1].good_bytes)
    served = [
        {
            "address": address,
            "good_bytes": min(record.good_bytes, fetched.size),
            "corrupt_pieces": record.corrupt_pieces,
            "refused": record.refused,
        }
        for address, record in records
        if record.good_bytes
        or record.corrupt_pieces
        or record.refused
        or address in dict(addresses)
    ]
    return {**asdict(fetched), "peers": served}


@asynccontextmanager
async def _node(settings: Settings) -> AsyncIterator[Source]:
    async with running_or_own_node(settings, log) as own:
        yield own or RemoteNode(Client(settings["data_dir"]))


def _real(path: Path) -> Path:
    """`Path.resolve` has no clear error for a loop of links."""
    return Path(os.path.realpath(path))
