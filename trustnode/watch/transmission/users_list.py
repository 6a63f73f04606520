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
from trustnode.blocking import BLOCKLIST_TOKEN_FILE
from trustnode.draining import saved
from trustnode.subscribing.fetching import download
from trustnode.subscribing.reading import open_list, read_list
from trustnode.subscribing.sources import digest, is_url, locate
from trustnode.subscribing.unpacking import Unpacker
from trustnode.watch.client import Unreachable

RETRY = 600.0  # seconds after a download that failed
_UNSET = ("", "http://www.example.com/blocklist")  # Transmission's default

log = logging.getLogger("trustnode.watch")


def is_unset(url: str) -> bool:
    return url.strip() in _UNSET


class UsersList:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._failed = "", 0.0, ""  # the URL, when, and why

    async def read(self, url: str, anew: bool, at_stake: bool) -> bytes:
        """Its lines. If rules of the user's are `at_stake`, we must not go on without a copy."""
        copy = self._folder / f"{digest(url)}.list"
        cause = "it has no URL" if is_unset(url) else await self._refresh(url, copy, anew)
        if not copy.exists():
            if at_stake:
                raise Unreachable(
                    "no ban is put in or lifted, since that would replace your own block list in "
                    f"Transmission, and we cannot fetch it: {cause}. Give it a working URL. Or, in "
                    "its blocklists folder, rename blocklist and blocklist.bin to mine and "
                    "mine.bin, and restart it"
                )
            saved.write(copy, b"")  # what is in force from now on is ours
        return await asyncio.to_thread(copy.read_bytes)

    def without_ours(self, url: str, content: bytes) -> bytes:
        """If the list is this node's own, the bans in our copy would outlive their blocks."""
        try:
            token = (self._folder.parents[1] / BLOCKLIST_TOKEN_FILE).read_text().strip()
        except (OSError, ValueError):
            return content
        return b"" if token and token in url else content

    async def _refresh(self, url: str, copy: Path, anew: bool) -> str:
        """Returns why the latest download failed."""
        failed_url, failed_at, cause = self._failed
        is_old = not copy.exists() or abs(time.time() - copy.stat().st_mtime) > DAY
        if anew or (is_old and (url != failed_url or time.monotonic() - failed_at > RETRY)):
            try:
                await self._fetch(locate(url), copy)
            except (TrustnodeError, OSError) as error:
                cause = str(error)
                self._failed = url, time.monotonic(), cause
                log.warning("your own block list in Transmission cannot be fetched: %s", cause)
        return cause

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
                content += text.read()
                content += b"" if content.endswith(b"\n") else b"\n"
        return bytes(content)
