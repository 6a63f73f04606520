"""Writes block lists in the formats that BitTorrent clients and firewalls read.

They have no comments, and fixed labels: clients' parsers are brittle, and notes are private.
"""

from collections.abc import Callable, Iterable, Iterator

from protocols.addresses import Span, span_named
from protocols.errors import InvalidInput, shown
from trustnode.blocklists.range_map import cidrs, spelled
from trustnode.ruling import Ruling

_NOBODY = Span(4, 1, 1)  # 0.0.0.1: no packet on any network comes from it


def _dat(span: Span, label: str) -> str:
    version, first, last = span
    return f"{spelled(version, first)} - {spelled(version, last)} , 000 , {label}\n"


def _p2p(span: Span, label: str) -> str:
    """Returns "" for IPv6, which PeerGuardian's format cannot hold."""
    version, first, last = span
    return f"{label}:{spelled(4, first)}-{spelled(4, last)}\n" if version == 4 else ""


def _plain(span: Span, label: str) -> str:
    return "\n".join(cidrs(span)) + "\n"


FORMATS: dict[str, Callable[[Span, str], str]] = {"dat": _dat, "p2p": _p2p, "plain": _plain}


def check_format(name: str) -> None:
    if name not in FORMATS:
        raise InvalidInput(f"unknown format {shown(name)}; choose from {', '.join(FORMATS)}")


def render(rulings: Iterable[Ruling], name: str, never_empty: bool = False) -> str:
    spans = ((span, ruling) for ruling in rulings if (span := span_named(ruling.subject)))
    return "".join(lines(spans, name, never_empty))


def lines(spans: Iterator[tuple[Span, Ruling]], name: str, never_empty: bool) -> Iterator[str]:
    """Yields the lines, IPv4 first. With `never_empty`, a list with no IPv4 gets a harmless line.

    Transmission keeps its old bans when a list is empty, and Deluge reads none that has only IPv6.
    """
    write = FORMATS[name]
    row = next(spans, None)
    if never_empty and not (row and row[0].version == 4):
        yield write(_NOBODY, "trustnode placeholder")
    while row:
        yield write(row[0], _label(row[1]))
        row = next(spans, None)


def _label(ruling: Ruling) -> str:
    if ruling.subscription:
        return "trustnode subscribed"
    return "trustnode denied" if ruling.listed else "trustnode distrusted"
