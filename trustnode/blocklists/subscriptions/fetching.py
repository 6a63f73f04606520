"""Gets a list's bytes from a file or a server, unless they are unchanged."""

import asyncio
import os
import stat
from collections.abc import Mapping
from typing import NamedTuple

from protocols.errors import InvalidInput
from trustnode.blocklists.subscriptions.limits import check_size
from trustnode.blocklists.subscriptions.reading import read_list
from trustnode.blocklists.subscriptions.sources import is_url, locate
from trustnode.blocklists.subscriptions.unpacking import texts_in


class FetchedList(NamedTuple):
    content: bytes
    conditions: dict[str, str]  # by which to tell next time that it is unchanged
    written_at: float = 0.0  # of a file


async def fetch(location: str, conditions: Mapping[str, str]) -> FetchedList | None:
    """Returns the list, or None if the `conditions` of the last fetch show that it is unchanged."""
    if not is_url(location):
        return await asyncio.to_thread(_read_file, location, conditions)
    from trustnode.blocklists.subscriptions.download import download  # aiohttp is slow to import

    answer = await download(location, conditions)
    return FetchedList(*answer) if answer else None


async def fetch_list(given: str) -> bytes:
    """Returns the unpacked lines of the list at a URL or path. It refuses an error page."""
    fetched = await fetch(locate(given), {})
    return await asyncio.to_thread(_unpacked, fetched.content if fetched else b"")


def _unpacked(content: bytes) -> bytes:
    files = texts_in(content)
    texts = [file().read() for file in files] if read_list(files).entries else []
    return b"".join(text if text.endswith(b"\n") else text + b"\n" for text in texts)


def _read_file(path: str, conditions: Mapping[str, str]) -> FetchedList | None:
    """Reads only a regular file, since a pipe or a device could keep us waiting for ever."""
    try:
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):
            kind = "a directory" if stat.S_ISDIR(status.st_mode) else "a pipe or a device"
            raise InvalidInput(f"it is {kind}, not a file")
        if _stamp(status) == conditions:
            return None
        check_size(status.st_size)
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
            content = file.read(status.st_size)
            if _stamp(os.fstat(file.fileno())) != _stamp(status):
                raise InvalidInput("it changed while it was being read")
    except FileNotFoundError:
        raise InvalidInput("there is no such file") from None
    except OSError as error:
        raise InvalidInput(f"it cannot be read: {error.strerror}") from None
    return FetchedList(content, _stamp(status), status.st_mtime)


def _stamp(status: os.stat_result) -> dict[str, str]:
    return {"file": f"{status.st_ino} {status.st_size} {status.st_mtime_ns}"}
