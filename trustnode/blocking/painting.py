"""From rulings and the entries of the lists to disjoint ranges of addresses."""

from dataclasses import replace

from protocols.addresses import Span, span_named, subject_of
from trustnode.blocking.lists import DENY, Entry, layers
from trustnode.blocking.ruling import Ruling
from trustnode.blocking.spans import flatten


def paint(by_context: list[list[Ruling]], entries: list[Entry]) -> list[Ruling]:
    """Either context can block, and the lists show over both."""
    painted: list[tuple[Span, Ruling | Entry]] = []
    wholes: dict[str, Span] = {}
    for rulings in by_context:
        spans = [(span, ruling) for ruling in rulings if (span := span_named(ruling.subject))]
        wholes.update((ruling.subject, span) for span, ruling in spans)
        painted += _blocked_spans(spans)
    painted.sort(key=lambda layer: layer[0].last - layer[0].first)  # a /64 hides its addresses
    painted += layers(entries)
    rulings = []
    for span, source in flatten(painted):
        if isinstance(source, Entry):
            rulings += _denied(span, source)
        elif span == wholes[source.subject]:
            rulings.append(source)
        else:
            rulings += [replace(source, subject=subject_of(n)) for n in span.networks()]
    return rulings


def listed(subject: str, entry: Entry) -> Ruling:
    denied = entry.list == DENY
    until = entry.expires if denied else None
    return Ruling(
        subject, denied, entry.reason, None if entry.is_pardon else entry.list, until=until
    )


def _denied(span: Span, entry: Entry) -> list[Ruling]:
    if entry.list != DENY:
        return []
    subjects = [entry.target] if span == entry.span else map(subject_of, span.networks())
    return [listed(subject, entry) for subject in subjects]


def _blocked_spans(spans: list[tuple[Span, Ruling]]) -> list[tuple[Span, Ruling]]:
    """A /64 hides its blocked addresses, and its acquitted ones are cut out."""
    spans.sort(key=lambda layer: (not layer[1].blocked, layer[0].last - layer[0].first))
    return [layer for layer in flatten(spans) if layer[1].blocked]
