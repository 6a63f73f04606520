"""A node's rulings: the lists first, then the block policy; and every address that they block."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from overlay.peer import Peer
from protocols.errors import StoreError
from protocols.keys import make_key
from protocols.models.base import Model
from protocols.ratings import DEFAULT_CONTEXT, canonical_context
from protocols.statement import parse, unpack_history
from trustnode.blocking import BITTORRENT
from trustnode.blocking.addresses import (
    Span,
    flatten,
    host_of,
    is_private,
    network_of,
    shares_private,
    span_of,
    subject_of,
)
from trustnode.blocking.lists import DENY, Entry, Lists, layers
from trustnode.blocking.policy import HORIZON, Acquaintances, Hearing, testimony
from trustnode.trust import Trust

MAX_REMEMBERED = 4096  # addresses that were looked up
MAX_RECHECKED = 256  # the latest of those; of the rest, only ones with ratings that may block
MAX_MANAGED = 4096  # of the statements on addresses that we hold for others, the newest

Ask = Callable[[Iterable[str], Model, str, float], Awaitable[list[Trust]]]

_ADDRESSES = "BETWEEN 'ip:' AND 'ip;'"
_HEARINGS = {hearsay: Hearing(hearsay) for hearsay in (True, False)}


@dataclass(frozen=True)
class Ruling:
    subject: str
    blocked: bool
    reason: str
    listed: str | None = None  # "allow" or "deny", if a list decided
    context: str | None = None  # whose ratings decided, if ratings did
    complete: bool = True  # False if ratings may exist that could not be fetched


class Blocker:
    def __init__(self, peer: Peer, ask: Ask) -> None:
        self.lists = Lists(peer.database, peer.dht.host.time)
        self._peer, self._ask = peer, ask
        self._shares_private = shares_private(peer.dht.config.network)
        remembered = peer.database.notes("store").get("looked_up", [])
        self._looked_up = {(context, subject): rated for context, subject, rated in remembered}

    def remember(self, subject: str, context: str, rated: bool) -> None:
        if subject.startswith("ip:"):
            self._looked_up.pop((context, subject), None)
            self._looked_up[context, subject] = rated
            if len(self._looked_up) > MAX_REMEMBERED:
                del self._looked_up[next(iter(self._looked_up))]

    def close(self) -> None:
        if self._looked_up:
            rows = [(*topic, rated) for topic, rated in self._looked_up.items()]
            with suppress(StoreError):
                self._peer.database.note("store", "looked_up", rows)

    async def rule(self, subject: str, context: str | None, now: float) -> Ruling:
        contexts, names = self._contexts(context), [subject]
        if network := network_of(subject):
            host = host_of(network)
            subject = subject_of(network)
            names = list(dict.fromkeys([subject_of(host), subject])) if host else []
        if entry := self.lists.match(subject, now):
            return _listed(subject, entry)
        if not names:
            return Ruling(subject, False, "only the deny list blocks a range of several hosts")
        heard = []
        for each in contexts:
            for one, answer in await self._hear(names, each, now):
                self.remember(one.subject, each, answer.evidence > 0)
                heard.append((one, answer))
        ruling = max(heard, key=lambda pair: (pair[0].blocked, pair[1].evidence, pair[1].raters))[0]
        group = f" (as {ruling.subject})" if ruling.subject != subject else ""
        complete = all(one.complete for one, _ in heard)
        return replace(ruling, subject=subject, reason=ruling.reason + group, complete=complete)

    async def blocklist(self, context: str | None, now: float) -> list[Ruling]:
        """Disjoint CIDR ranges in order, IPv4 first, with the allowed addresses cut out."""
        painted: list[tuple[Span, Ruling]] = []
        for each in self._contexts(context):
            for ruling, _ in await self._hear(await self._suspects(each, now), each, now):
                if ruling.blocked and (network := network_of(ruling.subject)):
                    painted.append((span_of(network), ruling))
        painted.sort(key=lambda layer: layer[0].last - layer[0].first)  # a /64 hides its addresses
        painted += [(span, _listed(e.target, e)) for span, e in layers(self.lists.current())]
        return [
            replace(ruling, subject=subject_of(network))
            for span, ruling in flatten(painted)
            if ruling.blocked
            for network in span.networks()
        ]

    def _contexts(self, context: str | None) -> list[str]:
        """With none named: the adapter's, and that of plain reports if anyone there is credible."""
        if context is not None:
            return [canonical_context(context)]
        database = self._peer.database
        rated = database.rows("SELECT 1 FROM own WHERE context = ? LIMIT 1", DEFAULT_CONTEXT)
        return [BITTORRENT, DEFAULT_CONTEXT] if rated or database.notes("pin") else [BITTORRENT]

    async def _hear(self, names: list[str], context: str, now: float) -> list[tuple[Ruling, Trust]]:
        """Another site's private address is not ours, so what others say of one is ignored."""
        heard = []
        for hearsay, hearing in _HEARINGS.items():
            if group := [name for name in names if self._is_shared(name) == hearsay]:
                for answer in await self._ask(group, hearing, context, now):
                    blocked, reason = not answer.value, answer.explanation["summary"]
                    if not (hearsay or blocked):
                        reason = "it is private, and your own ratings of it justify no block"
                    ruling = Ruling(answer.subject, blocked, reason, None, context, answer.complete)
                    heard.append((ruling, answer))
        return heard

    def _is_shared(self, subject: str) -> bool:
        network = network_of(subject)
        return self._shares_private or network is None or not is_private(network)

    async def _suspects(self, context: str, now: float) -> list[str]:
        """The hosts that we rated, looked up or manage, and those that credible raters accuse."""
        peer, since = self._peer, now - HORIZON
        names = {
            subject
            for age, ((held, subject), rated) in enumerate(reversed(self._looked_up.items()))
            if held == context and (rated or age < MAX_RECHECKED)
        }
        own = peer.database.rows(
            f"SELECT subject, history FROM own WHERE context = ? AND subject {_ADDRESSES} "
            "AND last > ?",
            *(context, since),
        )
        names.update(subject for subject, history in own if unpack_history(history).bad)
        await asyncio.sleep(0)
        managed = peer.database.rows(
            "SELECT name, statement FROM keys CROSS JOIN held USING (key) WHERE kind = 'subject' "
            f"AND context = ? AND name {_ADDRESSES} AND last > ? ORDER BY last DESC LIMIT ?",
            *(context, since, MAX_MANAGED),
        )
        names.update(name for name, statement in managed if parse(statement).history.bad)
        (known,) = await self._ask([peer.dht.identity.name], Acquaintances(), context, now)
        raters = [one["rater"] for one in known.explanation["counted"]]
        keys = [make_key(peer.dht.config.network, "rater", rater, context) for rater in raters]
        for shelf, _ in await peer.reader.read(keys):
            names.update(
                n for n, said in shelf.items() if said.bad and testimony(said, now).accuses
            )
            await asyncio.sleep(0)
        return sorted(name for name in names if _is_host(name))


def _is_host(subject: str) -> bool:
    """Whether `rule` would consult this very subject for some address."""
    network = network_of(subject)
    if network is None or subject != subject_of(network):
        return False
    return network.num_addresses == 1 or network == host_of(network)


def _listed(subject: str, entry: Entry) -> Ruling:
    return Ruling(subject, entry.list == DENY, entry.reason, entry.list)
