"""Keeps our copy of what our friends have published, for outages and for the next start."""

from collections.abc import Container, Sequence

from overlay.store.database import Database
from protocols.records.statement import Record, parse_record, tag_of


class BulletinCache:
    def __init__(self, database: Database) -> None:
        """Blocks while it reads all the pages."""
        self._database = database
        found: dict[bytes, list[Record]] = {}
        for key, raw in database.rows("SELECT key, record FROM followed"):
            found.setdefault(key, []).append(parse_record(raw))
        self.records: dict[bytes, Sequence[Record]] = dict(found)  # by key

    def keep(self, key: bytes, records: Sequence[Record]) -> None:
        """Replaces the pages under a key, and writes only the difference."""
        if records is self.records.get(key):
            return
        old = {record.raw for record in self.records.get(key, ())}
        new = {record.raw for record in records}
        if old != new:
            with self._database.transaction() as sql:
                gone = [(key, tag_of(raw)) for raw in old - new]
                sql.executemany("DELETE FROM followed WHERE key = ? AND tag = ?", gone)
                come = [(key, tag_of(raw), raw) for raw in new - old]
                sql.executemany("REPLACE INTO followed VALUES (?, ?, ?)", come)
        self.records[key] = records
        if not records:
            del self.records[key]

    def keep_only(self, raters: Container[str]) -> None:
        for key, records in list(self.records.items()):
            if records[0].rater not in raters:
                self.keep(key, ())
