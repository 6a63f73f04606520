"""Drawing up the block list. A long one takes a second, so it is kept while nothing changes."""

from collections.abc import Callable, Sequence

from attrs import define, field

from protocols.models.blocking.case import Finding, Viewer
from protocols.models.blocking.friends import Web
from protocols.models.blocking.survey import said_of_the_accused, survey
from trustnode.blocking.lists import Entry
from trustnode.blocking.painting import paint
from trustnode.blocking.ruling import Ruling

_REDRAWN = 60.0  # seconds after which even an unchanged list is drawn anew, since blocks age


@define
class Drawing:
    _contexts: Sequence[str]
    _ruling: Callable[[str, Finding, str, bool], Ruling]  # subject, finding, context, complete
    _kept: tuple[object, list[Ruling]] = field(init=False, default=(None, []))

    def draw(self, viewer: Viewer, web: Web, entries: list[Entry], complete: bool) -> list[Ruling]:
        """For another thread."""
        said = {context: said_of_the_accused(viewer, web, context) for context in self._contexts}
        ranks = {rater: (one.steps, one.through, one.shields) for rater, one in web.friends.items()}
        basis = viewer.now // _REDRAWN, complete, viewer.names, ranks, entries, said
        drawn_from, rulings = self._kept
        if drawn_from != basis:
            by_context = [
                [self._ruling(*found, context, complete) for found in survey(viewer, web, words)]
                for context, words in said.items()
            ]
            rulings = paint(by_context, entries)
            self._kept = basis, rulings
        return rulings.copy()
