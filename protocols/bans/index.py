"""Finds the opinions of the viewer and its friends by subject, and by where the subject lies.

A node may hold a quarter of a million bans, so each entry has the smallest container that serves.
"""

from collections.abc import Collection
from typing import NamedTuple

from protocols.bans.friends import Friend
from protocols.bans.subjects import ParsedSubject
from protocols.limits import HORIZON
from protocols.records.opinions import Opinion
from protocols.records.ratings import BITTORRENT, DEFAULT_CONTEXT, Topic, canonical_context

AREA_BITS = 4  # an *area* is 16 ranges side by side: a /20, or a /44

_FEW = 8  # subjects of an area, for which a list does as well as a set
_USUAL_CONTEXTS = BITTORRENT, DEFAULT_CONTEXT


def contexts_of(context: str | None) -> tuple[str, ...]:
    """Returns the contexts that a ruling hears. With none named, those are the usual two."""
    return _USUAL_CONTEXTS if context is None else (canonical_context(context),)


def alike(context: str) -> tuple[str, ...]:
    """Returns the contexts that can block the same host. They are one when a rater is judged."""
    return _USUAL_CONTEXTS if context in _USUAL_CONTEXTS else (context,)


class HonestPeriod(NamedTuple):
    """An HonestPeriod says when a host first and last dealt honestly with the viewer."""

    first: float
    last: float

    @property
    def ends(self) -> float:
        return self.last + HORIZON


class OpinionIndex:
    def __init__(self, viewer: str) -> None:
        self.me = Friend(viewer)
        self.honest: dict[str, HonestPeriod] = {}  # by host, the latest last
        self._raters: dict[str, Friend | tuple[Friend, ...]] = {}  # by subject, in any context
        self._areas: dict[int, str | list[str] | set[str]] = {}  # the subjects of each

    def raters_of(self, subject: str) -> tuple[Friend, ...]:
        """Returns those who have an opinion of it in some context, whether that counts or not."""
        found = self._raters.get(subject, ())
        return found if isinstance(found, tuple) else (found,)

    def opinions_on(self, topic: Topic) -> list[tuple[Friend, Opinion]]:
        """Returns everybody's opinion on the topic, whether it counts or not."""
        raters = self.raters_of(topic[1])
        return [(one, opinion) for one in raters if (opinion := one.opinions.find(*topic))]

    def areas(self) -> Collection[int]:
        return self._areas.keys()

    def subjects_in(self, area: int) -> Collection[str]:
        """Returns the area's subjects of which anybody has an opinion, and its honest hosts."""
        found = self._areas.get(area, [])
        return (found,) if isinstance(found, str) else found

    def put(self, friend: Friend, topic: Topic, opinion: Opinion | None, area: int | None) -> None:
        """Sets the friend's opinion. None takes it away."""
        old = friend.opinions.find(*topic)
        friend.accusations += bool(opinion and opinion.accuses) - bool(old and old.accuses)
        friend.praise += bool(opinion and opinion.defends) - bool(old and old.defends)
        if opinion:
            friend.opinions[topic] = opinion
        elif old:
            del friend.opinions[topic]
        if bool(opinion) == bool(old):
            return
        _, subject = topic
        raters = [one for one in self.raters_of(subject) if one is not friend]
        if any(subject in by_subject for by_subject in friend.opinions.by_context.values()):
            raters.append(friend)
        if raters:
            self._raters[subject] = tuple(raters) if len(raters) > 1 else raters[0]
        else:
            del self._raters[subject]
        if area is not None:
            self._file(area, subject)

    def put_honest(self, host: str, period: HonestPeriod | None, area: int) -> None:
        self.honest.pop(host, None)
        if period:
            self.honest[host] = period
        self._file(area, host)

    def _file(self, area: int, subject: str) -> None:
        found = self.subjects_in(area)
        subjects = found if isinstance(found, set) else set(found)
        if subject in self._raters or subject in self.honest:
            subjects.add(subject)
        else:
            subjects.discard(subject)
        if len(subjects) > 1:
            self._areas[area] = subjects if len(subjects) > _FEW else list(subjects)
        elif subjects:
            self._areas[area] = subjects.pop()
        else:
            self._areas.pop(area, None)


def area_of(parsed: ParsedSubject) -> int | None:
    return None if parsed.range is None else parsed.range >> AREA_BITS
