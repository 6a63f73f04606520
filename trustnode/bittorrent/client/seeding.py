"""Seeds files where they lie, and notices if they change."""

import asyncio
import os
from contextlib import suppress
from pathlib import Path

import libtorrent as lt

from protocols.errors import InvalidInput, StoreError
from trustnode.bittorrent import log
from trustnode.bittorrent.client.contents import items_of
from trustnode.bittorrent.client.sessions import POLL, is_checked
from trustnode.bittorrent.client.torrents import load_torrent, make_torrent

WATCH = 2.0  # seconds between two checks of whether the files have changed
MAX_NAMED = 10  # files that downloaders get under other names; the rest are counted


class Seed:
    """A Seed serves the files that `files_under(path)` gave. Making one reads them all."""

    def __init__(self, path: Path, files: list[Path], kind: str) -> None:
        self._files = files
        self._stamps = _stamps(files)
        self.size = sum(size for _, size, _ in self._stamps.values())
        self.content = make_torrent(path, files, kind)
        try:
            self._torrent = load_torrent(self.content)
        except InvalidInput as error:
            cause = str(error).rpartition(": ")[2]
            raise InvalidInput(f"libtorrent cannot load a torrent of {path}: {cause}") from None
        self._torrent.save_path = os.fsencode(path.parent)  # type: ignore[assignment]
        self._torrent.flags |= lt.torrent_flags.seed_mode | lt.torrent_flags.upload_mode
        self._undo_renaming(path)

    async def start(self, session: lt.session) -> str:
        """Returns the magnet link, once libtorrent offers every piece."""
        self._handle = session.add_torrent(self._torrent)
        while not is_checked(self._handle):
            await asyncio.sleep(POLL)
        await self._check()
        return lt.make_magnet_uri(self._handle)

    async def watch(self) -> None:
        """Raises StoreError when the files can no longer be served."""
        while True:
            await asyncio.sleep(WATCH + len(self._files) / 2000)
            await self._check()

    async def _check(self) -> None:
        now = await asyncio.to_thread(_stamps, self._files)
        for file in self._files:
            if now.get(file) != self._stamps.get(file):
                raise StoreError(
                    f"{file} has changed, and peers would get corrupt data; share it anew"
                )
        if not (is_checked(self._handle) and self._handle.status(0).is_seeding):
            raise StoreError("libtorrent does not find the files as they were; share them anew")

    def _undo_renaming(self, path: Path) -> None:
        """Points libtorrent at the real names, some of which it rewrites as it loads a torrent."""
        assert self._torrent.ti
        items = items_of(self._torrent.ti)
        names = [file.relative_to(path.parent) for file in self._files]
        if len(names) != len(items):
            raise InvalidInput(f"libtorrent leaves some files out of a torrent of {path}")
        pairs = zip(items, names, strict=True)
        renamed = [(item, name) for item, name in pairs if item.path != name]
        self._torrent.renamed_files = {item.index: str(name) for item, name in renamed}
        for item, name in renamed[:MAX_NAMED]:
            log.info("libtorrent's downloaders will save %s as %s", name, item.path)
        if len(renamed) > MAX_NAMED:
            log.info("they will rename %d more files", len(renamed) - MAX_NAMED)


def _stamps(files: list[Path]) -> dict[Path, tuple[int, int, int]]:
    stamps = {}
    for file in files:
        with suppress(OSError):
            facts = file.stat()
            stamps[file] = facts.st_ino, facts.st_size, facts.st_mtime_ns
    return stamps
