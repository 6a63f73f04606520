"""Whom to keep out now: the node's rulings and this session's convictions, under the lists."""

from bisect import bisect_right
from collections.abc import Callable, Iterable

from trustnode.blocking.addresses import Span, flatten, host_of, network_of, span_of
from trustnode.blocking.blocker import Ruling
from trustnode.blocking.lists import DENY, Entry, layers

SENTENCE = 3600.0  # seconds that a conviction keeps a host out, whatever its ratings come to


class Gate:
    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._ruled: dict[Span, tuple[float, str]] = {}  # when, and why
        self._convicted: dict[Span, float] = {}
        self._entries: list[Entry] = []
        self._closed: list[tuple[Span, str]] | None = None

    def convict(self, address: str) -> None:
        if network := network_of(address):
            self._convicted[span_of(host_of(network) or network)] = self._clock()
            self._closed = None

    def add(self, ruling: Ruling) -> None:
        if ruling.blocked and not ruling.listed and (network := network_of(ruling.subject)):
            self._ruled[span_of(network)] = self._clock(), ruling.reason
            self._closed = None

    def replace(self, blocklist: Iterable[Ruling], begun: float) -> None:
        """Take a block list, and keep only the rulings that came since it was begun."""
        self._ruled = {span: ruled for span, ruled in self._ruled.items() if ruled[0] > begun}
        self._convicted = {
            span: at for span, at in self._convicted.items() if at + SENTENCE > self._clock()
        }
        self._closed = None
        for ruling in blocklist:
            self.add(ruling)

    def set_lists(self, entries: list[Entry]) -> bool:
        """True if they have changed."""
        changed = entries != self._entries
        if changed:
            self._entries, self._closed = entries, None
        return changed

    def spans(self) -> set[Span]:
        return {span for span, _ in self._flat()}

    def reason(self, address: str) -> str | None:
        """Why it is kept out, if it is."""
        if network := network_of(address):
            closed, (version, number, _) = self._flat(), span_of(network)
            if place := bisect_right(closed, (version, number), key=lambda one: one[0][:2]):
                span, reason = closed[place - 1]
                if span.version == version and span.last >= number:
                    return reason
        return None

    def _flat(self) -> list[tuple[Span, str]]:
        if self._closed is None:
            painted = [
                *((span, reason) for span, (_, reason) in self._ruled.items()),
                *((span, "it sent you corrupt data") for span in self._convicted),
                *((span, e.reason * (e.list == DENY)) for span, e in layers(self._entries)),
            ]
            self._closed = [(span, reason) for span, reason in flatten(painted) if reason]
        return self._closed
