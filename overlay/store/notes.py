"""Keeps small local state, as typed JSON values by kind and name."""

import json
from collections.abc import Mapping
from typing import Generic, TypeVar

import msgspec
from attrs import define

from overlay.store.database import Database, damaged

V = TypeVar("V")


@define
class NoteTable(Generic[V]):
    """A NoteTable holds the values of one kind, by name. Any thread may read it."""

    _database: Database
    _kind: str
    _type: type[V]

    def read(self) -> dict[str, V]:
        rows = self._database.rows_apart("SELECT name, value FROM notes WHERE kind = ?", self._kind)
        return {name: self._decode(text) for name, text in rows}

    def get(self, name: str) -> V | None:
        query = "SELECT value FROM notes WHERE kind = ? AND name = ?"
        rows = self._database.rows_apart(query, self._kind, name)
        return self._decode(rows[0][0]) if rows else None

    def put(self, name: str, value: V | None) -> None:
        """Writes a note, or with None removes it."""
        self.update({name: value})

    def update(self, values: Mapping[str, V | None]) -> None:
        """Does as `put` for each, in one transaction."""
        with self._database.transaction() as sql:
            for name, value in values.items():
                if value is None:
                    sql.execute("DELETE FROM notes WHERE kind = ? AND name = ?", (self._kind, name))
                else:
                    text = json.dumps(msgspec.to_builtins(value))
                    sql.execute("REPLACE INTO notes VALUES (?, ?, ?)", (self._kind, name, text))

    def _decode(self, text: str) -> V:
        """Parses with `json`, since msgspec refuses the lone surrogates that users' text has."""
        try:
            return msgspec.convert(json.loads(text), self._type, str_keys=True)
        except (ValueError, RecursionError):
            detail = f"a note of the kind {self._kind!r} is unreadable"
            raise damaged(self._database.path, detail) from None


@define
class Note(Generic[V]):
    """A Note is one value of a table, which has a default while it is not written."""

    _table: NoteTable[V]
    _name: str
    _default: V

    def get(self) -> V:
        value = self._table.get(self._name)
        return self._default if value is None else value

    def put(self, value: V | None) -> None:
        self._table.put(self._name, value)


@define
class Notes:
    """Notes gives each user a table, or one note, of the value type that it declares."""

    _database: Database

    def table(self, kind: str, value_type: type[V]) -> "NoteTable[V]":
        return NoteTable(self._database, kind, value_type)

    def single(self, name: str, value_type: type[V], default: V, kind: str = "store") -> "Note[V]":
        return Note(self.table(kind, value_type), name, default)
