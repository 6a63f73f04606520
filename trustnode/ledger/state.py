"""All that a Ledger holds, and the block policy's window on it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from hashlib import sha256

from protocols.hosts import names_a_host
from protocols.limits import MAX_VOUCHES
from protocols.models.blocking.case import Check, Viewer
from protocols.models.blocking.checks import changed, changes_after, is_accused, is_telling
from protocols.records.history import EMPTY, History
from protocols.records.presence import Presence
from protocols.records.ratings import Rating, Topic
from protocols.records.retraction import retraction_of
from protocols.records.shelf import Shelf
from protocols.records.words import (
    Bulletin,
    Remark,
    Words,
    has_word,
    judged_alike,
    judged_as,
    word_of,
)
from trustnode.ledger.books import Book

_NOTHING = Shelf()
_NO_BOOK = Book()


@dataclass
class Rater:
    """What one rater keeps across contexts."""

    pinned: frozenset[str] = frozenset()  # the vouched for too
    pins: set[str] = field(default_factory=set)
    vouches: dict[str, None] = field(default_factory=dict)  # oldest first
    revoked: bool = False
    presence: Presence = field(default_factory=Presence)
    remarks: dict[Topic, Remark] = field(default_factory=dict)
    words: Words = field(default_factory=Words)
    checks: dict[Topic, Check] = field(default_factory=dict)


class State:
    def __init__(self) -> None:
        self.books = defaultdict[str, Book](Book)
        self.raters = defaultdict[str, Rater](Rater)

    def viewer(self, name: str, now: float) -> Viewer:
        """Its audits follow from its name, so that a simulation can be repeated."""
        me = self.raters.get(name) or Rater()
        return Viewer(name, me.pinned, me.words, me.checks, sha256(name.encode()).digest(), now)

    def add(self, name: str, rating: Rating, dated: bool, private: bool) -> None:
        me = self.raters[name]
        if me.revoked:
            return
        if names_a_host(rating.subject):
            private = self._check(name, rating, private)
        self._note(name, rating, self.books[rating.context].add(name, rating, dated, private))

    def retract(self, name: str, topic: Topic) -> bool:
        rating = retraction_of(topic, self._own(name, topic))
        if rating:
            book = self.books[rating.context]
            self._note(name, rating, book.add(name, rating, dated=False, private=True))
            self.raters[name].checks.pop(judged_as(topic), None)
        return rating is not None

    def revoke(self, name: str) -> None:
        self.raters[name].revoked = True
        for context, book in self.books.items():
            for subject in list(book.peers[name].histories if name in book.peers else ()):
                self.retract(name, (context, subject))

    def _check(self, name: str, rating: Rating, private: bool) -> bool:
        """See what others say of the host before it is rated. True if that stays `private`."""
        topic = rating.context, rating.subject
        alike = judged_alike(topic)
        shelves = [self._book(context).about.get(host, _NOTHING) for context, host in alike]
        viewer = self.viewer(name, rating.at)
        if is_telling(rating, self._own(name, topic), [self._own(name, one) for one in alike]):
            changes = changes_after(viewer, rating, shelves)
            self.raters[name].checks = changed(viewer.checks, changes)
        return private and not is_accused(viewer, shelves)

    def _book(self, context: str) -> Book:
        return self.books.get(context, _NO_BOOK)

    def _own(self, name: str, topic: Topic) -> History:
        context, subject = topic
        peer = self._book(context).peers.get(name)
        return peer.histories.get(subject, EMPTY) if peer else EMPTY

    def _note(self, name: str, rating: Rating, history: History) -> None:
        me = self.raters[name]
        topic = rating.context, rating.subject
        remark = me.remarks.pop(topic, Remark()).after(rating)
        if any(remark):
            me.remarks[topic] = remark
        if has_word(rating.subject, history):
            private = rating.subject in self.books[rating.context].peers[name].private
            me.words.put(topic, word_of(history, remark), not private)


@dataclass
class LedgerSources:
    state: State
    viewer: str

    async def about(self, context: str, subjects: Sequence[str]) -> list[Shelf]:
        book = self.state.books.get(context) or Book()
        return [book.shelf_about(subject, self.viewer) for subject in subjects]

    sample = about

    async def of_friends(self, raters: Sequence[str], whole: bool) -> list[Bulletin]:
        return [_bulletin(self.state.raters.get(name) or Rater(), whole) for name in raters]

    async def of_strangers(self, raters: Sequence[str]) -> list[Bulletin]:
        return await self.of_friends(raters, whole=False)

    def friends_accused(self, topic: Topic) -> bool:
        return False  # nothing is withheld from a shelf


def _bulletin(rater: Rater, whole: bool) -> Bulletin:
    if rater.revoked:
        return Bulletin(revoked=True)
    return rater.words.bulletin(whole)._replace(vouches=tuple(rater.vouches)[-MAX_VOUCHES:])
