"""Runs libtorrent sessions on loopback, each on an address of its own, some with corrupt files."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import Any

import libtorrent as lt

from overlay.addresses import Address
from trustnode.bittorrent import Guard
from trustnode.bittorrent.client.sessions import POLL, is_checked, open_session
from trustnode.bittorrent.client.torrents import files_under, load_torrent, make_torrent
from trustnode.bittorrent.guard.blame import BLOCK
from trustnode.node.node import Node

# All of a session's uTP peers share one UDP socket, and libtorrent leaves its receive buffer at the
# system's default, 208 KiB on Linux. Loopback has no delay to slow a sender, so bursts overflow it.
# A sender that loses the end of a burst is silent until its timeout: a second, and more each time.
UDP_BUFFER = 4 * 2**20  # what Transmission asks for; Linux grants at most net.core.rmem_max


@dataclass(frozen=True)
class Content:
    name: str
    files: dict[str, bytes]
    torrent: bytes

    def is_intact_in(self, directory: Path) -> bool:
        paths = {directory / self.name / name: data for name, data in self.files.items()}
        return all(path.is_file() and path.read_bytes() == data for path, data in paths.items())


class Swarm:
    def __init__(self, directory: Path, stack: AsyncExitStack, seed: int) -> None:
        self._directory = directory
        self._stack = stack
        self._random = Random(seed)
        self._folders = count()
        self._hosts = count(2)

    def folder(self) -> Path:
        return self._directory / str(next(self._folders))

    def host(self) -> str:
        """Returns a new address. Peers are rated and blocked by address, so each needs its own."""
        number = next(self._hosts)
        return f"127.0.{number // 250}.{number % 250}"

    def content(self, size: int, kind: str = "v1", piece: int = 4 * BLOCK) -> Content:
        """Makes three files, none of which ends where a piece does."""
        sizes = {"one": size * 3 // 4 + 1, "sub/two": size // 4 - 101, "three": 100}
        return self.content_of(sizes, kind, piece)

    def content_of(self, sizes: dict[str, int], kind: str, piece: int) -> Content:
        files = {name: self._random.randbytes(length) for name, length in sizes.items()}
        path = self.folder() / "content"
        _write(path, files)
        return Content(path.name, files, make_torrent(path, files_under(path), kind, piece))

    async def session(self, host: str, **settings: Any) -> Any:
        return await self._stack.enter_async_context(open_session(f"{host}:0", **settings))

    async def seeder(self, *contents: Content, corrupt: float = 0.0, rate: int = 0) -> Address:
        """Starts a seeder with this share of its blocks altered. `rate` is in bytes a second."""
        host = self.host()
        session = await self.session(host)
        for content in contents:
            torrent = load_torrent(content.torrent)
            folder = self.folder()
            files = {name: self._altered(data, corrupt) for name, data in content.files.items()}
            _write(folder / content.name, files)
            assert torrent.ti
            torrent.save_path = str(folder)
            if corrupt:
                torrent.have_pieces = [True] * torrent.ti.num_pieces()
            handle = session.add_torrent(torrent)
            handle.set_upload_limit(rate)
            while not is_checked(handle):
                await asyncio.sleep(POLL)
        return host, session.listen_port()

    def _altered(self, data: bytes, share: float) -> bytes:
        altered = bytearray(data)
        for start in range(0, len(data), BLOCK):
            altered[start] ^= self._random.random() < share
        return bytes(altered)


class TransportNotingGuard(Guard[Node]):
    """This guard notes each connection's transport as it ends: some are too brief for a scan."""

    transports: frozenset[str] = frozenset()

    def observe(self, alerts: Iterable[lt.alert]) -> list[lt.alert]:
        alerts = list(alerts)
        for alert in alerts:
            if isinstance(alert, lt.peer_disconnected_alert):
                self.transports |= {"uTP" if alert.socket_type == lt.socket_type_t.utp else "TCP"}
        return super().observe(alerts)


def only_over(transport: str) -> dict[str, Any]:
    """Returns the settings of a session that calls and answers only over "uTP", or only "TCP"."""
    utp = transport == "uTP"
    return {
        "enable_outgoing_utp": utp,
        "enable_incoming_utp": utp,
        "enable_outgoing_tcp": not utp,
        "enable_incoming_tcp": not utp,
        "recv_socket_buffer_size": UDP_BUFFER if utp else 0,  # any other size ends TCP's own tuning
    }


@asynccontextmanager
async def local_swarm(seed: int = 0) -> AsyncIterator[Swarm]:
    with TemporaryDirectory(prefix="trustnode-", ignore_cleanup_errors=True) as directory:
        async with AsyncExitStack() as stack:
            yield Swarm(Path(directory), stack, seed)


def _write(directory: Path, files: dict[str, bytes]) -> None:
    for name, data in files.items():
        (directory / name).parent.mkdir(parents=True, exist_ok=True)
        (directory / name).write_bytes(data)
