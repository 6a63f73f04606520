"""Maps topics to values without a tuple for each key, which saves a large community 20 MB."""

from collections.abc import Iterator, MutableMapping
from typing import Generic, TypeVar

from protocols.records.ratings import Topic

V = TypeVar("V")


class ByTopic(MutableMapping[Topic, V], Generic[V]):
    def __init__(self) -> None:
        self.by_context: dict[str, dict[str, V]] = {}

    def find(self, context: str, subject: str) -> V | None:
        """Does as `get`, and is quicker."""
        by_subject = self.by_context.get(context)
        return by_subject.get(subject) if by_subject else None

    def __getitem__(self, topic: Topic) -> V:
        return self.by_context[topic[0]][topic[1]]

    def __setitem__(self, topic: Topic, value: V) -> None:
        self.by_context.setdefault(topic[0], {})[topic[1]] = value

    def __delitem__(self, topic: Topic) -> None:
        context, subject = topic
        del self.by_context[context][subject]
        if not self.by_context[context]:
            del self.by_context[context]

    def __iter__(self) -> Iterator[Topic]:
        return ((context, one) for context, some in self.by_context.items() for one in some)

    def __len__(self) -> int:
        return sum(map(len, self.by_context.values()))

    def copy(self) -> "ByTopic[V]":
        """Returns a copy, and is safe to call while another thread changes the original."""
        copy = ByTopic[V]()
        copy.by_context = {context: some.copy() for context, some in self.by_context.copy().items()}
        return copy
