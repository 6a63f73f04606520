"""Keeps our published bulletin in step with our opinions and declarations.

Each pass reads the bulletin, and signs only the pages that differ. Nothing of it is kept on disk,
so a restored store, or a second machine with our key, first takes in what the pages have and it
lacks. A pass that has changed anything ends by announcing that.

Laying out all opinions takes long. So for an hour, new accusations are added to the last layout, as
long as the pages are as we left them.
"""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from functools import partial
from math import inf

from attrs import define

from overlay.dht.news import News
from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.rater.recovery import Recovery
from overlay.rater.retrier import Retrier
from overlay.reader.reader import Reader
from overlay.store.store import Store
from protocols.limits import DAY, HOUR, MAX_ACCUSATIONS, STATEMENT_LIFETIME
from protocols.records.keys import Key, KeyKind, key_of, make_key
from protocols.records.layout import KeptLayout, Layout, lay_out, lay_out_vouches
from protocols.records.page import REVOCATION, Page, sign_page
from protocols.records.ratings import Topic

_FIRST_LOOK = 2.0  # seconds after the start, so that joining is not held up
_LATER = 0.001  # than the page that it replaces, whatever our clock says
_FEW = 8  # new accusations, up to which each is added by itself
_BACK_FIRST: tuple[KeyKind, ...] = ("back", "front")  # so that no opinion is missed as it moves

log = logging.getLogger("trustnode")


@define(slots=False, kw_only=True)
class BulletinPublisher:
    _env: Environment
    _store: Store
    _recovery: Recovery
    _reader: Reader
    _dht: Dht
    _news: News

    def __attrs_post_init__(self) -> None:
        self._opinions, self._declarations = self._store.opinions, self._store.declarations
        self._changes = 0  # of our opinions and declarations
        self._published: int | None = None  # how many of those the last pass covered
        self._doubted = 0  # a pass that covers this change stores every page, changed or not
        self._keys = [
            make_key(self._env.network, kind, self._env.identity.name) for kind in _BACK_FIRST
        ]
        self._taken_in: dict[int, bytes] = {}  # by number, the pages that have no news for us
        self._layout: KeptLayout | None = None
        self._laid_out_at = -inf
        self._signed: Mapping[int, Page] = {}  # the pages of that layout
        self._topics: set[Topic] = set()  # on which our opinion has changed since
        self._opinions.watchers.append(self._note_topics)
        self._unannounced = True  # the last run may have ended before it could
        self._is_overfull = False
        self._passing = asyncio.Lock()
        self._retrier = Retrier(self.flush, self._env.tasks, delay=0.05, spacing=0.95)
        self._env.tasks.repeat(self._look, _FIRST_LOOK)

    @property
    def is_due(self) -> bool:
        if self._published is None:  # the last run may have left something undone
            accused = self._opinions.accusations or self._opinions.withdrawn
            return bool(self._changes or accused or self._declarations.pending)
        return self._published < self._changes

    def on_change(self) -> None:
        self._changes += 1
        self._retrier.add()

    def doubt_managers(self) -> None:
        """Stores every page again, since the managers may have lost some."""
        self.on_change()
        self._doubted = self._changes

    def on_write(self, key: Key) -> None:
        """Starts a pass if we are the only server, and a friend has sent us pages of our own."""
        if key in self._keys and self._dht.known_peers.is_sole_manager:
            self._retrier.add()

    def retry_now(self) -> None:
        self._retrier.retry_now()
        if self.is_due:
            self._retrier.add()

    async def flush(self) -> bool:
        """Returns whether the managers now have the bulletin as it should be."""
        async with self._passing:
            if not self._dht.known_peers.has_managers or self._dht.known_peers.clock.off:
                return False
            changes = self._changes
            revoked = self._declarations.revoked
            if published := await (self._publish_revocation if revoked else self._publish_pages)():
                self._published = changes
            return published

    def _note_topics(self, topics: Sequence[Topic]) -> None:
        self._topics.update(topics)
        if len(self._topics) > MAX_ACCUSATIONS:  # no pass has come, as on a node that is alone
            self._topics, self._laid_out_at = set(), -inf

    async def _look(self) -> float:
        """Starts a pass daily, since pages must be signed anew even if nothing changes."""
        self._retrier.add()
        return DAY

    async def _publish_revocation(self) -> bool:
        page = sign_page(self._env.identity, self._env.network, REVOCATION, self._env.host.time())
        return await self._send([page]) and await self._news.announce()

    async def _publish_pages(self) -> bool:
        whole = (self._published or 0) < self._doubted
        readings = await self._reader.read(self._keys)
        held = {page.number: page for reading in readings for page in reading.pages}
        if REVOCATION in held:
            self._declarations.revoke()
            return False
        if not (all(reading.complete for reading in readings) and await self._take_in(held)):
            return False
        self._warn_if_overfull(len(self._opinions.accusations))
        layout, sections = await self._lay_out(held, anew=whole)
        pages = await self._env.host.offload(partial(self._sign_changes, sections, held))
        self._taken_in.update((page.number, page.raw) for page in pages)
        signed = held | {page.number: page for page in pages}
        self._layout, self._signed = layout, signed
        self._unannounced |= whole or bool(pages)
        if not await self._send(list(signed.values()) if whole else pages):
            return False
        self._declarations.acknowledge(signed.values())
        if self._unannounced:
            self._unannounced = bool(signed) and not await self._news.announce()
        return not self._unannounced

    async def _lay_out(self, held: Mapping[int, Page], anew: bool) -> tuple[KeptLayout, Layout]:
        """Returns the layout, and those of its pages that may differ from the `held`."""
        now, layout, topics = self._env.host.time(), self._layout, self._topics
        self._layout, self._topics = None, set()  # until the pages are signed
        changes = {topic: self._opinions.get(topic, private=False) for topic in sorted(topics)}
        is_kept = not anew and held == self._signed and 0 <= now - self._laid_out_at < HOUR
        is_few = sum(map(bool, changes.values())) <= _FEW
        if layout and is_kept and is_few and (sections := layout.add(changes, now)) is not None:
            return layout, sections
        self._laid_out_at = now
        opinions = self._opinions.copy()

        def lay_out_all() -> tuple[KeptLayout, Layout]:
            sections = lay_out(opinions, held.values(), now)
            return KeptLayout(sections), sections

        return await self._env.host.offload(lay_out_all)

    def _warn_if_overfull(self, accusations: int) -> None:
        if accusations > MAX_ACCUSATIONS and not self._is_overfull:
            log.warning("friends hear only the latest %d of your accusations", MAX_ACCUSATIONS)
        self._is_overfull = accusations > MAX_ACCUSATIONS

    async def _take_in(self, held: Mapping[int, Page]) -> bool:
        self._declarations.adopt(held.values())
        for page in held.values():
            if self._taken_in.get(page.number) != page.raw:
                if not await self._recovery.take_in(page.opinions):
                    return False
                self._taken_in[page.number] = page.raw
        return True

    def _sign_changes(self, sections: Layout, held: Mapping[int, Page]) -> list[Page]:
        now = self._env.host.time()
        sign = partial(sign_page, self._env.identity, self._env.network)
        vouching = lay_out_vouches(self._declarations.vouches, held.values())
        pages = []
        for number in (*vouching, *sections):
            section, vouches = sections.get(number, {}), vouching.get(number, ())
            old = held.get(number)
            signed_at = old.signed_at if old else 0.0
            ageing = signed_at < now - STATEMENT_LIFETIME / 3 and (section or vouches)
            if ageing or (old and (old.opinions, old.vouches) != (section, vouches)):
                at = max(now, signed_at + _LATER, *(opinion.at for opinion in section.values()))
                pages.append(sign(number, at, section, vouches))
        return pages

    async def _send(self, pages: Sequence[Page]) -> bool:
        stored = True
        for key in self._keys:
            if ours := [page for page in pages if key_of(self._env.network, key.kind, page) == key]:
                stored &= await self._dht.store(key, ours)
        return stored
