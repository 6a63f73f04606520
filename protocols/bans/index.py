"""What the viewer and its friends say, found by subject and by where its addresses lie.

A node may hold a quarter of a million bans, so an entry with one value has no container of its own.
"""

from collections.abc import Collection
from typing import NamedTuple

from protocols.bans.suspects import Suspect, suspect_of
from protocols.bans.web import Friend
from protocols.limits import HORIZON
from protocols.records.ratings import BITTORRENT, DEFAULT_CONTEXT, Topic, canonical_context
from protocols.records.words import Word

AREA_BITS = 4  # an *area* is 16 ranges side by side: a /20, or a /44
HONEST = ""  # in place of a context, for the hosts that dealt honestly with the viewer

_USUAL_CONTEXTS = BITTORRENT, DEFAULT_CONTEXT


def contexts_of(context: str | None) -> tuple[str, ...]:
    """With none named: the adapter's, and that of plain reports."""
    return _USUAL_CONTEXTS if context is None else (canonical_context(context),)


def alike(context: str) -> tuple[str, ...]:
    """The contexts that can block the same host. They are one when a rater is judged."""
    return _USUAL_CONTEXTS if context in _USUAL_CONTEXTS else (context,)


class Dealt(NamedTuple):
    """When a host dealt honestly with the viewer."""

    first: float
    last: float

    @property
    def ends(self) -> float:
        return self.last + HORIZON


class Index:
    def __init__(self, viewer: str) -> None:
        self.me = Friend(viewer)
        self.honest: dict[str, Dealt] = {}  # by host, the latest last
        self._speakers: dict[Topic, Friend | tuple[Friend, ...]] = {}
        self._areas: dict[int, Topic | set[Topic]] = {}

    def speakers(self, topic: Topic) -> tuple[Friend, ...]:
        """Those who have a word on it, whether that counts or not."""
        found = self._speakers.get(topic, ())
        return found if isinstance(found, tuple) else (found,)

    def areas(self) -> Collection[int]:
        return self._areas.keys()

    def topics_in(self, area: int) -> Collection[Topic]:
        found = self._areas.get(area, set())
        return found if isinstance(found, set) else (found,)

    def suspects_in(self, area: int, contexts: Collection[str]) -> list[Suspect]:
        """In no order."""
        topics = self.topics_in(area)
        subjects = {subject for context, subject in topics if context in (HONEST, *contexts)}
        return [suspect_of(subject) for subject in subjects]

    def put(self, friend: Friend, topic: Topic, word: Word | None, area: int | None) -> None:
        """None takes its word away."""
        old = friend.words.pop(topic, None) if word is None else friend.words.get(topic)
        friend.accusations += bool(word and word.accuses) - bool(old and old.accuses)
        if word:
            friend.words[topic] = word
        if bool(word) == bool(old):
            return
        speakers = [one for one in self.speakers(topic) if one is not friend]
        speakers += [friend] if word else []
        if speakers:
            self._speakers[topic] = tuple(speakers) if len(speakers) > 1 else speakers[0]
        else:
            del self._speakers[topic]
        if area is not None:
            self._file(area, topic, bool(speakers))

    def put_honest(self, host: str, dealt: Dealt | None, area: int) -> None:
        self.honest.pop(host, None)
        if dealt:
            self.honest[host] = dealt
        self._file(area, (HONEST, host), bool(dealt))

    def _file(self, area: int, topic: Topic, is_wanted: bool) -> None:
        found = self._areas.get(area, topic)
        topics = found if isinstance(found, set) else {found}
        (topics.add if is_wanted else topics.discard)(topic)
        if topics:
            self._areas[area] = topics if len(topics) > 1 else next(iter(topics))
        else:
            self._areas.pop(area, None)


def area_of(suspect: Suspect) -> int | None:
    return None if suspect.range is None else suspect.range >> AREA_BITS
