"""What the network says of an address, for its owner to see: all raters, believed or not."""

from collections.abc import Awaitable, Callable, Sequence
from heapq import nlargest
from typing import Annotated, TypedDict

from attrs import define

from overlay.host import Host
from overlay.reader.entry import Reading
from overlay.reader.reader import Reader
from protocols.bans.index import contexts_of
from protocols.hosts import with_host
from protocols.records.keys import make_key
from protocols.records.page import words_in
from protocols.records.ratings import Topic
from protocols.records.words import Word, word_of
from trustnode.fields import Cause, Complete, Context, Count, PeerId, Subject, Time, about

MAX_LISTED = 32

Said = tuple[str, Topic, Word]  # by a rater


class Accusation(TypedDict):
    rater: PeerId
    context: Context
    at: Time
    cause: Cause | None
    lasting: bool


class Standing(TypedDict):
    subject: Subject
    complete: Complete
    accusers: Annotated[Count, about("Raters whose accusation has not lapsed")]
    defenders: Count
    accusations: Annotated[list[Accusation], about("Latest first", maxItems=MAX_LISTED)]


@define
class Standings:
    _network: str
    _read: Callable[[Sequence[str], str], Awaitable[list[Reading]]]  # subjects, in a context
    _reader: Reader
    _host: Host

    async def of(self, subject: str) -> Standing:
        now = self._host.time()
        topics = [(context, name) for context in contexts_of(None) for name in with_host(subject)]
        readings = [(await self._read([name], context))[0] for context, name in topics]
        said = await self._host.offload(lambda: _said_in(topics, readings))
        accusing = [one for one in said if one[2].accuses]
        latest = nlargest(MAX_LISTED, accusing, lambda one: one[2].at)
        fronts = await self._reader.read([make_key(self._network, "front", r) for r, *_ in latest])
        listed = await self._host.offload(lambda: _accusations(latest, fronts, now))
        accusers = {rater for rater, _, word in accusing if word.weight(now)}
        return Standing(
            subject=subject,
            complete=all(reading.complete for reading in (*readings, *fronts)),
            accusers=len(accusers | {one["rater"] for one in listed}),
            defenders=len({rater for rater, _, word in said if word.defends and word.weight(now)}),
            accusations=listed,
        )


def _said_in(topics: Sequence[Topic], readings: Sequence[Reading]) -> list[Said]:
    return [
        (rater, topic, word_of(history))
        for topic, reading in zip(topics, readings, strict=True)
        for rater, history in reading.shelf.items()
    ]


def _accusations(said: Sequence[Said], fronts: Sequence[Reading], now: float) -> list[Accusation]:
    """The front of a rater's bulletin has the cause, and whether the accusation lasts."""
    accusations = []
    for (rater, topic, word), front in zip(said, fronts, strict=True):
        posted = words_in(front.pages).get(topic)
        best = posted if posted and posted.accuses else word
        if best.weight(now):
            accusations.append(
                Accusation(
                    rater=rater,
                    context=topic[0],
                    at=best.at,
                    cause=best.cause,
                    lasting=best.lasting,
                )
            )
    return accusations
