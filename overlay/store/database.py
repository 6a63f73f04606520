"""Defines the SQLite file's schema, opens it without harm, and gets commits onto the disk.

A commit survives the death of the process at once, and a power cut after `sync`.
"""

import os
import shutil
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from overlay.store.datadir import reserve_space, sync_directory, sync_file, using_reserved_space
from protocols.errors import StoreError

VERSION = 4
APPLICATION_ID = 0x54525354  # "TRST"

_ROOM = 64 << 10  # bytes; a disk with less is full

_SCHEMA = f"""
CREATE TABLE keys (
    key BLOB PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, context TEXT NOT NULL,
    statements INTEGER NOT NULL
) WITHOUT ROWID;
CREATE TABLE held (
    key BLOB, slot TEXT, tag BLOB NOT NULL, signed_at REAL NOT NULL, last REAL NOT NULL,
    statement BLOB NOT NULL, PRIMARY KEY (key, slot)
) WITHOUT ROWID;
CREATE TABLE ratings (
    id INTEGER PRIMARY KEY, context TEXT NOT NULL, subject TEXT NOT NULL, score REAL NOT NULL,
    at REAL NOT NULL, rate REAL, place REAL NOT NULL, recorded REAL NOT NULL, cause TEXT,
    lasting INTEGER NOT NULL DEFAULT 0, retracted INTEGER NOT NULL DEFAULT 0,
    second_date REAL, other_date REAL
);
CREATE INDEX ratings_by_subject ON ratings (context, subject, at);
CREATE INDEX ratings_by_time ON ratings (context, at);
CREATE INDEX ratings_in_doubt ON ratings (second_date) WHERE second_date IS NOT NULL;
CREATE TABLE own (
    context TEXT, subject TEXT, history BLOB NOT NULL, last REAL NOT NULL,
    origin BLOB NOT NULL DEFAULT x'', since INTEGER NOT NULL DEFAULT 0,
    acknowledged BLOB, signed_at REAL, due INTEGER NOT NULL, cause TEXT,
    lasting INTEGER NOT NULL DEFAULT 0, keep INTEGER NOT NULL DEFAULT 2,
    PRIMARY KEY (context, subject)
) WITHOUT ROWID;
CREATE INDEX own_due ON own (due) WHERE due > 0;
CREATE INDEX own_recent ON own (last) WHERE keep = 1;
CREATE INDEX own_renewed ON own (signed_at) WHERE keep > 0;
CREATE TABLE followed (key BLOB, tag BLOB, record BLOB NOT NULL, PRIMARY KEY (key, tag));
CREATE TABLE imported (fingerprint BLOB PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE notes (
    kind TEXT, name TEXT, value TEXT NOT NULL, PRIMARY KEY (kind, name)
) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
"""


class Database:
    def __init__(self, path: Path) -> None:
        """Blocks while it checks the whole file."""
        self.path = path
        self.after_commit: list[Callable[[], None]] = []  # for the open transaction
        self._reader: sqlite3.Connection | None = None
        self._reading = threading.Lock()
        self._measured = -1, 0  # the size in use, after so many changes
        self._failure: str | None = None  # of a write, until there is room again
        with self._guarded(), using_reserved_space(path.parent):
            if not check_store(path):
                _create(path)
            self.sql = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            try:
                self.sql.execute("PRAGMA fullfsync = ON")  # as `sync_file` does, on macOS
                self.sql.execute("PRAGMA checkpoint_fullfsync = ON")
                self.sql.execute("PRAGMA journal_mode = WAL")
                self.sql.execute("PRAGMA synchronous = NORMAL")
                self.sql.execute("PRAGMA journal_size_limit = 16777216")
                self.sql.execute("SELECT count(*) FROM notes").fetchone()  # creates the log
                self._page_size: int = self.sql.execute("PRAGMA page_size").fetchone()[0]
                self._log = os.open(f"{path}-wal", os.O_RDWR)
                sync_directory(path.parent)
            except BaseException:
                self.sql.close()
                raise

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """Commits all of the block, or none. Inside another transaction it is part of that."""
        if self.sql.in_transaction:
            yield self.sql
            return
        try:
            self.sql.execute("BEGIN IMMEDIATE")
            try:
                yield self.sql
                self.sql.execute("COMMIT")
            finally:
                actions, self.after_commit = self.after_commit, []
                if self.sql.in_transaction:
                    self._measured = -1, 0
                    self.sql.execute("ROLLBACK")
        except sqlite3.Error as error:
            explained = _explained(self.path, error)
            self._failure = str(explained)
            raise explained from None
        for action in actions:
            action()

    def write(self, query: str, *values: object) -> int:
        """Returns how many rows it has changed."""
        if self.sql.in_transaction:
            return self.sql.execute(query, values).rowcount
        with self.transaction():
            return self.write(query, *values)

    def write_each(self, query: str, rows: Iterable[Sequence[object]]) -> None:
        with self.transaction() as sql:
            sql.executemany(query, rows)

    def trouble(self) -> str | None:
        """Returns why nothing can be saved just now, if that is so."""
        with self._guarded():
            if shutil.disk_usage(self.path.parent).free < _ROOM:
                return _is_full(self.path)
        if self._failure:  # a quota does not show in the free space, so try it
            with suppress(StoreError):
                self.write(f"REPLACE INTO notes VALUES ('room', '', randomblob({_ROOM}))")
                self.write("DELETE FROM notes WHERE kind = 'room'")
                self._failure = None
        return self._failure

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise _explained(self.path, error) from None

    def rows(self, query: str, *values: object) -> list[Any]:
        try:
            return self.sql.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise _explained(self.path, error) from None

    def row(self, query: str, *values: object) -> Any:
        """Returns the only row, or None."""
        return next(iter(self.rows(query, *values)), None)

    def last_rating(self) -> int:
        return int(self.row("SELECT coalesce(max(id), 0) FROM ratings")[0])

    def rows_apart(self, query: str, *values: object) -> list[Any]:
        """Reads what is committed, on a connection of its own, so any thread may call it."""
        with self._guarded():
            if not self._reading.acquire(blocking=False):  # nobody waits for another's long query
                with closing(read_only(self.path)) as reader:
                    return reader.execute(query, values).fetchall()
            try:
                self._reader = self._reader or read_only(self.path)
                return self._reader.execute(query, values).fetchall()
            finally:
                self._reading.release()

    def sync(self) -> None:
        """Does what `synchronous = FULL` would at each commit, but on the caller's thread."""
        with self._guarded():
            sync_file(self._log, data_only=True)

    def size(self) -> int:
        """Returns the bytes in use."""
        changes, size = self._measured
        if changes != self.sql.total_changes:
            pages = self.row("PRAGMA page_count")[0] - self.row("PRAGMA freelist_count")[0]
            size = pages * self._page_size
            self._measured = self.sql.total_changes, size
        return size

    def close(self) -> None:
        with self._reading:
            if self._reader:
                self._reader.close()
        os.close(self._log)
        self.sql.close()
        reserve_space(self.path.parent)  # with the space that SQLite's own files had


def _create(path: Path) -> None:
    """A store gets its name only when it is whole, so an empty one is always damage."""
    draft = path.with_name(f"{path.name}.new")
    for left in path.parent.glob(f"{draft.name}*"):
        left.unlink()
    draft.touch(mode=0o600)
    with closing(sqlite3.connect(draft, isolation_level=None)) as sql:
        sql.executescript(f"BEGIN; {_SCHEMA} COMMIT; PRAGMA journal_mode = WAL")
    draft.replace(path)


def read_only(path: Path, options: str = "") -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode=ro&{options}"
    return sqlite3.connect(uri, uri=True, check_same_thread=False)


def check_store(path: Path, connect: Callable[[Path], sqlite3.Connection] = read_only) -> bool:
    """Returns whether a store is there, and raises for one that must not be written to."""
    log = Path(f"{path}-wal")
    if not path.exists():
        if log.exists() and log.stat().st_size:
            raise damaged(path, "it is missing, but its log is not")
        return False
    if not path.stat().st_size:
        raise damaged(path, "it is empty")
    try:
        with closing(connect(path)) as sql:
            application, version = (
                sql.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("application_id", "user_version")
            )
            if application == APPLICATION_ID and version > VERSION:
                raise StoreError(
                    f"{path} was written by a newer release (format {version}; this one reads up "
                    f"to {VERSION}) and was left as it is; upgrade trustnode"
                )
            if application != APPLICATION_ID or version < 1:
                raise damaged(path, "it is not a trustnode store")
            verdict = sql.execute("PRAGMA quick_check(1)").fetchone()[0]
    except sqlite3.Error as error:
        raise _explained(path, error) from None
    except UnicodeDecodeError:
        raise damaged(path, "its schema is unreadable") from None
    if verdict != "ok":
        raise damaged(path, verdict.splitlines()[-1])
    return True


def _explained(path: Path, error: Exception) -> StoreError:
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
        return damaged(path, str(error))
    if name in ("SQLITE_FULL", "SQLITE_IOERR_SHMSIZE"):
        return StoreError(_is_full(path))
    return StoreError(f"cannot use {path}: {error}")


def _is_full(path: Path) -> str:
    return f"the disk that holds {path} is full, so nothing new is saved; free some space"


def damaged(path: Path, detail: str) -> StoreError:
    return StoreError(
        f"{path} is damaged ({detail}) and was left as it is; restore a backup into a new data "
        f"directory, or move {path.name}* away to start with the same identity and an empty store"
    )
