"""A rater's histories, with each address under one name whatever spellings it signed."""

from heapq import nlargest
from typing import NamedTuple

from protocols.addresses import rated_as
from protocols.records.history import History
from protocols.records.shelf import Shelf
from protocols.records.timeline import merged

_MAX_SPELLINGS = 16  # of one address, the latest


class Index(NamedTuple):
    shelf: Shelf  # with each address under one name
    spellings: dict[str, dict[str, History]]  # of those that had others


def by_address(histories: Shelf) -> Index:
    groups: dict[str, dict[str, History]] = {}
    for name, history in histories.whole.items():
        groups.setdefault(rated_as(name), {})[name] = history
    spellings = {
        subject: dict(nlargest(_MAX_SPELLINGS, group.items(), key=lambda i: (i[1].last, i[0])))
        for subject, group in groups.items()
        if list(group) != [subject]
    }
    if not spellings:
        return Index(histories, {})
    joined = {s: merged(list(spellings.get(s, group).values())) for s, group in groups.items()}
    return Index(Shelf(joined), spellings)
