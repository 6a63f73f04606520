"""Backs a whole node up into a ZIP file, and restores it. Nothing is ever overwritten.

A backup holds the key, the store, and the further files that its list names. It is made in
files that have no name, so one that is killed leaves no secret behind.
"""

import os
import shutil
import sqlite3
import stat
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path, PurePosixPath
from tempfile import TemporaryFile
from typing import BinaryIO, TypedDict
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import msgspec

from overlay.store.database import check_store, read_only
from overlay.store.datadir import (
    KEY_FILE,
    LOCK_FILE,
    RESTORED_FILE,
    SETTINGS_FILE,
    STORE_FILE,
    DirectoryLock,
    private_file,
    read_identity,
    sync_directory,
    sync_file,
)
from overlay.store.migrations import LACKING_IN_BACKUP_1, files_of_backup_1
from overlay.store.network import NETWORK_FILE, read_network
from overlay.store.snapshot import counts_in, snapshot_of
from protocols.errors import InvalidInput, StoreError

_FORMAT = 2
_LIST = "backup.json"
_FILES = (NETWORK_FILE, SETTINGS_FILE, "api-token", "blocklist-token")
_FOLDERS = ("subscriptions", "watch")
_SCRATCH = ".restoring"


class BackupContents(msgspec.Struct):
    format: int
    files: list[str]  # besides the key and the store, by their place in the data directory


class Saved(TypedDict):
    id: str
    ratings: int
    statements: int


class Restored(Saved):
    lacks: list[str]  # what an older release's backup does not hold
    kept: list[str]  # files that the directory had already, and that differ from the backup's


def back_up(directory: Path, file: Path, more: Mapping[str, Path] = {}) -> Saved:
    """Writes a backup. The node may be running, and its directory may be read-only.

    `more` are further files, by the place in the directory to which they are restored.
    """
    files = _files_in(directory) | dict(more)
    if os.path.lexists(file):
        raise InvalidInput(f"{file} already exists and was left as it is; give a new file name")
    with _explained(f"write {file}"), _unnamed_file(file.parent) as draft:
        saved = _write(draft, directory, files, file.parent)
        _name(draft, file)
    return saved


def back_up_to_stream(directory: Path, stream: BinaryIO, more: Mapping[str, Path] = {}) -> Saved:
    """Makes a backup in the system's temporary directory, and sends it once it is whole."""
    files = _files_in(directory) | dict(more)
    with _explained("write the backup"), TemporaryFile() as draft:
        saved = _write(draft, directory, files, None)
        shutil.copyfileobj(draft, stream)
        stream.flush()
        if stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
            sync_file(stream.fileno())
    return saved


def restore(file: Path, directory: Path) -> Restored:
    """Fills a directory that holds no node. Nothing appears there until all is checked."""
    with _explained(f"restore {file}"), file.open("rb") as source:
        return restore_from_stream(source, directory, str(file))


def restore_from_stream(source: BinaryIO, directory: Path, file: str) -> Restored:
    """Does as `restore`. `file` names the source in an error."""
    with _explained(f"restore {file}"), ExitStack() as stack:
        stack.callback(DirectoryLock(directory).release)
        for name in (STORE_FILE, KEY_FILE, f"{STORE_FILE}-wal"):
            if os.path.lexists(directory / name):
                raise _holds(directory, name)
        scratch = directory / _SCRATCH
        shutil.rmtree(scratch, ignore_errors=True)  # of a restore that was killed
        scratch.mkdir(mode=0o700)
        stack.callback(shutil.rmtree, scratch)
        if not source.seekable():  # a ZIP file is read from its end
            piped = source
            source = stack.enter_context(TemporaryFile(dir=scratch))
            shutil.copyfileobj(piped, source)
        try:
            contents = unpack(source, scratch)
        except (StoreError, OSError):
            raise
        except Exception as error:  # zipfile and each of its decompressors have errors of their own
            raise InvalidInput(f"{file} is damaged, or not a trustnode backup: {error}") from None
        try:
            saved = _checked(scratch)
            network = read_network(scratch)
        except StoreError as error:
            cause = str(error).replace(f"{scratch}/", "its ").partition(";")[0]
            raise InvalidInput(f"{file} cannot be restored: {cause}") from None
        if read_network(directory) not in (None, network):
            raise _holds(directory, NETWORK_FILE)
        (directory / RESTORED_FILE).touch(0o600)
        # The key comes last: a restore that is cut short leaves none, so no node starts on it.
        names = [*contents.files, STORE_FILE, KEY_FILE]
        kept = [name for name in names if not _put(scratch / name, directory / name)]
    return {**saved, "lacks": _lacking(contents), "kept": kept}


def pack(target: BinaryIO, key: Path, store: BinaryIO, files: Mapping[str, Path]) -> None:
    """Writes the archive. One of the `files` that has gone meanwhile is left out.

    The key comes last, so an archive that has lost its end does not pass for one with no list.
    """
    with ZipFile(target, "w", ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        for name, path in files.items():
            with suppress(FileNotFoundError):
                archive.write(path, name)
        archive.writestr(_LIST, msgspec.json.encode(BackupContents(_FORMAT, archive.namelist())))
        with archive.open(STORE_FILE, "w", force_zip64=True) as member:
            shutil.copyfileobj(store, member)
        archive.write(key, KEY_FILE)


def unpack(source: BinaryIO, folder: Path) -> BackupContents:
    """Reads the archive, which may have been repacked in a folder. All lands inside `folder`."""
    with ZipFile(source) as archive:
        keys = [name for name in archive.namelist() if PurePosixPath(name).name == KEY_FILE]
        if len(keys) != 1:
            raise BadZipFile(f"it has {len(keys) or 'no'} {KEY_FILE}")
        for member in archive.infolist():
            archive.open(member).close()  # which checks its name
        top = keys[0].removesuffix(KEY_FILE)
        names = [name.removeprefix(top) for name in archive.namelist() if name.startswith(top)]
        if f"{STORE_FILE}-wal" in names:
            raise BadZipFile("it is a plain copy of a data directory; unzip it instead")
        contents = BackupContents(1, files_of_backup_1(names))
        if _LIST in names:
            contents = msgspec.json.decode(archive.read(top + _LIST), type=BackupContents)
        if contents.format > _FORMAT:
            raise StoreError("the backup was made by a newer release; upgrade trustnode")
        for name in (STORE_FILE, KEY_FILE, *contents.files):
            if name not in names or name.startswith("/") or ".." in name.split("/"):
                raise BadZipFile(f"it has no {name}")
            if archive.getinfo(top + name).file_size > shutil.disk_usage(folder).free:
                raise StoreError(f"the disk that holds {folder.parent} has no room for {name}")
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with archive.open(top + name) as packed, private_file(folder / name) as file:
                shutil.copyfileobj(packed, file)
    return contents


def _files_in(directory: Path) -> dict[str, Path]:
    """Returns all the node's files but its key, its store, its locks and any drafts."""
    if not (directory / KEY_FILE).exists():
        raise InvalidInput(f"{directory} holds no node; name its directory with --data-dir")
    paths = [directory / name for name in _FILES]
    paths += [path for folder in _FOLDERS for path in sorted((directory / folder).rglob("*"))]
    return {
        path.relative_to(directory).as_posix(): path
        for path in paths
        if path.is_file() and path.name != LOCK_FILE and path.suffix != ".new"
    }


def _write(
    draft: BinaryIO, directory: Path, files: Mapping[str, Path], folder: Path | None
) -> Saved:
    """Fills the draft, and rewinds it."""
    identity = read_identity(directory / KEY_FILE)
    with snapshot_of(directory / STORE_FILE, folder) as (store, (ratings, statements)):
        pack(draft, directory / KEY_FILE, store, files)
    draft.seek(0)
    return Saved(id=identity.name, ratings=ratings, statements=statements)


def _unnamed_file(folder: Path) -> BinaryIO:
    """Opens a file with no name: where the system allows it, one that can get a name later."""
    with suppress(AttributeError, OSError):
        return open(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o600), "w+b")
    return TemporaryFile(dir=folder)


def _name(draft: BinaryIO, file: Path) -> None:
    """Gives the draft its name, or else copies it there and removes a copy that is cut short."""
    sync_file(draft.fileno())
    try:
        # With a `src_dir_fd`, which an absolute path leaves unused, Python follows /proc's link.
        os.link(f"/proc/self/fd/{draft.fileno()}", file, src_dir_fd=draft.fileno())
    except OSError:
        with private_file(file) as copy, ExitStack() as on_failure:
            on_failure.callback(file.unlink)
            shutil.copyfileobj(draft, copy)
            copy.flush()
            on_failure.pop_all()
    sync_directory(file.parent)


def _checked(directory: Path) -> Saved:
    identity = read_identity(directory / KEY_FILE)
    check_store(directory / STORE_FILE)
    with closing(read_only(directory / STORE_FILE)) as store:
        ratings, statements = counts_in(store)
    return Saved(id=identity.name, ratings=ratings, statements=statements)


def _lacking(contents: BackupContents) -> list[str]:
    if contents.format < _FORMAT:
        return LACKING_IN_BACKUP_1
    return [] if {NETWORK_FILE, SETTINGS_FILE} & set(contents.files) else ["network key"]


def _put(source: Path, target: Path) -> bool:
    """Moves a file into the locked directory. Returns False if a different one is there."""
    if os.path.lexists(target):
        return target.is_file() and target.read_bytes() == source.read_bytes()
    for folder in reversed(target.parents):
        if not folder.exists():
            folder.mkdir(mode=0o700)
    source.replace(target)
    sync_directory(target.parent)
    return True


def _holds(directory: Path, name: str) -> InvalidInput:
    return InvalidInput(
        f"{directory} already holds {name} and was left as it is; restore into a new data directory"
    )


@contextmanager
def _explained(action: str) -> Iterator[None]:
    try:
        yield
    except (OSError, sqlite3.Error) as error:
        raise StoreError(f"cannot {action}: {getattr(error, 'strerror', None) or error}") from None
