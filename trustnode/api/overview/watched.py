"""Keeps what `trustnode watch` reports of its clients, and of the peers that they dropped."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, Literal, NamedTuple

from cachetools import TTLCache
from msgspec import Meta
from msgspec.structs import asdict, replace

from overlay.store.notes import Notes
from protocols.drain.evidence import ConnectedPeer
from protocols.errors import StoreError
from protocols.limits import DAY, HOUR
from protocols.records.ratings import normalise_subject
from trustnode.api.routing import FEW, Arguments
from trustnode.fields import Subject, Time, about
from trustnode.node.evidence.uploads import MAX_HOURS
from trustnode.printable import clipped

SILENT_AFTER = 30.0  # seconds; a watcher calls every few
MAX_CLIENTS = 32
MAX_LIMITS = 16
MAX_LATEST = 200  # events of one source
MAX_TEXT = 400  # characters, since a client's own words may be in it

ClientKind = Literal["qbittorrent", "transmission"]
Number = Annotated[int, Meta(ge=0, le=10**12)]

_LOGIN = re.compile(r"^([a-z]+://)?[^/]*@", re.IGNORECASE)


class ClientReport(Arguments, kw_only=True):
    kind: ClientKind
    url: Annotated[str, Meta(description="It tells the clients apart", pattern=r"\S")]
    limits: Annotated[list[str], about("What this version cannot give, in words"), FEW]
    dry_run: bool
    torrents: Number
    peers: Number
    bans: Number
    version: str | None = None
    problem: str | None = None
    down: Annotated[Literal["unreachable", "refusing"] | None, about("Why it is not guarded")] = (
        None
    )
    stopped: Annotated[bool, about("The watcher is ending")] = False


class WatchedClient(ClientReport, kw_only=True, forbid_unknown_fields=False):
    seen_at: Time
    silent: Annotated[bool, about(f"Its watcher has not called for {SILENT_AFTER:.0f} seconds")]


class DroppedPeer(Arguments, kw_only=True):
    subject: Subject
    reason: str


class Refusal(NamedTuple):
    subject: str
    reason: str
    at: float
    dry_run: bool  # it would have been dropped, and is not counted
    times: int


class _SavedRefusals(NamedTuple):
    total: int
    by_hour: list[tuple[int, int]]
    latest: list[Refusal]


class WatchedClients:
    """Clients are kept in memory, until a day after their watcher's last call."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._reports = TTLCache[str, tuple[float, ClientReport]](MAX_CLIENTS, DAY, clock)
        self._peers = TTLCache[str, Sequence[ConnectedPeer]](MAX_CLIENTS, SILENT_AFTER, clock)

    def put(self, report: ClientReport, peers: Sequence[ConnectedPeer] = ()) -> None:
        report = replace(
            report,
            url=_shown_url(report.url),
            version=_clipped(report.version or "") or None,
            problem=_clipped(report.problem or "") or None,
            limits=[_clipped(limit) for limit in report.limits[:MAX_LIMITS]],
        )
        self._reports[report.url] = self._clock(), report
        self._peers[report.url] = () if report.stopped or report.down else peers

    def forget(self, url: str) -> None:
        for kept in (self._reports, self._peers):
            kept.pop(_shown_url(url), None)

    def peers(self) -> list[tuple[str, ConnectedPeer]]:
        """Returns the peers that are connected now, each with the URL of its client."""
        return [(url, peer) for url in list(self._peers) for peer in self._peers.get(url, ())]

    def all(self) -> list[WatchedClient]:
        now = self._clock()
        return [
            WatchedClient(**asdict(report), seen_at=at, silent=now - at > SILENT_AFTER)
            for _, (at, report) in sorted(self._reports.items())
        ]


class Refusals:
    """The store keeps the latest refusals, each peer's once, and how many each hour had."""

    def __init__(self, notes: Notes, clock: Callable[[], float]) -> None:
        self._note = notes.single(
            "refusals", _SavedRefusals, _SavedRefusals(0, [], []), kind="activity"
        )
        self._clock = clock
        self.total, hours, self.latest = self._note.get()  # oldest first; replaced, never altered
        self.by_hour = Counter[int](dict(hours))  # hours since 1970

    def add(self, dropped: Sequence[DroppedPeer], dry_run: bool) -> None:
        """Adds all of them, or none if one is malformed."""
        if not dropped:
            return
        now = self._clock()
        latest = {(one.subject, one.dry_run): one for one in self.latest}
        for one in dropped:
            subject = normalise_subject(one.subject)
            earlier = latest.pop((subject, dry_run), None)
            times = earlier.times + 1 if earlier else 1
            latest[subject, dry_run] = Refusal(subject, _clipped(one.reason), now, dry_run, times)
        self.latest = list(latest.values())[-MAX_LATEST:]
        if not dry_run:
            self.total += len(dropped)
            self.by_hour[int(now // HOUR)] += len(dropped)
        if len(self.by_hour) > MAX_HOURS:  # never by its age, so that a wrong clock wipes nothing
            del self.by_hour[next(iter(self.by_hour))]
        with suppress(StoreError):  # a full disk must not stop a watcher
            self._note.put(_SavedRefusals(self.total, list(self.by_hour.items()), self.latest))


def _shown_url(url: str) -> str:
    return _clipped(_LOGIN.sub(r"\1", url.strip()))


def _clipped(text: str) -> str:
    return clipped(text, MAX_TEXT)
