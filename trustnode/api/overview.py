"""The routes from which the page reads its long lists, a few rows at a time."""

from asyncio import to_thread
from typing import Annotated, TypedDict

from overlay.store import subjects
from protocols.addresses import network_of, rated_as
from protocols.bans.web import Friend
from protocols.errors import InvalidInput, shown
from protocols.hosts import is_host
from trustnode.api.lists import Stale
from trustnode.api.routing import Routes
from trustnode.blocking.lists import ALLOW, DENY, Entry
from trustnode.fields import Context, Count, Subject, about
from trustnode.node.overview import blocks, events
from trustnode.node.overview.paging import MAX_ROWS, Paged, wanted_in, whole_number
from trustnode.node.reporting import OwnRating, own_rating
from trustnode.node.service import Service

routes = Routes()

Find = Annotated[str, about("Text that a row must contain")]
Offset = Annotated[str, about("Rows to skip", pattern="^[0-9]+$", default="0")]
Limit = Annotated[str, about(f"Rows to give, up to {MAX_ROWS}", pattern="^[0-9]+$", default="10")]

_LISTS = (ALLOW, DENY)
_SCORES = ("good", "bad")


class BlockRows(Paged):
    rows: list[blocks.Block]
    counts: Annotated[dict[str, int], about("All the blocks, by basis")]
    subscribed: Annotated[Count, about("The entries of subscribed lists, which have no rows")]
    stale: Stale
    unknown: Annotated[bool, about("What friends say has never been read, or the clock is wrong")]


class EventRows(Paged):
    rows: list[events.Event]


class RatingRows(Paged):
    rows: list[OwnRating]


class EntryRows(Paged):
    rows: list[Entry]


class KnownSubject(TypedDict):
    subject: Subject
    context: Context
    rated: Annotated[bool, about("You have rated it")]
    accusers: Annotated[Count, about("Friends who accuse it")]
    statements: Annotated[Count, about("Held here, as one of its managers")]


class SubjectRows(Paged):
    rows: list[KnownSubject]


@routes.add("GET /v1/overview/blocks", "Who is blocked, latest first, less subscribed lists")
async def find_blocks(
    node: Service,
    find: Find = "",
    only: Annotated[str, about(enum=list(blocks.GROUNDS))] | None = None,
    offset: Offset = "0",
    limit: Limit = "10",
) -> BlockRows:
    """An address that no row has is ruled on by itself, lest it seem to be let in."""
    wanted = wanted_in(find, only, blocks.GROUNDS, offset, limit)
    table = await node.activity.blocks.read(node.blocker, node.lists)
    rows = await to_thread(blocks.matching, table.rows, wanted, node.friends.names)
    network = None if wanted.only else network_of(wanted.text)
    if network and is_host(network):
        ruling = await node.blocker.rule(wanted.text, None, None)
        if ruling.blocked and ruling.basis not in blocks.GROUNDS and ruling.listed != DENY:
            rows.insert(0, ruling)
    return BlockRows(
        total=len(rows),
        rows=[blocks.block_of(row) for row in wanted.of(rows)],
        counts=table.counts,
        subscribed=sum(one["entries"] for one in node.subscriptions.all()),
        stale=table.stale,
        unknown=table.unknown,
    )


@routes.add("GET /v1/overview/events", "Bad ratings, retractions and refusals, latest first")
async def find_events(
    node: Service,
    only: Annotated[str, about(enum=list(events.SOURCES))] | None = None,
    offset: Offset = "0",
    limit: Limit = "10",
) -> EventRows:
    wanted = wanted_in("", only, events.SOURCES, offset, limit)
    own = await to_thread(node.activity.tally.update, node.peer.log)
    sources = own.latest, await _friends(node), node.activity.refusals.latest
    rows = await to_thread(events.events, *sources, wanted, node.peer.host.time())
    return EventRows(total=len(rows), rows=wanted.of(rows))


@routes.add("GET /v1/overview/timeline", "Abuse and refusals over time, oldest first")
async def timeline(
    node: Service,
    span: Annotated[str, about(enum=list(events.STEPS), default="week")] = "week",
    zone: Annotated[str, about("Hours east of Greenwich", default="0")] = "0",
) -> list[events.Period]:
    if span not in events.STEPS:
        raise InvalidInput(f"the span must be one of {', '.join(events.STEPS)}, not {shown(span)}")
    east = whole_number("zone", zone, -14, 14)
    own = await to_thread(node.activity.tally.update, node.peer.log)
    sources = own.by_hour, await _friends(node), node.activity.refusals.by_hour
    return await to_thread(events.steps, *sources, span, east, node.peer.host.time())


@routes.add("GET /v1/overview/ratings", "Your ratings that stand, latest first")
async def find_ratings(
    node: Service,
    find: Find = "",
    only: Annotated[str, about(enum=list(_SCORES))] | None = None,
    offset: Offset = "0",
    limit: Limit = "10",
) -> RatingRows:
    wanted = wanted_in(find, only, _SCORES, offset, limit)
    good = None if wanted.only is None else wanted.only == "good"
    asked = wanted.text, good, wanted.offset + wanted.limit, not node.peer.card.revoked
    found, total = await to_thread(node.peer.log.find, *asked)
    rows = [own_rating(rating, published) for rating, published in wanted.of(found)]
    return RatingRows(total=total, rows=rows)


@routes.add("GET /v1/overview/lists", "The entries of the allow and deny lists")
async def find_entries(
    node: Service,
    find: Find = "",
    only: Annotated[str, about(enum=list(_LISTS))] | None = None,
    offset: Offset = "0",
    limit: Limit = "10",
) -> EntryRows:
    wanted = wanted_in(find, only, _LISTS, offset, limit)
    entries = (entry for entry in node.lists.current() if wanted.only in (None, entry.list))
    rows = await to_thread(lambda: [e for e in entries if wanted.is_in(e.target, e.note)])
    return EntryRows(total=len(rows), rows=wanted.of(rows))


@routes.add("GET /v1/overview/subjects", "Subjects that you rated, friends accuse or you manage")
async def find_subjects(
    node: Service,
    find: Find = "",
    only: Annotated[str, about(enum=list(subjects.SOURCES))] | None = None,
    offset: Offset = "0",
    limit: Limit = "10",
) -> SubjectRows:
    wanted = wanted_in(find, only, subjects.SOURCES, offset, limit)
    accusations = events.accusations_in(await _friends(node))
    accused = await to_thread(lambda: [topic for _, topic, _ in accusations])
    found, total = await to_thread(subjects.find_subjects, node.peer.database, accused, *wanted)
    rows = [
        KnownSubject(
            subject=rated_as(one.subject),
            context=one.context,
            rated=bool(one.rated),
            accusers=one.accusers,
            statements=one.statements,
        )
        for one in found
    ]
    return SubjectRows(total=total, rows=rows)


async def _friends(node: Service) -> list[Friend]:
    return list((await node.following.refresh()).friends.values())
