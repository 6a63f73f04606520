"""What the adapter needs of a node."""

from collections.abc import Sequence
from typing import Protocol

from trustnode.blocking.lists import Entry
from trustnode.blocking.ruling import Ruling
from trustnode.node.status import Status


class Source(Protocol):
    @property
    def lists(self) -> list[Entry]: ...
    def status(self) -> Status: ...
    async def report(
        self, subject: str, score: float, *, context: str, cause: str | None, private: bool
    ) -> object: ...
    async def blocked(self, subject: str, *, context: str | None) -> Ruling: ...
    async def blocklist(self, *, context: str | None) -> Sequence[Ruling]: ...
