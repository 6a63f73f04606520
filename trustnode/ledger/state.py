"""All that a Ledger holds, and the block policy's window on it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from hashlib import sha256

from protocols.hosts import host_name, names_a_host
from protocols.limits import MAX_VOUCHES
from protocols.models.blocking.case import Check, Viewer
from protocols.models.blocking.checks import changes_after, is_accused, is_telling
from protocols.records.history import EMPTY, History
from protocols.records.presence import Presence
from protocols.records.ratings import Rating, Topic
from protocols.records.retraction import retraction_of
from protocols.records.shelf import Shelf
from protocols.records.timeline import merged_shelves
from protocols.records.words import Bulletin, Remark, Words, word_of
from trustnode.ledger.books import Book, Dealings

_NOTHING = Shelf()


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
        subject = rating.subject
        book = self.books[rating.context]
        if not names_a_host(subject):
            self._note(name, rating, book.add(name, rating, dated, private))
            return
        names = dict.fromkeys([subject, host_name(subject)])
        said = merged_shelves([book.about.get(one, _NOTHING) for one in names])
        history = book.add(name, rating, dated, private and not is_accused(said, name))
        self._note(name, rating, history)
        if is_telling(history, rating.good):
            topic = rating.context, subject
            changes = changes_after(self.viewer(name, rating.at), topic, rating.good, said)
            me.checks = {t: check for t, check in (me.checks | changes).items() if check}

    def retract(self, name: str, topic: Topic) -> bool:
        context, subject = topic
        book = self.books.get(context) or Book()
        peer = book.peers.get(name) or Dealings()
        rating = retraction_of(topic, peer.histories.get(subject, EMPTY))
        if rating:
            self._note(name, rating, book.add(name, rating, dated=False, private=True))
            self.raters[name].checks.pop(topic, None)
        return rating is not None

    def revoke(self, name: str) -> None:
        self.raters[name].revoked = True
        for context, book in self.books.items():
            for subject in list(book.peers[name].histories if name in book.peers else ()):
                self.retract(name, (context, subject))

    def _note(self, name: str, rating: Rating, history: History) -> None:
        me = self.raters[name]
        topic = rating.context, rating.subject
        remark = me.remarks.pop(topic, Remark()).after(rating)
        if any(remark):
            me.remarks[topic] = remark
        if history.bad or names_a_host(rating.subject):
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
