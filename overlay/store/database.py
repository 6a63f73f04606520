"""The SQLite file: its schema, opening it without harm, and getting commits onto the disk.

A commit survives the death of the process at once, and a power cut after `sync`.
"""

import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

from overlay.store.datadir import sync_directory, sync_file
from overlay.store.reserve import refill_reserve, using_reserve
from protocols.errors import StoreError

VERSION = 3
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
    at REAL NOT NULL, rate REAL, place REAL NOT NULL, recorded REAL NOT NULL
);
CREATE INDEX ratings_by_subject ON ratings (context, subject, at);
CREATE INDEX ratings_by_time ON ratings (context, at);
CREATE TABLE own (
    context TEXT, subject TEXT, history BLOB NOT NULL, last REAL NOT NULL,
    origin BLOB NOT NULL DEFAULT x'', since INTEGER NOT NULL DEFAULT 0,
    acknowledged BLOB, signed_at REAL, due INTEGER NOT NULL, PRIMARY KEY (context, subject)
) WITHOUT ROWID;
CREATE INDEX own_due ON own (due) WHERE due > 0;
CREATE TABLE imported (fingerprint BLOB PRIMARY KEY) WITHOUT ROWID;
CREATE TABLE notes (
    kind TEXT, name TEXT, value TEXT NOT NULL, PRIMARY KEY (kind, name)
) WITHOUT ROWID;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
"""
_TO_FORMAT_2 = """
ALTER TABLE ratings ADD COLUMN cause TEXT;
ALTER TABLE ratings ADD COLUMN lasting INTEGER NOT NULL DEFAULT 0;
ALTER TABLE ratings ADD COLUMN retracted INTEGER NOT NULL DEFAULT 0;
ALTER TABLE own ADD COLUMN cause TEXT;
ALTER TABLE own ADD COLUMN lasting INTEGER NOT NULL DEFAULT 0;
CREATE TABLE followed (key BLOB, tag BLOB, record BLOB NOT NULL, PRIMARY KEY (key, tag));
PRAGMA user_version = 2;
"""
_TO_FORMAT_3 = """
ALTER TABLE own ADD COLUMN keep INTEGER NOT NULL DEFAULT 2;
CREATE INDEX own_recent ON own (last) WHERE keep = 1;
CREATE INDEX own_renewed ON own (signed_at) WHERE keep > 0;
PRAGMA user_version = 3;
"""
_STEPS = (_SCHEMA, _TO_FORMAT_2, _TO_FORMAT_3)  # each leads to the next format


class Database:
    def __init__(self, path: Path) -> None:
        """Blocks while it checks the whole file."""
        self.path = path
        self._second: sqlite3.Connection | None = None
        self._measured = -1, 0  # the size in use, after so many changes
        self._failure: str | None = None  # of a write, until there is room again
        with self.guarded(), using_reserve(path.parent):
            if not check_store(path):
                _create(path)
            self.sql = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            try:
                self.sql.execute("PRAGMA fullfsync = ON")  # as `sync_file` does, on macOS
                self.sql.execute("PRAGMA checkpoint_fullfsync = ON")
                self.sql.execute("PRAGMA journal_mode = WAL")
                self.sql.execute("PRAGMA synchronous = NORMAL")
                self.sql.execute("PRAGMA journal_size_limit = 16777216")
                _upgrade(self.sql)
                self.sql.execute("SELECT count(*) FROM notes").fetchone()  # creates the log
                self._page_size: int = self.sql.execute("PRAGMA page_size").fetchone()[0]
                self._log = os.open(f"{path}-wal", os.O_RDWR)
                sync_directory(path.parent)
            except BaseException:
                self.sql.close()
                raise

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            self.sql.execute("BEGIN IMMEDIATE")
            try:
                yield self.sql
                self.sql.execute("COMMIT")
            finally:
                if self.sql.in_transaction:
                    self._measured = -1, 0
                    self.sql.execute("ROLLBACK")
        except sqlite3.Error as error:
            explained = _explained(self.path, error)
            self._failure = str(explained)
            raise explained from None

    def trouble(self) -> str | None:
        """Why nothing can be saved just now, if that is so."""
        with self.guarded():
            if shutil.disk_usage(self.path.parent).free < _ROOM:
                return _is_full(self.path)
        if self._failure:  # a quota does not show in the free space, so try it
            with suppress(StoreError):
                with self.transaction() as sql:
                    sql.execute(f"REPLACE INTO notes VALUES ('room', '', randomblob({_ROOM}))")
                with self.transaction() as sql:
                    sql.execute("DELETE FROM notes WHERE kind = 'room'")
                self._failure = None
        return self._failure

    @contextmanager
    def guarded(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError) as error:
            raise _explained(self.path, error) from None

    def rows(self, query: str, *values: object) -> list[Any]:
        try:
            return self.sql.execute(query, values).fetchall()
        except sqlite3.Error as error:
            raise _explained(self.path, error) from None

    def rows_apart(self, query: str, *values: object) -> list[Any]:
        """On a connection of its own, for another thread."""
        with self.guarded(), closing(read_only(self.path)) as sql:
            return sql.execute(query, values).fetchall()

    def rows_for_models(self, query: str, *values: object) -> list[Any]:
        """On a second connection that stays open. Models take turns, so one thread uses it."""
        with self.guarded():
            self._second = self._second or read_only(self.path)
            return self._second.execute(query, values).fetchall()

    def sync(self) -> None:
        """What `synchronous = FULL` would do at each commit, for another thread to wait on."""
        with self.guarded():
            sync_file(self._log, data_only=True)

    def size(self) -> int:
        """Bytes in use."""
        changes, size = self._measured
        if changes != self.sql.total_changes:
            pages = self.rows("PRAGMA page_count")[0][0] - self.rows("PRAGMA freelist_count")[0][0]
            size = pages * self._page_size
            self._measured = self.sql.total_changes, size
        return size

    def close(self) -> None:
        if self._second:
            self._second.close()
        os.close(self._log)
        self.sql.close()
        refill_reserve(self.path.parent)  # with the space that SQLite's own files had


def _create(path: Path) -> None:
    """A store gets its name only when it is whole, so an empty one is always damage."""
    draft = path.with_name(f"{path.name}.new")
    for left in path.parent.glob(f"{draft.name}*"):
        left.unlink()
    draft.touch(mode=0o600)
    with closing(sqlite3.connect(draft, isolation_level=None)) as sql:
        _upgrade(sql)
        sql.execute("PRAGMA journal_mode = WAL")
    draft.replace(path)


def _upgrade(sql: sqlite3.Connection) -> None:
    """In one transaction, so that a failure leaves a store that the older release still opens."""
    if steps := _STEPS[sql.execute("PRAGMA user_version").fetchone()[0] :]:
        sql.executescript(f"BEGIN; {''.join(steps)} COMMIT;")


def read_only(path: Path, options: str = "") -> sqlite3.Connection:
    uri = f"{path.resolve().as_uri()}?mode=ro&{options}"
    return sqlite3.connect(uri, uri=True, check_same_thread=False)


def check_store(path: Path, connect: Callable[[Path], sqlite3.Connection] = read_only) -> bool:
    """Whether a store is there. Raises for one that must not be written to, and writes nothing."""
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
