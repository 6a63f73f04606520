"""Decides which watched clients are down. It touches no clock, so the caller gives the time."""

from collections.abc import Sequence
from typing import NamedTuple

from trustnode.api.overview.watched import MAX_CLIENTS, WatchedClient
from trustnode.daemon.webhook.messages import ClientBackEvent, ClientDownEvent, Trouble

DOWN_AFTER = 120.0  # seconds of trouble; a restart takes less


class KnownClient(NamedTuple):
    kind: str
    trouble: Trouble | None = None  # once it has lasted


KnownClients = dict[str, KnownClient]  # by URL


class Outages:
    """Outages remembers the clients of the last run too, so that it misses those that stay away."""

    def __init__(self, clients: KnownClients) -> None:
        self.clients = clients  # replaced, never altered
        self._awaited = set(clients)  # whose watchers have not called in this run
        self._since: dict[str, float] = {}  # when each one's trouble began

    def look(self, reports: Sequence[WatchedClient], now: float) -> None:
        self._awaited -= {one.url for one in reports}
        seen = {url: KnownClient(self.clients[url].kind, "silent") for url in self._awaited}
        seen |= {
            one.url: KnownClient(one.kind, _trouble(one)) for one in reports if not one.stopped
        }
        self._since = {url: self._since.get(url, now) for url in seen if seen[url].trouble}
        # One that is down stays so until it is back. Any other is forgotten if its watcher stops.
        clients = {url: one for url, one in self.clients.items() if one.trouble}
        for url, one in seen.items():
            if not one.trouble:
                clients[url] = one
            elif url not in clients:
                has_lasted = now - self._since[url] >= DOWN_AFTER
                clients[url] = one if has_lasted else KnownClient(one.kind)
        self.clients = dict(list(clients.items())[-2 * MAX_CLIENTS :])
        self._awaited &= self.clients.keys()


def changes(told: KnownClients, now: KnownClients) -> list[ClientDownEvent | ClientBackEvent]:
    was_down = {url for url, one in told.items() if one.trouble}
    events: list[ClientDownEvent | ClientBackEvent] = []
    for url, (kind, trouble) in now.items():
        if trouble and url not in was_down:
            events.append(ClientDownEvent(kind, url, trouble))
        elif url in was_down and not trouble:
            events.append(ClientBackEvent(kind, url))
    return events


def _trouble(report: WatchedClient) -> Trouble | None:
    """A watcher that knows no version has yet to reach its client."""
    return "silent" if report.silent else report.down or (None if report.version else "unreachable")
