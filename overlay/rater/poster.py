"""Keeping our bulletin as our words and our card would have it.

Each pass reads the bulletin, and signs only the pages that differ. Nothing of it is kept on disk,
so a restored store, or a second machine with our key, first takes in what the pages have and it
lacks. A pass that has changed anything ends by announcing that.
"""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from functools import partial

from attrs import define

from overlay.dht.company import Company
from overlay.dht.news import News
from overlay.dht.service import Dht
from overlay.host import Host
from overlay.rater.backoff import FIRST_PAUSE, longer
from overlay.rater.own import OwnRatings
from overlay.rater.recovery import Recovery
from overlay.reader.reader import Reader
from overlay.store.card import Card
from overlay.tasks import Tasks
from protocols.identity import Identity
from protocols.limits import DAY, MAX_ACCUSATIONS, STATEMENT_LIFETIME
from protocols.records.keys import Key, KeyKind, key_of, make_key
from protocols.records.layout import lay_out, lay_out_vouches
from protocols.records.page import REVOCATION, Page, sign_page
from protocols.records.words import Words

_FIRST_LOOK = 2.0  # seconds after the start, so that joining is not held up
_DELAY = 0.05
_SPACING = 1.0  # a burst of ratings shares one pass
_LATER = 0.001  # than the page that it replaces, whatever our clock says
_BACK_FIRST: tuple[KeyKind, ...] = ("back", "front")  # so that a word that moves is never missing

log = logging.getLogger("trustnode")


@define(slots=False)
class Poster:
    _identity: Identity
    _network: str
    _own: OwnRatings
    _card: Card
    _recovery: Recovery
    _reader: Reader
    _dht: Dht
    _news: News
    _company: Company
    _host: Host
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._changes = 0  # of our words and our card
        self._posted: int | None = None  # how many of those the last pass covered
        self._doubted = 0  # a pass that covers this change stores every page, changed or not
        self._keys = [make_key(self._network, kind, self._identity.name) for kind in _BACK_FIRST]
        self._taken_in: dict[int, bytes] = {}  # by number, the pages that have no news for us
        self._unannounced = True  # the last run may have ended before it could
        self._is_overfull = False
        self._passing = asyncio.Lock()
        self._pause = FIRST_PAUSE
        self._wake = self._tasks.repeat(self._step, _FIRST_LOOK)

    @property
    def is_due(self) -> bool:
        if self._posted is None:  # the last run may have left something undone
            words = self._own.words
            card = self._card
            return bool(self._changes or words.accusations or words.withdrawn or card.pending)
        return self._posted < self._changes

    def on_change(self) -> None:
        self._changes += 1
        self._wake.set()

    def doubt_managers(self) -> None:
        """They may have lost pages that our reader remembers."""
        self.on_change()
        self._doubted = self._changes

    def on_write(self, key: Key) -> None:
        """A friend may have brought a network's only server its own later pages."""
        if key in self._keys and self._company.is_sole_manager:
            self._wake.set()

    def start_afresh(self) -> None:
        if self.is_due or self._pause > FIRST_PAUSE:
            self._pause = FIRST_PAUSE
            self._wake.set()

    async def flush(self) -> bool:
        """True if the managers now have the bulletin as it should be."""
        async with self._passing:
            if not (self._own.is_loaded and self._company.has_managers) or self._company.clock.off:
                return False
            changes = self._changes
            posted = await (self._post_revocation() if self._card.revoked else self._post_pages())
            if posted:
                self._posted = changes
            return posted

    async def _step(self) -> float:
        await asyncio.sleep(_DELAY)
        if await self.flush():
            self._pause = FIRST_PAUSE
            await asyncio.sleep(_SPACING - _DELAY)
            return DAY
        self._pause = longer(self._pause)
        return self._pause

    async def _post_revocation(self) -> bool:
        page = sign_page(self._identity, self._network, REVOCATION, self._host.time())
        return await self._store([page]) and await self._news.announce()

    async def _post_pages(self) -> bool:
        whole = (self._posted or 0) < self._doubted
        readings = await self._reader.read(self._keys)
        held = {page.number: page for reading in readings for page in reading.pages}
        if REVOCATION in held:
            self._card.revoke()
            return False
        if not (all(reading.complete for reading in readings) and await self._take_in(held)):
            return False
        words = self._own.words.copy()
        self._warn_if_overfull(len(words.accusations))
        pages = await self._host.offload(partial(self._sign_changes, words, held))
        self._taken_in.update((page.number, page.raw) for page in pages)
        signed = held | {page.number: page for page in pages}
        self._unannounced |= whole or bool(pages)
        if not await self._store(list(signed.values()) if whole else pages):
            return False
        self._card.acknowledge(signed.values())
        if self._unannounced:
            self._unannounced = bool(signed) and not await self._news.announce()
        return not self._unannounced

    def _warn_if_overfull(self, accusations: int) -> None:
        if accusations > MAX_ACCUSATIONS and not self._is_overfull:
            log.warning("friends hear only the latest %d of your accusations", MAX_ACCUSATIONS)
        self._is_overfull = accusations > MAX_ACCUSATIONS

    async def _take_in(self, held: Mapping[int, Page]) -> bool:
        self._card.adopt(held.values())
        for page in held.values():
            if self._taken_in.get(page.number) != page.raw:
                if not await self._recovery.take_in(page.words):
                    return False
                self._taken_in[page.number] = page.raw
        return True

    def _sign_changes(self, words: Words, held: Mapping[int, Page]) -> list[Page]:
        now = self._host.time()
        sign = partial(sign_page, self._identity, self._network)
        sections = lay_out(words, held.values(), now)
        vouching = lay_out_vouches(self._card.vouches, held.values())
        pages = []
        for number in (*vouching, *sections):
            section, vouches = sections.get(number, {}), vouching.get(number, ())
            old = held.get(number)
            signed_at = old.signed_at if old else 0.0
            ageing = signed_at < now - STATEMENT_LIFETIME / 3 and (section or vouches)
            if ageing or (old and (old.words, old.vouches) != (section, vouches)):
                at = max(now, signed_at + _LATER, *(word.at for word in section.values()))
                pages.append(sign(number, at, section, vouches))
        return pages

    async def _store(self, pages: Sequence[Page]) -> bool:
        stored = True
        for key in self._keys:
            if ours := [page for page in pages if key_of(self._network, key.kind, page) == key]:
                stored &= await self._dht.store(key, ours)
        return stored
