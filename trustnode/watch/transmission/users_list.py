"""The block list that the user has given Transmission. We keep a copy, to put ours beside it."""

import asyncio
import logging
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from protocols.errors import TrustnodeError
from protocols.limits import DAY
from trustnode.draining import saved
from trustnode.subscribing.fetching import download
from trustnode.subscribing.reading import open_list, read_list
from trustnode.subscribing.sources import digest, is_url, locate
from trustnode.subscribing.unpacking import Unpacker
from trustnode.watch.client import Unreachable

RETRY = 600.0  # seconds after a download that failed
_UNSET = ("", "http://www.example.com/blocklist")  # Transmission's default
_OUR_LABEL = b"trustnode "  # on the lines of a node's own list, whose bans would outlive it here

log = logging.getLogger("trustnode.watch")


class UsersList:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._failed = "", 0.0, ""  # the URL, when, and why

    async def read(self, url: str, anew: bool, in_force: bool) -> bytes:
        """Its lines. If it may be `in_force` in Transmission, we must not go on without them."""
        if url.strip() in _UNSET:
            return b""
        copy = self._folder / f"{digest(url)}.list"
        failed_url, failed_at, cause = self._failed
        is_old = not copy.exists() or abs(time.time() - copy.stat().st_mtime) > DAY
        if anew or (is_old and (url != failed_url or time.monotonic() - failed_at > RETRY)):
            try:
                await self._fetch(locate(url), copy)
            except (TrustnodeError, OSError) as error:
                cause = str(error)
                self._failed = url, time.monotonic(), cause
                log.warning("your own block list in Transmission cannot be fetched: %s", cause)
        if not copy.exists():
            if in_force:
                raise Unreachable(
                    f"no ban is put in, since that would replace your own block list in "
                    f"Transmission, and we cannot fetch it: {cause}. Mend its URL, or empty it "
                    "and keep the list as a file in Transmission's blocklists folder"
                )
            saved.write(copy, b"")  # what is in force from now on is ours
        return await asyncio.to_thread(copy.read_bytes)

    async def _fetch(self, location: str, copy: Path) -> None:
        with self._scratch() if is_url(location) else open_list(location) as file:
            if is_url(location):
                await download(location, {}, file)
            content = await asyncio.to_thread(self._text_of, file)
        await asyncio.to_thread(saved.write, copy, content)
        for other in set(self._folder.glob("*.list")) - {copy}:
            other.unlink()

    def _scratch(self) -> IO[bytes]:
        return TemporaryFile(dir=self._folder)

    def _text_of(self, file: IO[bytes]) -> bytes:
        read_list(file, self._scratch, lambda: None)  # which refuses an error page
        content = bytearray()
        with ExitStack() as files:
            for text in Unpacker(self._scratch, files, lambda: None).texts(file):
                text.seek(0)
                for line in text:
                    content += b"" if _OUR_LABEL in line else line
                content += b"" if content.endswith(b"\n") else b"\n"
        return bytes(content)
