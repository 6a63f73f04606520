"""The block list that the user has given Transmission. We keep a copy, to put ours beside it."""

import asyncio
import logging
import time
from contextlib import ExitStack
from io import BytesIO
from typing import IO

from protocols.errors import TrustnodeError
from protocols.limits import DAY
from trustnode.blocking import BLOCKLIST_TOKEN_FILE
from trustnode.subscribing.fetching import download
from trustnode.subscribing.reading import EmptyList, open_list, read_list
from trustnode.subscribing.schedule import asked_to_wait_until
from trustnode.subscribing.sources import digest, is_url, locate
from trustnode.subscribing.unpacking import Unpacker
from trustnode.watch.client import Unreachable
from trustnode.watch.record import Record

RETRY = 600.0  # seconds after a download that failed
_UNSET = ("", "http://www.example.com/blocklist")  # Transmission's default

log = logging.getLogger("trustnode.watch")


def is_unset(url: str) -> bool:
    return url.strip() in _UNSET


class UsersList:
    def __init__(self, record: Record) -> None:
        self._record = record
        self._next_fetch: dict[str, float] = {}  # by URL
        self._cause = ""  # of the latest download's failure

    async def read(self, url: str, anew: bool, at_stake: bool) -> bytes:
        """Its lines. If rules of the user's are `at_stake`, we must not go on without a copy."""
        copy = f"{digest(url)}.list"
        cause = "it has no URL" if is_unset(url) else await self._refresh(url, copy, anew)
        if (content := await asyncio.to_thread(self._record.read, copy)) is not None:
            return content
        if at_stake:
            raise Unreachable(
                "no ban is put in or lifted, since that would replace the block list in "
                f"Transmission, and we cannot fetch it: {cause}. Give it a working URL. Or, in "
                "its blocklists folder, rename blocklist and blocklist.bin to mine and mine.bin "
                "(delete them if you had no list of your own), and restart it"
            )
        await self._record.write(copy, b"")  # what is in force from now on is ours
        return b""

    def without_ours(self, url: str, content: bytes) -> bytes:
        """If the list is this node's own, the bans in our copy would outlive their blocks."""
        try:
            token = (self._record.data_dir / BLOCKLIST_TOKEN_FILE).read_text().strip()
        except (OSError, ValueError):
            return content
        return b"" if token and token in url else content

    async def _refresh(self, url: str, copy: str, anew: bool) -> str:
        """Returns why the latest download failed."""
        path = self._record.folder / copy
        is_old = not path.exists() or abs(time.time() - path.stat().st_mtime) > DAY
        if anew or (is_old and time.monotonic() >= self._next_fetch.get(url, 0.0)):
            try:
                await self._fetch(locate(url), copy)
                self._next_fetch = {url: time.monotonic() + DAY}  # the copy may not be on disk
            except (TrustnodeError, OSError) as error:
                self._cause = str(error)
                rest = max(RETRY, asked_to_wait_until(error, time.time()) - time.time())
                self._next_fetch = {url: time.monotonic() + rest}
                log.warning("your own block list in Transmission cannot be fetched: %s", error)
        return self._cause

    async def _fetch(self, location: str, copy: str) -> None:
        """It works in memory, since the disk may be full."""
        with BytesIO() if is_url(location) else open_list(location) as file:
            if is_url(location):
                await download(location, {}, file)
            content = await asyncio.to_thread(_lines_of, file)
        await self._record.write(copy, content)
        for other in self._record.folder.glob("*.list"):
            if other.name != copy:
                other.unlink()


def _lines_of(file: IO[bytes]) -> bytes:
    try:
        read_list(file, BytesIO, lambda: None)  # which refuses an error page
    except EmptyList:
        return b""
    content = bytearray()
    with ExitStack() as files:
        for text in Unpacker(BytesIO, files, lambda: None).texts(file):
            text.seek(0)
            content += text.read()
            content += b"" if content.endswith(b"\n") else b"\n"
    return bytes(content)
