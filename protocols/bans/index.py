"""What the viewer and its friends say, found by subject and by where its addresses lie.

A node may hold a quarter of a million bans, so each entry has the smallest container that serves.
"""

from collections.abc import Collection
from typing import NamedTuple

from protocols.bans.suspects import Suspect
from protocols.bans.web import Friend
from protocols.limits import HORIZON
from protocols.records.ratings import BITTORRENT, DEFAULT_CONTEXT, Topic, canonical_context
from protocols.records.words import Word

AREA_BITS = 4  # an *area* is 16 ranges side by side: a /20, or a /44

_FEW = 8  # subjects of an area, for which a list does as well as a set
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
        self._speakers: dict[str, Friend | tuple[Friend, ...]] = {}  # by subject, in any context
        self._areas: dict[int, str | list[str] | set[str]] = {}  # the subjects of each

    def speakers(self, subject: str) -> tuple[Friend, ...]:
        """Those who have a word on it in some context, whether that counts or not."""
        found = self._speakers.get(subject, ())
        return found if isinstance(found, tuple) else (found,)

    def said_of(self, topic: Topic) -> list[tuple[Friend, Word]]:
        """Whether it counts or not."""
        return [(one, word) for one in self.speakers(topic[1]) if (word := one.words.find(*topic))]

    def areas(self) -> Collection[int]:
        return self._areas.keys()

    def subjects_in(self, area: int) -> Collection[str]:
        """Those that anybody has a word on, and the honest hosts."""
        found = self._areas.get(area, [])
        return (found,) if isinstance(found, str) else found

    def put(self, friend: Friend, topic: Topic, word: Word | None, area: int | None) -> None:
        """None takes its word away."""
        old = friend.words.find(*topic)
        friend.accusations += bool(word and word.accuses) - bool(old and old.accuses)
        friend.praise += bool(word and word.defends) - bool(old and old.defends)
        if word:
            friend.words[topic] = word
        elif old:
            del friend.words[topic]
        if bool(word) == bool(old):
            return
        _, subject = topic
        speakers = [one for one in self.speakers(subject) if one is not friend]
        if any(subject in by_subject for by_subject in friend.words.by_context.values()):
            speakers.append(friend)
        if speakers:
            self._speakers[subject] = tuple(speakers) if len(speakers) > 1 else speakers[0]
        else:
            del self._speakers[subject]
        if area is not None:
            self._file(area, subject)

    def put_honest(self, host: str, dealt: Dealt | None, area: int) -> None:
        self.honest.pop(host, None)
        if dealt:
            self.honest[host] = dealt
        self._file(area, host)

    def _file(self, area: int, subject: str) -> None:
        found = self.subjects_in(area)
        subjects = found if isinstance(found, set) else set(found)
        if subject in self._speakers or subject in self.honest:
            subjects.add(subject)
        else:
            subjects.discard(subject)
        if len(subjects) > 1:
            self._areas[area] = subjects if len(subjects) > _FEW else list(subjects)
        elif subjects:
            self._areas[area] = subjects.pop()
        else:
            self._areas.pop(area, None)


def area_of(suspect: Suspect) -> int | None:
    return None if suspect.range is None else suspect.range >> AREA_BITS
