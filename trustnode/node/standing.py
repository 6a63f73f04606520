"""What the network says of an address, for its owner to see: all raters, believed or not."""

from collections.abc import Sequence
from heapq import nlargest
from typing import Annotated, TypedDict

from protocols.hosts import with_host
from protocols.models.blocking.case import Sources
from protocols.models.blocking.hearing import contexts_of
from protocols.records.ratings import Topic
from protocols.records.words import Word, word_of
from trustnode.fields import Cause, Complete, Context, Count, PeerId, Subject, Time, about

MAX_LISTED = 32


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


async def standing_of(sources: Sources, subject: str, now: float) -> Standing:
    said: list[tuple[str, Topic, Word]] = []
    names = with_host(subject)
    for context in contexts_of(None):
        for name, shelf in zip(names, await sources.about(context, names), strict=True):
            said += [(rater, (context, name), word_of(history)) for rater, history in shelf.items()]
    accusing = [one for one in said if one[2].accuses]
    listed = await _accusations(sources, nlargest(MAX_LISTED, accusing, lambda one: one[2].at), now)
    accusers = {rater for rater, _, word in accusing if word.weight(now)}
    return Standing(
        subject=subject,
        complete=True,
        accusers=len(accusers | {one["rater"] for one in listed}),
        defenders=len({rater for rater, _, word in said if word.defends and word.weight(now)}),
        accusations=listed,
    )


async def _accusations(
    sources: Sources, said: Sequence[tuple[str, Topic, Word]], now: float
) -> list[Accusation]:
    """A rater's bulletin has the cause, and whether the accusation lasts."""
    raters = sorted({rater for rater, _, _ in said})
    bulletins = dict(zip(raters, await sources.of_strangers(raters), strict=True))
    words = [(r, topic[0], bulletins[r].accusations.get(topic, word)) for r, topic, word in said]
    return [
        Accusation(rater=rater, context=context, at=word.at, cause=word.cause, lasting=word.lasting)
        for rater, context, word in words
        if word.weight(now)
    ]
