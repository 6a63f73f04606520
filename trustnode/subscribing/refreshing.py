"""Getting a new copy of one list."""

import asyncio
import os
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from threading import Event
from typing import IO, TypeVar

from attrs import Factory, define

from protocols.errors import InvalidInput, StoreError, TrustnodeError
from trustnode.subscribing.folder import Copy, Folder
from trustnode.subscribing.layout import PLAIN
from trustnode.subscribing.reading import EmptyList, Reading, open_list, read_list
from trustnode.subscribing.sources import is_url

T = TypeVar("T")

_SETTLED = 30.0  # seconds without a write, after which a file is taken to be whole


@define
class Refresher:
    _folder: Folder
    _clock: Callable[[], float]
    _reading: asyncio.Lock = Factory(asyncio.Lock)  # one list at a time, to bound the memory

    async def newer(self, location: str, held: Copy, asked: bool) -> Copy | None:
        """None if it is unchanged. A file that the user has `asked` for is read in any case."""
        known = held.conditions if held.form else {}
        try:
            if is_url(location):
                from trustnode.subscribing.fetching import download  # aiohttp is slow to import

                with self._folder.scratch() as file:
                    conditions = await download(location, known, file)
                    return None if conditions is None else await self._read(file, conditions, held)
            with await asyncio.to_thread(open_list, location) as file:
                stamp = _stamp(file)
                if stamp == known and not asked:
                    return None
                copy = await self._read(file, stamp, held)
                if _stamp(file) != stamp:
                    raise InvalidInput("it changed while it was being read")
                just_written = abs(self._clock() - os.fstat(file.fileno()).st_mtime) < _SETTLED
                if just_written and copy.entries < held.entries / 2 and not asked:
                    return None  # its writer may not have finished
                return copy
        except TrustnodeError:
            raise
        except OSError as error:
            raise StoreError(f"it cannot be read or kept: {error.strerror}") from None
        except Exception as error:  # it must count as a failure, and its text may quote the URL
            raise TrustnodeError(f"reading it failed with {type(error).__name__}") from error

    async def _read(self, file: IO[bytes], conditions: dict[str, str], held: Copy) -> Copy:
        unwanted = Event()

        def check() -> None:
            if unwanted.is_set():
                raise TrustnodeError("the reading was stopped")

        read = partial(read_list, file, self._folder.scratch, check)
        try:
            async with self._reading:
                new = await on_thread(read, unwanted)
        except EmptyList:
            return Copy(fetched_at=self._clock(), conditions=conditions, form=PLAIN)
        _compare(new, held)
        now = self._clock()
        return Copy(new.ranges, new.entries, new.skipped, now, conditions, new.form, new.first_skip)


async def on_thread(work: Callable[[], T], unwanted: Event | None = None) -> T:
    """If cancelled, it sets `unwanted` and waits: no work may outlast the data directory's lock."""
    running = asyncio.get_running_loop().run_in_executor(None, work)
    try:
        return await asyncio.shield(running)
    except asyncio.CancelledError:
        if unwanted:
            unwanted.set()
        with suppress(Exception):
            await running
        raise


def _stamp(file: IO[bytes]) -> dict[str, str]:
    status = os.fstat(file.fileno())
    return {"file": f"{status.st_ino} {status.st_size} {status.st_mtime_ns}"}


def _compare(new: Reading, held: Copy) -> None:
    """A list may shrink. One that shrinks and has turned unreadable is taken for damaged."""
    swaps_only_entry = new.entries == held.entries == 1 and new.ranges != held.ranges
    if new.entries < held.entries or swaps_only_entry:
        if new.ends_badly and new.skipped > held.skipped:
            raise InvalidInput("it is cut short, in the middle of a line")
        collapsed = new.entries == 1 or new.entries < held.entries / 10
        if new.skipped > held.skipped and (collapsed or new.skipped > new.entries):
            raise InvalidInput("most of its lines are no longer addresses or ranges")
        if collapsed and new.form != (held.form or PLAIN):
            raise InvalidInput("it looks like an error page: it is short, and in another form")
