"""Unblocks what is not ours to take back: a friend's ban, a list's entry, or a wide range.

A *pardon* is an entry of the allow list, so every enforcer heeds it. But it answers only the ban at
hand: it ends when that does, and when anything new speaks against the subject, our own ratings too.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from attrs import define

from overlay.store.notes import Notes
from protocols.bans.index import contexts_of
from protocols.bans.policy import Policy
from protocols.bans.subjects import parse_subject, range_of
from protocols.errors import StoreError
from trustnode.blocklists.lists import ALLOW, DENY, PARDON_NOTE, Lists
from trustnode.blocklists.subscriptions.subscriptions import Subscriptions


class _Answered(NamedTuple):
    """An _Answered describes the ban that a pardon lifts."""

    contexts: list[str]
    grounds: list[str]


@define(slots=False, kw_only=True)
class Pardons:
    _lists: Lists
    _subscriptions: Subscriptions
    _policy: Policy
    _notes: Notes

    def __attrs_post_init__(self) -> None:
        self._table = self._notes.table("pardon", _Answered)
        self._answered = self._table.read()

    def grant(self, subject: str, until: float | None, contexts: Sequence[str], now: float) -> None:
        grounds = sorted(self._grounds(subject, contexts, now))
        self._note(subject, _Answered(list(contexts), grounds))
        self._lists.add(ALLOW, subject, PARDON_NOTE, until)

    def review(self, now: float, complete: bool, subjects: Sequence[str] | None = None) -> None:
        """Ends each pardon whose ban is over or has new grounds. By default it checks them all.

        Unless our copy of friends' bulletins is `complete`, no ban counts as over.
        """
        if subjects is None:
            subjects = [entry.target for entry in self._lists.pardons()]
            for subject in self._answered.keys() - subjects:
                with suppress(StoreError):
                    self._note(subject, None)
        for subject in subjects:
            contexts, answered = self._answered.get(subject, (list(contexts_of(None)), None))
            grounds = set(self._grounds(subject, contexts, now))
            if answered is None:  # it was put on the list some other way, so it answers today's ban
                me = self._policy.index.me.rater
                answered = sorted(one for one in grounds if not one.startswith(me))
                with suppress(StoreError):
                    self._note(subject, _Answered(contexts, answered))
            if (complete and not grounds) or not grounds.issubset(answered):
                self._lists.lapse(subject)

    def _grounds(self, subject: str, contexts: Sequence[str], now: float) -> Iterator[str]:
        """Yields a name for each thing that speaks against the subject."""
        parsed = parse_subject(subject)
        for entry in self._lists.around(subject, now):
            if entry.list == DENY:
                yield f"deny {entry.target}"
        names = set(parsed.names)
        if span := parsed.span:
            listed = filter(None, (ranges.find(span) for ranges in self._subscriptions.ranges))
            yield from (f"list {ruling.template.subscription}" for _, ruling in listed)
            if finding := self._policy.judge.of_range(range_of(span), tuple(contexts), now):
                yield f"range {finding.range}"
                names.update(finding.hosts if parsed.is_several else ())
        for topic in [(context, name) for context in contexts for name in names]:
            for friend in self._policy.index.raters_of(topic[1]):
                opinion = friend.opinion_on(topic)
                if opinion and opinion.accuses and opinion.weight(now):
                    yield f"{friend.rater} {opinion.at}" + f" {topic[1]}" * parsed.is_several

    def _note(self, subject: str, answered: _Answered | None) -> None:
        self._table.put(subject, answered)
        if answered:
            self._answered[subject] = answered
        else:
            del self._answered[subject]
