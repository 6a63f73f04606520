"""Finding a client's record. A URL is only a hint: a client can move, and another take its place.

Neither client has an ID, so we go by three signs: the URL, the client's traits (its peer port and
folder), and whether it holds the bans that the record says it does. Taking another client's record
could lift a ban of the user's, so in doubt a client gets a new one.
"""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from msgspec import Struct

from overlay.store.datadir import LOCK_FILE, DirectoryLock, is_locked
from protocols.errors import InvalidInput, StoreError
from trustnode.watch.client import Instance
from trustnode.watch.options import Options, Target
from trustnode.watch.record import Record

MANY = 16  # bans in common, which no coincidence explains
_CLIENT = "client.json"


class _Seen(Struct):
    """Where the client last was."""

    place: str  # the name of its URL
    traits: tuple[str, ...] = ()


def record_of(
    data_dir: Path, options: Options, stack: ExitStack, instance: Instance, *, to_lift: bool
) -> Record:
    """Returns the record that fits the client best, or a new one. It is locked until `stack` ends.

    A record that is in use under another URL is a second client's, for all that a new watcher can
    tell. But `to_lift` we must not pass it over, and then say that there are no bans.
    """
    target = options.target
    fitting = list(_fitting(data_dir, options, instance, to_lift))
    folder = max(fitting)[1] if fitting else _unused(data_dir, target)
    if not options.dry_run:
        with suppress(StoreError):  # a full disk may have no room for the lock
            stack.callback(DirectoryLock(folder).release)
            return Record(folder, instance.traits)
        if is_locked(folder / LOCK_FILE):
            raise _watched_already(data_dir, target)
    return Record(folder, instance.traits)


async def note_place(record: Record, target: Target) -> None:
    await record.save(_CLIENT, _Seen(target.name, record.traits))


def _fitting(
    data_dir: Path, options: Options, instance: Instance, in_use_too: bool
) -> Iterator[tuple[tuple[int, ...], Path]]:
    """Yields each folder that may be this client's, after its rank. A better fit ranks higher."""
    target = options.target
    for folder in target.folder(data_dir).parent.glob(f"{target.kind}-*"):
        record = Record(folder)
        seen = _seen_in(record)
        same_url = seen.place == target.name
        if is_locked(folder / LOCK_FILE):
            if same_url and not options.dry_run:
                raise _watched_already(data_dir, target)
            if not (same_url or in_use_too):
                continue
        try:
            recorded = instance.recorded(record)
        except StoreError:
            if same_url:
                raise
            continue
        common = len(recorded & instance.bans)
        has_the_bans = 2 * common >= len(recorded)
        differing = sum(was != now for was, now in zip(seen.traits, instance.traits, strict=False))
        says_anything = bool(seen.traits or recorded)
        if same_url:
            fits = not differing or (has_the_bans and differing < len(instance.traits))
        else:
            fits = not differing and has_the_bans and says_anything
        if fits or (has_the_bans and common >= MANY):
            yield (-differing, has_the_bans, says_anything, same_url, common), folder


def _seen_in(record: Record) -> _Seen:
    """A record begins in the folder that is named for its client's URL."""
    first = _Seen(record.folder.name.partition(".")[0])
    with suppress(StoreError):
        return record.load(_CLIENT, _Seen, first)
    return first


def _unused(data_dir: Path, target: Target) -> Path:
    folder = target.folder(data_dir)
    others = (folder.with_suffix(f".{number}") for number in count(2))
    return next(one for one in others if not one.exists()) if folder.exists() else folder


def _watched_already(data_dir: Path, target: Target) -> InvalidInput:
    return InvalidInput(f"{target.url} is being watched already, with {data_dir}")
