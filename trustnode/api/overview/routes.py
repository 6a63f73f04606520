"""Serves the page's long lists, a few rows at a time."""

from asyncio import to_thread
from collections import Counter
from collections.abc import Sequence
from operator import attrgetter
from typing import Annotated, Any, Generic, Literal, TypedDict, TypeVar

from msgspec import Meta
from msgspec.structs import replace

from protocols.addresses import network_of
from protocols.drain.evidence import ConnectedPeer
from protocols.hosts import is_host
from protocols.limits import HOUR, MAX_SUBJECT_BYTES
from trustnode.api.blocklist import Stale
from trustnode.api.overview import blocks, events
from trustnode.api.overview.activity import Overview
from trustnode.api.overview.watched import ClientReport, DroppedPeer, WatchedClient
from trustnode.api.routing import FEW, Arguments, Routes
from trustnode.blocklists.block_list import CompactRuling
from trustnode.blocklists.lists import ListEntry
from trustnode.fields import Context, Count, ListName, Subject, about
from trustnode.node.evidence.tidying import MAX_BYTES, tidy_dealing
from trustnode.node.node import Node
from trustnode.node.ratings.reporting import OwnRating, own_rating
from trustnode.node.unblocking import Block

T = TypeVar("T")

routes = Routes()


class Rows(TypedDict, Generic[T]):
    total: Annotated[Count, about("The rows that match, on all pages")]
    rows: list[T]


class BlockRows(Rows[Block]):
    counts: Annotated[dict[str, int], about("All the blocks, by basis")]
    subscribed: Annotated[Count, about("The entries of subscribed lists, which have no rows")]
    stale: Stale
    unknown: Annotated[bool, about("What friends say has never been read, or the clock is wrong")]


class SubjectRow(TypedDict):
    subject: Subject
    context: Context
    rated: Annotated[bool, about("You have rated it")]
    accusers: Annotated[Count, about("Friends who accuse it")]
    statements: Annotated[Count, about("Held here, as one of its managers")]


class Paging(Arguments, kw_only=True):
    offset: Annotated[int, Meta(description="Rows to skip", ge=0, le=10**9)] = 0
    limit: Annotated[int, Meta(description="Rows to give", ge=1, le=100)] = 10

    def of(self, rows: Sequence[T]) -> list[T]:
        return list(rows[self.offset : self.offset + self.limit])


class RowSearch(Paging, kw_only=True):
    find: Annotated[str, Meta(description="Text that a row has", max_length=MAX_SUBJECT_BYTES)] = ""

    def __post_init__(self) -> None:
        self.find = self.find.strip().encode(errors="replace").decode()


@routes.add("GET /v1/overview/blocks")
async def find_blocks(
    node: Node, overview: Overview, search: RowSearch, only: blocks.Ground | None = None
) -> BlockRows:
    """Lists who is blocked, latest first. A subscribed address shows only when it is sought."""
    table = await overview.read_blocks()
    rows = await to_thread(blocks.matching, table, search.find, only, node.names)
    network = None if only else network_of(search.find)
    if network and is_host(network) and (ruling := await node.blocked(search.find)).subscription:
        rows.insert(0, CompactRuling.of(ruling))
    return BlockRows(
        total=len(rows),
        rows=[blocks.in_full(row) for row in search.of(rows)],
        counts=table.counts,
        subscribed=sum(one["entries"] for one in await node.subscriptions()),
        stale=table.stale,
        unknown=table.unknown,
    )


@routes.add("GET /v1/overview/events")
async def find_events(
    node: Node,
    overview: Overview,
    paging: Paging,
    only: Literal["own", "friends", "refusals"] | None = None,
) -> Rows[events.ActivityEvent]:
    """Lists bad ratings, retractions and refusals, latest first. Each source has its own share."""
    sources = {
        "own": events.own_events(await overview.count_ratings()),
        "friends": events.friend_events(await node.heard_friends(), node.monitor.host.time()),
        "refusals": events.refusal_events(overview.refusals.latest),
    }
    found = (event for name in sources if only in (None, name) for event in sources[name])
    rows = await to_thread(lambda: sorted(found, key=attrgetter("at"), reverse=True))
    return Rows(total=len(rows), rows=paging.of(rows))


@routes.add("GET /v1/overview/timeline")
async def timeline(
    node: Node,
    overview: Overview,
    span: Literal["day", "week", "month"] = "week",
    zone: Annotated[int, Meta(description="Hours east of Greenwich", ge=-14, le=14)] = 0,
) -> list[events.ActivityStep]:
    """Counts abuse and refusals over time, oldest first."""
    accusations = events.accusations_by(await node.heard_friends())
    by_hour = {
        "own": (await overview.count_ratings()).by_hour,
        "friends": await to_thread(lambda: Counter(int(o.at // HOUR) for _, _, o in accusations)),
        "refusals": overview.refusals.by_hour,
    }
    return events.steps(by_hour, span, zone, node.monitor.host.time())


@routes.add("GET /v1/overview/ratings")
async def find_ratings(
    node: Node, search: RowSearch, only: Literal["good", "bad"] | None = None
) -> Rows[OwnRating]:
    """Lists your ratings that stand, latest first."""
    good = None if only is None else only == "good"
    most, recovered = search.offset + search.limit, not node.monitor.is_revoked
    found, total = await to_thread(node.monitor.ratings.find, search.find, good, most, recovered)
    return Rows(total=total, rows=[own_rating(*row) for row in search.of(found)])


@routes.add("GET /v1/overview/lists")
async def find_entries(
    node: Node, search: RowSearch, only: ListName | None = None
) -> Rows[ListEntry]:
    """Lists the entries of the allow and deny lists."""
    entries = (entry for entry in node.lists if only in (None, entry.list))
    rows = await to_thread(
        lambda: [
            entry for entry in entries if blocks.contains(search.find, entry.target, entry.note)
        ]
    )
    return Rows(total=len(rows), rows=search.of(rows))


@routes.add("GET /v1/overview/subjects")
async def find_subjects(
    node: Node, search: RowSearch, only: Literal["rated", "accused", "held"] | None = None
) -> Rows[SubjectRow]:
    """Lists the subjects that you rated, that friends accuse, or that this node manages."""
    accused = (topic for _, topic, _ in events.accusations_by(await node.heard_friends()))
    find = node.monitor.ratings.find_subjects
    found, total = await to_thread(
        lambda: find(list(accused), search.find, only, search.offset, search.limit)
    )
    rows: list[Any] = [one._asdict() | {"rated": bool(one.rated)} for one in found]
    return Rows(total=total, rows=rows)


@routes.add("GET /v1/watched")
def list_watched(overview: Overview) -> list[WatchedClient]:
    """Lists the BitTorrent clients that are watched."""
    return overview.watched.all()


@routes.add("POST /v1/watched", body="Sighting")
def tell_of_watched(
    node: Node,
    overview: Overview,
    client: ClientReport,
    refused: Annotated[Sequence[DroppedPeer], FEW] = (),
    connected: Annotated[Sequence[ConnectedPeer], FEW] = (),
    uploaded: Annotated[int, Meta(description="Bytes", ge=0, le=MAX_BYTES)] = 0,
) -> dict[str, Any]:
    """Takes a watcher's report on its client, with the drops and upload since the last one."""
    peers = [replace(one, dealing=tidy_dealing(one.dealing)) for one in connected]
    overview.refusals.add(refused, client.dry_run)
    overview.watched.put(client, peers)
    node.parts.evidence.uploads.add(uploaded)
    return {}
