"""Others' bulletins. Friends' are kept on disk: they stand in an outage, and are fetched once."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from operator import is_
from typing import NamedTuple

from attrs import define
from cachetools import TTLCache

from overlay.host import Host
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from overlay.store.followed import Followed
from overlay.store.holdings import Holdings
from overlay.store.notes import Notes
from protocols.errors import StoreError
from protocols.limits import HORIZON, MAX_INDEXED
from protocols.records.index import by_address
from protocols.records.keys import Key, KeyKind, make_key
from protocols.records.page import REVOCATION, Page, bulletin_in, bulletin_of
from protocols.records.ratings import Topic
from protocols.records.shelf import Shelf
from protocols.records.statement import Record, Statement
from protocols.records.words import Bulletin, word_of

_REVOCATIONS_AGE = 30.0  # after which a question of trust looks at the pinned raters' keys again
_MANAGED_AGE = 5.0


class Published(NamedTuple):
    """What was read of one rater."""

    parts: list[Sequence[Record]]  # by key
    complete: bool


@define(slots=False)
class Following:
    """Build it on a thread."""

    _network: str
    _reader: Reader
    _followed: Followed
    _holdings: Holdings
    _notes: Notes
    _host: Host

    def __attrs_post_init__(self) -> None:
        self.revoked = frozenset(self._notes.read("revoked", apart=True))
        self._looked: tuple[frozenset[str], float] = frozenset(), 0.0
        self._managed = TTLCache[Key, Sequence[Record]](64, _MANAGED_AGE, self._host.time)
        parts: dict[str, list[Sequence[Record]]] = {}
        for records in self._followed.records.values():
            parts.setdefault(records[0].rater, []).append(records)
        self._friends = {r: (held, self._decode(r, held)) for r, held in parts.items()}

    async def read(
        self, raters: Sequence[str], contexts: Sequence[str], whole: bool, friends: bool
    ) -> list[Published]:
        """A released node has no bulletin, and its index of these contexts stands in."""
        halves: list[KeyKind] = ["front", "back"] if whole else ["front"]
        keys = {r: [make_key(self._network, half, r) for half in halves] for r in raters}
        readings = await self._read(chain(*keys.values()))
        indexes = {
            rater: [make_key(self._network, "rater", rater, context) for context in contexts]
            for rater in raters
            if not readings[keys[rater][0]].records
        }
        readings |= await self._read(chain(*indexes.values()))
        for key, reading in readings.items() if friends else ():
            if reading.records:
                with suppress(StoreError):  # a full disk must not stop a ruling
                    self._followed.keep(key.id, reading.records)
        published = []
        for rater in raters:
            theirs = [readings[key] for key in (*keys[rater], *indexes.get(rater, ()))]
            parts = [reading.records for reading in theirs]
            for key in indexes.get(rater, ()) if whole else ():
                if len(readings[key].records) >= MAX_INDEXED:
                    parts.insert(0, await self._beyond_index(key))
            published.append(Published(parts, all(reading.complete for reading in theirs)))
        return published

    def bulletin(self, rater: str, published: Published, friend: bool) -> Bulletin:
        """A friend's is the same object until it changes."""
        parts = published.parts
        old, bulletin = self._friends.get(rater, ([], Bulletin()))
        if len(old) == len(parts) and all(map(is_, old, parts)):
            return bulletin
        bulletin = self._decode(rater, parts)
        if friend:
            self._friends = self._friends | {rater: (parts, bulletin)}
        return bulletin

    def accused(self, topic: Topic) -> bool:
        return any(topic in bulletin.accusations for _, bulletin in self._friends.values())

    def keep_only(self, friends: Iterable[str]) -> None:
        self._friends = {r: self._friends[r] for r in self._friends.keys() & friends}
        with suppress(StoreError):
            self._followed.keep_only(self._friends.keys())

    async def look_for_revocations(self, pinned: frozenset[str]) -> None:
        before, at = self._looked
        if pinned != before or abs(self._host.time() - at) > _REVOCATIONS_AGE:
            self._looked = pinned, self._host.time()
            await self._read(make_key(self._network, "front", r) for r in sorted(pinned))

    async def _read(self, keys: Iterable[Key]) -> dict[Key, Reading]:
        keys = list(keys)
        readings = dict(zip(keys, await self._reader.read(keys), strict=True))
        for key, reading in readings.items():
            if key.name not in self.revoked and REVOCATION in [p.number for p in reading.pages]:
                self.revoked |= {key.name}
                with suppress(StoreError):
                    self._notes.write("revoked", key.name, True)
        return readings

    async def _beyond_index(self, key: Key) -> Sequence[Record]:
        """What it said of the addresses that we happen to manage."""
        records = self._managed.get(key)
        if records is None:
            since = self._host.time() - HORIZON
            reading = partial(self._holdings.accusations_by, key.name, key.context, since)
            records = self._managed[key] = await self._host.offload(reading)
        return records

    def _decode(self, rater: str, parts: Sequence[Sequence[Record]]) -> Bulletin:
        records = list(chain(*parts))
        if rater in self.revoked:
            return Bulletin(revoked=True)
        if pages := [record for record in records if isinstance(record, Page)]:
            return bulletin_in(pages)
        statements = [record for record in records if isinstance(record, Statement)]
        words = {}
        for context in {statement.context for statement in statements}:
            index = Shelf({s.subject: s.history for s in statements if s.context == context})
            for subject, history in by_address(index).shelf.whole.items():
                words[context, subject] = word_of(history)
        return bulletin_of(words)
