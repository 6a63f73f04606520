"""Serves the page's long lists, a few rows at a time."""

from asyncio import to_thread
from collections import Counter
from collections.abc import Sequence
from operator import attrgetter
from typing import Annotated, Any, Generic, Literal, TypedDict, TypeVar, get_args

from msgspec import Meta
from msgspec.structs import replace

from overlay.pacing import paced
from protocols.addresses import network_of
from protocols.drain.evidence import ConnectedPeer, Dealing, PeerStanding
from protocols.hosts import is_host
from protocols.limits import HOUR, MAX_SUBJECT_BYTES
from trustnode.api.blocklist import Stale
from trustnode.api.overview import blocks, events
from trustnode.api.overview.activity import Overview
from trustnode.api.overview.searching import Sought, names_in
from trustnode.api.overview.watched import ClientReport, DroppedPeer, WatchedClient
from trustnode.api.routing import FEW, Arguments, Routes
from trustnode.blocklists.block_list import CompactRuling
from trustnode.blocklists.lists import ListEntry
from trustnode.fields import Context, Count, ListName, Subject, about
from trustnode.node.evidence.archive import Category
from trustnode.node.evidence.review import BanEvidence
from trustnode.node.evidence.tidying import MAX_BYTES, tidy_dealing
from trustnode.node.node import Node
from trustnode.node.ratings.reporting import OwnRating, own_rating
from trustnode.node.unblocking import Block

T = TypeVar("T")
Period = Literal["day", "week", "month"]
Zone = Annotated[int, Meta(description="Hours east of Greenwich", ge=-14, le=14)]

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


class PeerRow(TypedDict):
    client: Annotated[str, about("The URL of the client to which it is connected")]
    dealing: Dealing
    standing: PeerStanding
    blocked: bool
    listed: ListName | None
    reason: Annotated[str | None, about("Why the node blocks or allows it, if it does")]


class PeerRows(Rows[PeerRow]):
    connected: Annotated[Count, about("All peers. Only those that took most have rows")]
    counts: Annotated[dict[PeerStanding, int], about("All the rows, by standing")]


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
    archive, review = node.parts.evidence, node.parts.review
    rows = await to_thread(blocks.matching, table, search.find, only, node.names, archive.all())
    network = None if only else network_of(search.find)
    if network and is_host(network) and (ruling := await node.blocked(search.find)).subscription:
        rows.insert(0, CompactRuling.of(ruling))
    shown = [blocks.in_full(row) for row in search.of(rows)]
    for block in shown:
        block["evidence"] = review.in_force(blocks.evidence_behind(block, archive))
    return BlockRows(
        total=len(rows),
        rows=shown,
        counts=table.counts,
        subscribed=sum(one["entries"] for one in await node.subscriptions()),
        stale=table.stale,
        unknown=table.unknown,
    )


@routes.add("GET /v1/overview/evidence")
async def find_evidence(
    node: Node, search: RowSearch, only: Category | None = None
) -> Rows[BanEvidence]:
    """Lists the evidence of your own bans, latest first. `ranges` are the paused ones."""
    found = filter(Sought(search.find).finds_evidence, paced(node.parts.evidence.all(only)))
    rows = await to_thread(lambda: sorted(found, key=attrgetter("at"), reverse=True))
    return Rows(total=len(rows), rows=[node.parts.review.show(one) for one in search.of(rows)])


@routes.add("GET /v1/overview/peers")
async def find_peers(
    node: Node, overview: Overview, search: RowSearch, only: PeerStanding | None = None
) -> PeerRows:
    """Lists the peers that are connected to the watched clients. Those that took most are first."""
    peers, sought = overview.watched.peers(), Sought(search.find)
    found = [
        (client, peer)
        for client, peer in sorted(peers, key=lambda pair: -pair[1].dealing.sent)
        if only in (None, peer.standing)
        and sought.finds(peer.dealing.host, *names_in([peer.dealing]))
    ]
    counts = Counter(peer.standing for _, peer in peers)
    live = [one for one in overview.watched.all() if not (one.silent or one.stopped)]
    return PeerRows(
        total=len(found),
        rows=[await _peer_row(node, client, peer) for client, peer in search.of(found)],
        connected=sum(one.peers for one in live),
        counts={standing: counts[standing] for standing in get_args(PeerStanding)},
    )


async def _peer_row(node: Node, client: str, peer: ConnectedPeer) -> PeerRow:
    ruling = await node.blocked(peer.dealing.host)
    return PeerRow(
        client=client,
        dealing=peer.dealing,
        standing=peer.standing,
        blocked=ruling.blocked,
        listed=ruling.listed,
        reason=ruling.reason if ruling.blocked or ruling.listed else None,
    )


@routes.add("GET /v1/overview/events")
async def find_events(
    node: Node,
    overview: Overview,
    paging: Paging,
    only: Literal["own", "friends", "pauses", "refusals"] | None = None,
) -> Rows[events.ActivityEvent]:
    """Lists bad ratings, retractions, pauses and refusals, latest first, with a share for each."""
    archive = node.parts.evidence
    sources = {
        "own": events.own_events(await overview.count_ratings()),
        "friends": events.friend_events(await node.heard_friends(), node.monitor.host.time()),
        "pauses": events.pause_events(archive.all("pauses"), archive.all("ranges")),
        "refusals": events.refusal_events(overview.refusals.latest),
    }
    found = (event for name in sources if only in (None, name) for event in sources[name])
    rows = await to_thread(lambda: sorted(found, key=attrgetter("at"), reverse=True))
    return Rows(total=len(rows), rows=paging.of(rows))


@routes.add("GET /v1/overview/timeline")
async def timeline(
    node: Node, overview: Overview, span: Period = "week", zone: Zone = 0
) -> list[events.ActivityStep]:
    """Counts abuse and refusals over time, oldest first."""
    accusations = events.accusations_by(await node.heard_friends())
    by_hour = {
        "own": (await overview.count_ratings()).by_hour,
        "friends": await to_thread(lambda: Counter(int(o.at // HOUR) for _, _, o in accusations)),
        "refusals": overview.refusals.by_hour,
    }
    return events.steps(events.ActivityStep, by_hour, span, zone, node.monitor.host.time())


@routes.add("GET /v1/overview/uploads")
def uploads(node: Node, span: Period = "week", zone: Zone = 0) -> list[events.UploadStep]:
    """Sums the bytes that the watched clients have uploaded, oldest first."""
    counts = node.parts.evidence.uploads
    by_hour = {"honest": counts.honest, "lost": counts.lost}
    return events.steps(events.UploadStep, by_hour, span, zone, node.monitor.host.time())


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
    sought = Sought(search.find)
    rows = await to_thread(lambda: [one for one in entries if sought.finds(one.target, one.note)])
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
