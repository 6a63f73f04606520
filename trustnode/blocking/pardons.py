"""Unblocking by hand what is not ours to take back: a friend's ban, a list's entry, a wide range.

A *pardon* is an entry of the allow list, so every enforcer heeds it. But it answers only the ban at
hand: it ends when that does, and when anything new speaks against the subject, our own ratings too.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from attrs import define

from overlay.store.notes import Notes
from protocols.addresses import span_named
from protocols.errors import StoreError
from protocols.hosts import with_host
from protocols.models.blocking.case import Viewer
from protocols.models.blocking.friends import Web
from protocols.models.blocking.hearing import contexts_of
from trustnode.blocking.lists import ALLOW, DENY, PARDON_NOTE, Lists
from trustnode.blocking.subscribed import Subscribed

Answered = tuple[Sequence[str], Sequence[str]]  # the contexts, and the grounds of the ban in them


@define(slots=False)
class Pardons:
    _lists: Lists
    _subscribed: Callable[[], Subscribed]
    _notes: Notes

    def __attrs_post_init__(self) -> None:
        self._answered: dict[str, Answered] = self._notes.read("pardon")

    def grant(
        self, subject: str, until: float | None, contexts: Sequence[str], viewer: Viewer, web: Web
    ) -> None:
        self._note(subject, (contexts, sorted(self._grounds(subject, contexts, viewer, web))))
        self._lists.add(ALLOW, subject, PARDON_NOTE, until)

    def review(self, viewer: Viewer, web: Web, complete: bool) -> None:
        """End the pardons that are due to. Unless the web is `complete`, no ban counts as over."""
        entries = {entry.target: entry for entry in self._lists.current() if entry.is_pardon}
        for subject, entry in entries.items():
            contexts, answered = self._answered.get(subject, (contexts_of(None), None))
            grounds = set(self._grounds(subject, contexts, viewer, web))
            if answered is None:  # it was put on the list some other way, so it answers today's ban
                answered = sorted(one for one in grounds if not one.startswith(viewer.name))
                with suppress(StoreError):
                    self._note(subject, (contexts, answered))
            # Hearsay has no grounds that we hold, so its pardon runs until it expires.
            is_over = complete and not grounds and (answered or entry.expires is None)
            if is_over or not grounds.issubset(answered):
                self._lists.lapse(subject)
        for subject in self._answered.keys() - entries.keys():
            with suppress(StoreError):
                self._note(subject, None)

    def _grounds(
        self, subject: str, contexts: Sequence[str], viewer: Viewer, web: Web
    ) -> Iterator[str]:
        """A name for each thing that speaks against the subject."""
        for entry in self._lists.around(subject, viewer.now):
            if entry.list == DENY:
                yield f"deny {entry.target}"
        if span := span_named(subject):
            lists = self._subscribed().lists
            yield from (f"list {source}" for source in lists if lists[source].around(span))
        accusations = {rater: friend.accusations for rater, friend in web.friends.items()}
        topics = [(context, name) for context in contexts for name in with_host(subject)]
        for rater, words in (accusations | {viewer.name: viewer.words.accusations}).items():
            for word in filter(None, map(words.get, topics)):
                if word.weight(viewer.now):
                    yield f"{rater} {word.at}"

    def _note(self, subject: str, answered: Answered | None) -> None:
        self._notes.write("pardon", subject, answered)
        if answered:
            self._answered[subject] = answered
        else:
            del self._answered[subject]
