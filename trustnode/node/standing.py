"""Shows an address's owner what all raters say of it, whether they are believed or not."""

from collections.abc import Mapping, Sequence
from heapq import nlargest
from typing import Annotated, TypedDict

from overlay.reader.entry import Reading
from protocols.bans.index import contexts_of
from protocols.errors import InvalidInput, NetworkError, shown
from protocols.hosts import names_a_host, with_host
from protocols.records.keys import make_key
from protocols.records.opinions import Opinion, opinion_of
from protocols.records.page import opinions_in
from protocols.records.ratings import Topic, normalise_subject
from trustnode.fields import Cause, Complete, Context, Count, PeerId, Subject, Time, about
from trustnode.node.parts import Parts

MAX_LISTED = 32

_Said = tuple[str, Topic, Opinion]  # by a rater


class Accusation(TypedDict):
    rater: PeerId
    context: Context
    at: Time
    cause: Cause | None
    lasting: bool


class Standing(TypedDict):
    """A Standing says who accuses an IP address, and how many defend it."""

    subject: Subject
    complete: Complete
    accusers: Annotated[Count, about("Raters whose accusation has not lapsed")]
    defenders: Count
    accusations: Annotated[list[Accusation], about("Latest first", maxItems=MAX_LISTED)]


async def standing_of(parts: Parts, address: str | None) -> Standing:
    peer, host = parts.peer, parts.peer.host
    if address is None and (address := await peer.dht.seen_as()) is None:
        raise NetworkError("no peer has told us our address; name it")
    subject = normalise_subject(address, "address")
    if not names_a_host(subject):
        raise InvalidInput(f"{shown(address)} is not one IP address")
    now = host.time()
    topics = [(context, name) for context in contexts_of(None) for name in with_host(subject)]
    readings = {
        (context, name): await parts.queries.read(name, context) for context, name in topics
    }
    said = await host.offload(lambda: _said_in(readings))
    latest = nlargest(MAX_LISTED, (one for one in said if one[2].accuses), lambda one: one[2].at)
    keys = [make_key(peer.config.network, "front", rater) for rater, _, _ in latest]
    fronts = await peer.reader.read(keys)
    listed = await host.offload(lambda: _accusations(latest, fronts, now))
    current = [(rater, opinion) for rater, _, opinion in said if opinion.weight(now)]
    accusers = {rater for rater, opinion in current if opinion.accuses}
    return Standing(
        subject=subject,
        complete=all(reading.complete for reading in (*readings.values(), *fronts)),
        accusers=len(accusers | {one["rater"] for one in listed}),
        defenders=len({rater for rater, opinion in current if opinion.defends}),
        accusations=listed,
    )


def _said_in(readings: Mapping[Topic, Reading]) -> list[_Said]:
    return [
        (rater, topic, opinion_of(history))
        for topic, reading in readings.items()
        for rater, history in reading.history_set.items()
    ]


def _accusations(said: Sequence[_Said], fronts: Sequence[Reading], now: float) -> list[Accusation]:
    """The front page of a rater's bulletin has the cause, and whether the accusation lasts."""
    found: list[Accusation] = []
    for (rater, topic, opinion), front in zip(said, fronts, strict=True):
        posted = opinions_in(front.pages).get(topic)
        one = posted if posted and posted.accuses else opinion
        if one.weight(now):
            found.append(
                Accusation(
                    rater=rater, context=topic[0], at=one.at, cause=one.cause, lasting=one.lasting
                )
            )
    return found
