"""Unblocking by hand what is not ours to take back: a friend's ban, a list's entry, a wide range.

A *pardon* is an entry of the allow list, so every enforcer heeds it. But it answers only the ban at
hand: it ends when that does, and when anything new speaks against the subject, our own ratings too.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

from attrs import define

from overlay.store.notes import Notes
from protocols.bans.index import contexts_of
from protocols.bans.policy import Policy
from protocols.bans.suspects import range_of, suspect_of
from protocols.errors import StoreError
from trustnode.blocking.lists import ALLOW, DENY, PARDON_NOTE, Lists
from trustnode.blocking.subscribed import Subscribed

Answered = tuple[Sequence[str], Sequence[str]]  # the contexts, and the grounds of the ban in them


@define(slots=False)
class Pardons:
    _lists: Lists
    _subscribed: Callable[[], Subscribed]
    _policy: Policy
    _notes: Notes

    def __attrs_post_init__(self) -> None:
        self._answered: dict[str, Answered] = self._notes.read("pardon")

    def grant(self, subject: str, until: float | None, contexts: Sequence[str], now: float) -> None:
        self._note(subject, (contexts, sorted(self._grounds(subject, contexts, now))))
        self._lists.add(ALLOW, subject, PARDON_NOTE, until)

    def review(self, now: float, complete: bool, subjects: Sequence[str] | None = None) -> None:
        """End those of the subjects' pardons that are due to, or by default of all.

        Unless our copy of friends' bulletins is `complete`, no ban counts as over.
        """
        if subjects is None:
            subjects = [entry.target for entry in self._lists.current() if entry.is_pardon]
            for subject in self._answered.keys() - subjects:
                with suppress(StoreError):
                    self._note(subject, None)
        for subject in subjects:
            contexts, answered = self._answered.get(subject, (contexts_of(None), None))
            grounds = set(self._grounds(subject, contexts, now))
            if answered is None:  # it was put on the list some other way, so it answers today's ban
                me = self._policy.index.me.rater
                answered = sorted(one for one in grounds if not one.startswith(me))
                with suppress(StoreError):
                    self._note(subject, (contexts, answered))
            if (complete and not grounds) or not grounds.issubset(answered):
                self._lists.lapse(subject)

    def _grounds(self, subject: str, contexts: Sequence[str], now: float) -> Iterator[str]:
        """A name for each thing that speaks against the subject."""
        suspect = suspect_of(subject)
        for entry in self._lists.around(subject, now):
            if entry.list == DENY:
                yield f"deny {entry.target}"
        names = set(suspect.names)
        if span := suspect.span:
            lists = self._subscribed().lists
            yield from (f"list {source}" for source in lists if lists[source].around(span))
            if finding := self._policy.judge.of_range(range_of(span), tuple(contexts), now):
                yield f"range {finding.range}"
                names.update(finding.hosts if suspect.is_several else ())
        for topic in [(context, name) for context in contexts for name in names]:
            for friend in self._policy.index.speakers(topic[1]):
                if (word := friend.word_on(topic)) and word.accuses and word.weight(now):
                    yield f"{friend.rater} {word.at}" + f" {topic[1]}" * suspect.is_several

    def _note(self, subject: str, answered: Answered | None) -> None:
        self._notes.write("pardon", subject, answered)
        if answered:
            self._answered[subject] = answered
        else:
            del self._answered[subject]
