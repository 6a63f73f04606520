"""Drawing up the block list. A long one takes a second, so it is kept while nothing changes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple
from uuid import uuid4

from attrs import define, field

from protocols.models.blocking.case import Finding, Viewer
from protocols.models.blocking.friends import Web
from protocols.models.blocking.survey import said_of_the_accused, survey
from trustnode.blocking.lists import Entry
from trustnode.blocking.painting import paint
from trustnode.blocking.ruling import Ruling

_REDRAWN = 60.0  # seconds after which even an unchanged list is drawn anew, since blocks age


class Drawn(NamedTuple):
    rulings: list[Ruling]
    edition: str  # changes whenever they do


@define
class Drawing:
    _contexts: Sequence[str]
    _ruling: Callable[[str, Finding, str, bool], Ruling]  # subject, finding, context, complete
    _kept: tuple[object, Drawn] = field(init=False, default=(None, Drawn([], "empty")))

    def draw(self, viewer: Viewer, web: Web, entries: list[Entry], complete: bool) -> Drawn:
        """For another thread."""
        said = {context: said_of_the_accused(viewer, web, context) for context in self._contexts}
        ranks = {rater: (one.steps, one.through, one.shields) for rater, one in web.friends.items()}
        basis = viewer.now // _REDRAWN, complete, viewer.names, ranks, entries, said
        drawn_from, drawn = self._kept
        if drawn_from != basis:
            by_context = [
                [self._ruling(*found, context, complete) for found in survey(viewer, web, words)]
                for context, words in said.items()
            ]
            rulings = paint(by_context, entries)
            if rulings != drawn.rulings:
                drawn = Drawn(rulings, uuid4().hex)
            self._kept = basis, drawn
        return drawn._replace(rulings=drawn.rulings.copy())
