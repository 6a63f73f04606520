"""Finds the saved state of a client. A client can move, and another can take over its URL.

Neither kind of client has an ID, so we go by three signs: the URL, the client's *traits* (its peer
port and folder), and whether it holds the bans that the state says it does. Taking another
client's state could lift a ban of the user's, so in doubt a client gets a new one.
"""

from collections.abc import AsyncIterator, Callable, Iterator, Set
from contextlib import AbstractAsyncContextManager, ExitStack, asynccontextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct

from overlay.store.datadir import LOCK_FILE, DirectoryLock, is_locked
from protocols.errors import InvalidInput, StoreError
from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch.options import WatchOptions

MANY = 16  # bans in common, which no coincidence explains
_CLIENT = "client.json"


class ClientSigns(NamedTuple):
    traits: tuple[str, ...]  # settings that seldom change
    bans: Set[str]  # what the client holds
    expected: Callable[[ClientState], Set[str]]  # what it would hold, if that state were its own


StateOpener = Callable[[ClientSigns], AbstractAsyncContextManager[ClientState]]


class _LastSeen(Struct):
    place: str  # the name of the client's URL
    traits: tuple[str, ...] = ()


@asynccontextmanager
async def open_state(
    data_dir: Path, options: WatchOptions, signs: ClientSigns, to_lift: bool
) -> AsyncIterator[ClientState]:
    """Locks and yields the state that fits the client best, or a new one.

    For all that a new watcher can tell, a state that is in use under another URL is a second
    client's. But `to_lift` we must not pass it over, and then say that there are no bans.
    """
    first = options.folder(data_dir)
    names = (first.with_suffix(f".{number}") if number > 1 else first for number in count(1))
    unused = next(folder for folder in names if not folder.exists())
    _, folder = max(_candidates(first, options, signs, to_lift), default=((), unused))
    with ExitStack() as lock:
        try:
            if not options.dry_run:
                lock.callback(DirectoryLock(folder).release)
        except StoreError:  # a full disk may have no room for the lock
            if is_locked(folder / LOCK_FILE):
                raise _watched_already(options, folder) from None
        state = ClientState(folder, options.dry_run)
        await state.save(_CLIENT, _LastSeen(first.name, signs.traits))
        yield state


def is_watched(data_dir: Path, options: WatchOptions) -> bool:
    """Says whether a watcher, in any process, is at work on this URL."""
    first = options.folder(data_dir)
    return any(
        _last_seen(ClientState(folder)).place == first.name and is_locked(folder / LOCK_FILE)
        for folder in first.parent.glob(f"{options.kind}-*")
    )


def _last_seen(state: ClientState) -> _LastSeen:
    at_first = _LastSeen(state.folder.name.partition(".")[0])  # it is named for its first URL
    with suppress(StoreError):
        return state.load(_CLIENT, _LastSeen, at_first)
    return at_first


def _candidates(
    first: Path, options: WatchOptions, signs: ClientSigns, in_use_too: bool
) -> Iterator[tuple[tuple[int, ...], Path]]:
    """Yields each folder that may be this client's, after its rank. A better fit ranks higher."""
    for folder in first.parent.glob(f"{options.kind}-*"):
        state = ClientState(folder)
        seen = _last_seen(state)
        same_url = seen.place == first.name
        if is_in_use := is_locked(folder / LOCK_FILE):
            if same_url and not options.dry_run:
                raise _watched_already(options, folder)
            if not (same_url or in_use_too):
                continue
        try:
            expected = signs.expected(state)
        except StoreError:
            if same_url:
                raise
            continue
        common = len(expected & signs.bans)
        if is_in_use and not (same_url or common):  # a twin's, as in a second container
            continue
        has_the_bans = 2 * common >= len(expected)
        differing = sum(was != now for was, now in zip(seen.traits, signs.traits, strict=False))
        says_anything = bool(seen.traits or expected)
        if same_url:
            fits = not differing or (has_the_bans and differing < len(signs.traits))
        else:
            fits = not differing and has_the_bans and says_anything
        if fits or (has_the_bans and common >= MANY):
            yield (-differing, has_the_bans, says_anything, same_url, common), folder


def _watched_already(options: WatchOptions, folder: Path) -> InvalidInput:
    return InvalidInput(f"{options.url} is being watched already, with {folder.parents[1]}")
