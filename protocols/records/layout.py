"""Spreads a rater's opinions and vouches over pages, so that a change touches few of them."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Mapping, Sequence

from protocols.limits import (
    CLOCK_AHEAD,
    FRONT_ACCUSATIONS,
    MAX_ACCUSATIONS,
    OPINIONS_PER_PAGE,
    VOUCHES_PER_PAGE,
)
from protocols.records.opinions import Opinion, Opinions, Section, durability, recency
from protocols.records.page import BACK, FRONT, VOUCHES, Page
from protocols.records.ratings import Topic

_ROOM = 1030  # bytes for a page's context and opinions, so that it fits one message
_ROW = 17  # the most that an opinion takes besides its subject, so it never outgrows its page

Layout = dict[int, dict[Topic, Opinion]]  # by page number


def lay_out(opinions: Opinions, published: Iterable[Page], now: float) -> Layout:
    """Returns what each page should hold. No opinion moves, and a new one takes the first gap."""
    front = opinions.published(whole=False)
    whole = opinions.published(whole=True)
    latest = max((opinion.at for opinion in whole.values()), default=now)
    live = {
        topic: opinion
        for topic, opinion in whole.items()
        if opinion.ends > min(latest, now) and opinion.at <= now + CLOCK_AHEAD
    }
    held = {page.number: page.opinions for page in published}
    layout = _fill(
        FRONT, held, {topic: opinion for topic, opinion in live.items() if topic in front}
    )
    placed = {topic for page in layout.values() for topic in page}
    return layout | _fill(
        BACK, held, {t: opinion for t, opinion in live.items() if t not in placed}
    )


class KeptLayout:
    """A KeptLayout takes in new accusations without going through the thousands that it has."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._pages = {topic: number for number, page in layout.items() for topic in page}
        accusations = [one for page in layout.values() for one in page.items() if one[1].accuses]
        self._all = sorted(accusations, key=durability)
        self._front = sorted((a for a in accusations if self._pages[a[0]] in FRONT), key=recency)

    def add(self, opinions: Mapping[Topic, Opinion | None], now: float) -> Layout | None:
        """Returns the pages that change. Unless all that differ are new accusations, it is None."""
        new = []
        for topic, opinion in opinions.items():
            placed = self._layout[self._pages[topic]][topic] if topic in self._pages else None
            if opinion == placed:
                continue
            if placed or not (opinion and opinion.accuses and opinion.at <= now < opinion.ends):
                return None
            new.append((topic, opinion))
        changed: set[int] = set()
        for accusation in new:
            insort(self._all, accusation, key=durability)
            insort(self._front, accusation, key=recency)
            changed |= self._move(*accusation, FRONT)
            if accusation[0] not in self._pages:  # the front has no page left for its context
                self._front.remove(accusation)
                changed |= self._move(*accusation, BACK)
            if len(self._all) > MAX_ACCUSATIONS:
                oldest = self._all.pop(0)
                if self._pages.get(oldest[0], 0) in FRONT:
                    del self._front[bisect_left(self._front, recency(oldest), key=recency)]
                changed |= self._move(*oldest, range(0))
            if len(self._front) > FRONT_ACCUSATIONS:
                changed |= self._move(*self._front.pop(0), BACK)
        return {number: self._layout[number].copy() for number in sorted(changed)}

    def _move(self, topic: Topic, opinion: Opinion, numbers: range) -> set[int]:
        """Moves it to the first gap in those pages, if any. Returns the pages that change."""
        changed = set()
        if topic in self._pages:
            changed.add(old := self._pages.pop(topic))
            del self._layout[old][topic]
        for number in numbers:
            page = self._layout.setdefault(number, {})
            if _is_for(topic[0], page) and _take([topic], topic[0], page):
                page[topic], self._pages[topic] = opinion, number
                return changed | {number}
        return changed


def lay_out_vouches(
    vouches: Sequence[str], published: Iterable[Page]
) -> dict[int, tuple[str, ...]]:
    """Returns each page's vouches. None moves, so a reader that lacks a page misses only those."""
    held = {page.number: page.vouches for page in published}
    wanted = set(vouches)
    placed = {rater for page in held.values() for rater in page}
    waiting = [rater for rater in vouches if rater not in placed]
    layout = {}
    for number in VOUCHES:
        kept = [rater for rater in held.get(number, ()) if rater in wanted]
        room = VOUCHES_PER_PAGE - len(kept)
        if waiting or number in held:
            layout[number] = *kept, *waiting[:room]
        del waiting[:room]
    return layout


def _fill(numbers: range, held: dict[int, Section], unplaced: dict[Topic, Opinion]) -> Layout:
    layout: Layout = {
        number: {topic: unplaced.pop(topic) for topic in opinions if topic in unplaced}
        for number, opinions in sorted(held.items())
        if number in numbers
    }
    waiting: dict[str, list[Topic]] = {}
    for topic in sorted(unplaced, key=lambda topic: unplaced[topic].at):
        waiting.setdefault(topic[0], []).append(topic)
    for context, topics in waiting.items():
        for number in numbers:
            if not topics:
                break
            page = layout.setdefault(number, {})
            if _is_for(context, page):
                page.update((topic, unplaced[topic]) for topic in _take(topics, context, page))
    return layout


def _is_for(context: str, page: Section) -> bool:
    """Says whether the page is empty or of this context. It never holds two."""
    return next(iter(page), (context,))[0] == context


def _take(topics: list[Topic], context: str, page: Section) -> list[Topic]:
    """Takes as many topics from the end of the list as still fit this page."""
    taken: list[Topic] = []
    room = _ROOM - len(context.encode()) - sum(map(_size, page))
    while topics and len(page) + len(taken) < OPINIONS_PER_PAGE and _size(topics[-1]) <= room:
        room -= _size(topics[-1])
        taken.append(topics.pop())
    return taken


def _size(topic: Topic) -> int:
    return len(topic[1].encode()) + _ROW
