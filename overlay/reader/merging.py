"""Bringing what we hold of one key up to the union of what its managers hold."""

from collections.abc import Callable
from functools import partial

from attrs import define

from overlay.dht.lookup import Found
from overlay.reader.entry import AHEAD, Entry
from overlay.reader.transfer import Transfers
from overlay.tasks import each
from overlay.transport.contact import Contact
from overlay.transport.rpc import Rpc
from protocols.limits import MAX_RATERS, K
from protocols.records.keys import NO_STATEMENTS, Summary, digest_of
from protocols.records.statement import Record
from protocols.wire.messages import Op, pages

_MAX_REPAIRS = 64  # statements for one manager in one read; replication does the rest


@define(slots=False)
class Merge:
    """Each distinct set is fetched once, and the best attested first."""

    _entry: Entry
    _found: Found
    _take: Callable[[Record], None]
    _rotated: Callable[[list[Contact]], list[Contact]]
    _transfers: Transfers
    _rpc: Rpc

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
                self._transfers.take_share(share, self._entry.by_tag, self._take, AHEAD)
        await each(sets[:1], self._fetch, 1)
        await each(sets[1:], self._fetch, K)
        # A stand-in for a silent manager needs no copy, and a released one takes no pages.
        wanted = self._entry.changed and not (self._found.silent or self._entry.key.holds_pages)
        if wanted and len(sets) > 1:
            self._repair()

    async def _fetch(self, summary: Summary) -> None:
        entry = self._entry
        holders = self._holders[summary]
        if summary.digest in entry.covered or self._is_ours(summary):
            self.covered.add(summary.digest)
            self.unread -= len(holders)
            return
        fetch = partial(self._transfers.fetch, have=entry.by_tag, take=self._take, ahead=AHEAD)
        moved = 0
        for holder in self._rotated(holders):
            tags, whole, skipped = await fetch(holder, entry.key.id, summary)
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
                    for holder in holders:
                        fields = self._entry.key.kind == "rater", page
                        self._rpc.request(holder, Op.STORE, fields, lambda reply: None)
