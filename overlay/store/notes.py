"""Small local state, as JSON values by kind and name."""

import json
from collections.abc import Mapping
from typing import Any, Literal

from overlay.store.database import Database, damaged
from protocols.errors import InvalidInput

Kind = Literal[
    "store",
    "quota",
    "pin",
    "card",
    "name",
    "stay",
    "encounter",
    "met",
    "list",
    "pardon",
    "heard",
    "praised",
    "honest",
    "revoked",
    "surveyed",
    "activity",
]


class Notes:
    def __init__(self, database: Database) -> None:
        self._database = database

    def read(self, kind: Kind, apart: bool = False) -> dict[str, Any]:
        """Another thread reads them `apart`."""
        read = self._database.rows_apart if apart else self._database.rows
        rows = read("SELECT name, value FROM notes WHERE kind = ?", kind)
        try:
            return {name: json.loads(value) for name, value in rows}
        except (ValueError, RecursionError):
            detail = f"a note of the kind {kind!r} is unreadable"
            raise damaged(self._database.path, detail) from None

    def write(self, kind: Kind, name: str, value: object) -> None:
        """None removes the note."""
        self.write_all(kind, {name: value})

    def write_all(self, kind: Kind, values: Mapping[str, object]) -> None:
        """As `write`, in one transaction."""
        with self._database.transaction() as sql:
            for name, value in values.items():
                if value is None:
                    sql.execute("DELETE FROM notes WHERE kind = ? AND name = ?", (kind, name))
                else:
                    row = kind, name, json.dumps(value)
                    sql.execute("REPLACE INTO notes VALUES (?, ?, ?)", row)

    def claim(self, network: str) -> None:
        """A store that has taken part in one network must not carry its ratings into another."""
        held = self.read("store").get("network")
        if held == network:
            return
        used = "SELECT 1 FROM keys UNION ALL SELECT 1 FROM own WHERE signed_at IS NOT NULL LIMIT 1"
        if held is not None and self._database.rows(used):
            raise InvalidInput(
                f"{self._database.path.parent} holds ratings of the network {held!r}, not "
                f"{network!r}; give each network a data directory of its own"
            )
        self.write("store", "contacts", None)
        self.write("store", "roll", None)
        self.write("store", "network", network)
