"""Brings what we hold of one key up to the union of what its managers hold."""

from attrs import define

from overlay.dht.lookup import Found
from overlay.reader.entry import CacheEntry
from overlay.reader.transfer import Transfer
from overlay.tasks import each
from overlay.transport.contact import Contact
from overlay.transport.rpc import Rpc
from protocols.limits import MAX_RATERS, K
from protocols.records.keys import NO_STATEMENTS, Summary, digest_of
from protocols.wire.messages import StoreRequest, pages

_MAX_REPAIRS = 64  # statements for one manager in one read; replication does the rest


def rotated(managers: list[Contact], turn: int) -> list[Contact]:
    """Begins the list at another manager each turn, so none is everybody's first choice."""
    first = turn % len(managers)
    return managers[first:] + managers[:first]


@define(slots=False)
class Merge:
    """A Merge fetches each distinct set once, and first the one that most managers hold."""

    _entry: CacheEntry
    _found: Found
    _transfer: Transfer
    _rpc: Rpc
    _turn: int

    def __attrs_post_init__(self) -> None:
        self.covered = {NO_STATEMENTS}  # the digests of the sets of which we now have all
        self.unread = len(self._found.managers)  # those whose set we do not have
        self._holders: dict[Summary, list[Contact]] = {}
        self._listed: dict[Summary, list[bytes]] = {}
        for manager, summary in zip(self._found.managers, self._found.summaries, strict=True):
            self._holders.setdefault(summary, []).append(manager)

    async def run(self) -> None:
        sets = sorted(self._holders, key=lambda summary: -len(self._holders[summary]))
        if sets and sets[0].statements < MAX_RATERS // 2:  # else a share could take a rater's place
            for share in self._found.shares:
                self._transfer.take_share(share)
        await each(sets[:1], self._fetch, 1)
        await each(sets[1:], self._fetch, K)
        # A stand-in for a silent manager needs no copy.
        if self._entry.changed and len(sets) > 1 and not self._found.silent:
            self._repair()

    async def _fetch(self, summary: Summary) -> None:
        entry = self._entry
        holders = self._holders[summary]
        if summary.digest in entry.covered or self._is_ours(summary):
            self.covered.add(summary.digest)
            self.unread -= len(holders)
            return
        moved = 0
        for holder in rotated(holders, self._turn):
            tags, whole, skipped = await self._transfer.fetch(holder, summary)
            if whole:
                self._listed[summary] = tags
                if not skipped:  # else it has news for us as soon as our clock says so
                    self.covered.add(summary.digest)
                self.unread -= len(holders)
                return
            if len(tags) >= summary.statements > 0 and entry.by_tag.keys() >= set(tags):
                moved += 1  # it took a write while we read it
        self.unread -= moved

    def _is_ours(self, summary: Summary) -> bool:
        tags = self._entry.by_tag
        return summary.statements == len(tags) and summary.digest == digest_of(sorted(tags))

    def _repair(self) -> None:
        held = self._entry.by_tag
        for summary, holders in self._holders.items():
            if summary in self._listed or summary.digest == NO_STATEMENTS:
                lacking = sorted(held.keys() - self._listed.get(summary, ()))[:_MAX_REPAIRS]
                for page in pages(held[tag].raw for tag in lacking):
                    request = StoreRequest(self._entry.key.kind == "rater", page)
                    for holder in holders:
                        self._rpc.request(holder, request, lambda reply: None)
