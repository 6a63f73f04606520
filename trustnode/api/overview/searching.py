"""Matches what a user types into the search box of a list."""

from collections.abc import Iterable

from protocols.addresses import span_named
from protocols.drain.evidence import Dealing, Evidence


class Sought:
    """Sought text is found in any case. An address also finds the ranges that it overlaps."""

    def __init__(self, text: str) -> None:
        self._text = text.casefold()
        self._span = span_named(text)

    def finds(self, subject: str, *texts: str | None) -> bool:
        if self._text in "\n".join([subject, *filter(None, texts)]).casefold():
            return True
        other = self._span and span_named(subject)
        return bool(self._span and other and self._span.overlaps(other))

    def finds_evidence(self, evidence: Evidence) -> bool:
        return self.finds(evidence.subject, evidence.reason, *names_in(evidence.dealings))


def names_in(dealings: Iterable[Dealing]) -> list[str]:
    return [name for one in dealings for name in (one.torrent, one.program)]
