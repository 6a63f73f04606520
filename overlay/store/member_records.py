"""Keeps the records of membership. Each community has its own, so a mistyped key loses none."""

from collections.abc import Collection

from attrs import define

from overlay.store.database import Database, damaged
from overlay.store.notes import Notes, NoteTable
from protocols.membership.records import AnyRecord, parse_member_record
from protocols.reasons import Refused


@define
class MemberRecords:
    _database: Database
    _notes: Notes

    def load(self, owner: bytes) -> list[AnyRecord]:
        texts = self._table(owner).read().values()
        try:
            return [parse_member_record(bytes.fromhex(text)) for text in texts]
        except (ValueError, Refused):
            raise damaged(self._database.path, "a record of membership is unreadable") from None

    def save(self, owner: bytes, new: Collection[AnyRecord], gone: Collection[bytes]) -> None:
        """Adds records, and removes those with the tags that are `gone`."""
        changes: dict[str, str | None] = {tag.hex(): None for tag in gone}
        self._table(owner).update(changes | {one.tag.hex(): one.raw.hex() for one in new})

    def sync(self) -> None:
        self._database.sync()

    def _table(self, owner: bytes) -> NoteTable[str]:
        return self._notes.table(f"members {owner[:8].hex()}", str)
