"""Our own ratings as histories and as words, with each address under one name.

Released nodes signed an address as it was typed, so the journal may have it under several.
"""

from collections.abc import Callable, Iterable
from functools import partial
from operator import attrgetter

from overlay.host import Host
from overlay.store.journal import Due, Journal
from overlay.store.log import Log
from overlay.tasks import in_turns
from protocols.addresses import rated_as
from protocols.limits import MAX_DEALINGS
from protocols.records.history import EMPTY, History
from protocols.records.index import by_address
from protocols.records.ratings import Rating, Topic
from protocols.records.shelf import Shelf
from protocols.records.timeline import merged
from protocols.records.words import Words, word_of

_AT_ONCE = 256  # words between two turns of the loop


class OwnRatings:
    def __init__(self, journal: Journal, log: Log) -> None:
        self.words = Words()
        self.watchers: list[Callable[[], None]] = []  # told when a published word changes
        self.word_watchers: list[Callable[[Iterable[Topic]], None]] = []  # and when any does
        self.has_more_than = journal.has_more_than
        self._journal = journal
        self._log = log
        self._others: dict[Topic, tuple[str, ...]] = {}  # the other spellings that it has
        self._meanwhile: set[Topic] | None = set()  # what changes until the words are loaded

    @property
    def is_loaded(self) -> bool:
        return self._meanwhile is None

    async def load(self, host: Host) -> None:
        misspelled, self.words = await host.offload(partial(self._read, host.time()))
        topics = sorted({*misspelled, *(self._meanwhile or ())})
        self._meanwhile = None
        for topic in topics:
            self.on_rating(topic, self._journal.get(topic).history)

    def on_rating(self, topic: Topic, history: History) -> None:
        context, name = topic
        subject = rated_as(name)
        known = self._others.get((context, subject), ())
        if name != subject and name not in known:
            self._others[context, subject] = (*known, name)
        if self._meanwhile is not None:
            self._meanwhile.add(topic)
        else:
            self._update_word(context, subject)

    def forget(self, topics: list[Topic]) -> None:
        """The journal has them no more."""
        for topic in topics:
            self.words.drop(topic)
        self._tell(topics)

    async def forget_faded(self, now: float, host: Host) -> None:
        """From memory alone, as a restart would."""
        words = self.words.copy()
        async for topic in in_turns(await host.offload(partial(words.faded, now)), _AT_ONCE):
            if self.words.get(topic) is words.get(topic):  # else it is new
                self.forget([topic])

    def is_rated(self, subject: str) -> bool:
        return any(self.history(context, subject).ratings for context in self._journal.contexts())

    def names(self, context: str, subject: str) -> tuple[str, ...]:
        """Under which the journal may have it."""
        return subject, *self._others.get((context, subject), ())

    def history(self, context: str, subject: str) -> History:
        histories = [self._journal.get((context, n)).history for n in self.names(context, subject)]
        given = [history for history in histories if history.ratings]
        return merged(given) if given else EMPTY

    def under_other_names(self, context: str, subject: str) -> int:
        """How many ratings of it are."""
        names = self.names(context, subject)[1:]
        return sum(self._journal.get((context, name)).history.ratings for name in names)

    def histories(self, context: str) -> Shelf:
        shelf = Shelf(self._log.histories(context))
        return by_address(shelf).shelf if self._others else shelf

    def dealings(self, context: str, subject: str | None) -> list[Rating]:
        names = [None] if subject is None else self.names(context, subject)
        ratings = [rating for name in names for rating in self._log.dealings(context, name)]
        if not self._others:
            return ratings
        ratings = sorted(ratings, key=attrgetter("at"))[-MAX_DEALINGS:]
        return [rating._replace(subject=rated_as(rating.subject)) for rating in ratings]

    def _read(self, now: float) -> tuple[list[Topic], Words]:
        words = Words()
        for topic, history, remark, published in self._log.recent(now):
            if rated_as(topic[1]) == topic[1]:
                words.put(topic, word_of(history, remark), published)
        return [topic for topic in self._log.topics() if rated_as(topic[1]) != topic[1]], words

    def _update_word(self, context: str, subject: str) -> None:
        own = self._journal.get((context, subject))
        respelled = (context, subject) in self._others
        history = self.history(context, subject) if respelled else own.history
        published = own.due != Due.PRIVATE
        self._tell(self.words.put((context, subject), word_of(history, own.remark), published))
        for watcher in self.watchers if published else ():
            watcher()

    def _tell(self, topics: list[Topic]) -> None:
        for watcher in self.word_watchers:
            watcher(topics)
