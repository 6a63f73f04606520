"""How much computing a shelf can cost a model, told before the model has seen it.

A unit is one score to work through: some microseconds. The estimate errs on the high side.
"""

from protocols.limits import MAX_FRAMES
from protocols.models.base import Model
from protocols.models.time_frames import MOST_PARTS
from protocols.models.vantage import Vantage
from protocols.records.shelf import Shelf

_MOST_SCORES = MAX_FRAMES * MOST_PARTS  # of one history
_PER_HISTORY = 2  # to weigh its rater and say why
_PER_SHELF = 24  # even a small one may be compared with every other that the query reads


def workload(model: Model, shelf: Shelf) -> int:
    if type(model) is Vantage:  # it weighs frames, not the scores in them
        return 1 + shelf.derive(Vantage, lambda: sum([len(held.frames) for held in shelf.values()]))
    scores = shelf.derive(
        workload, lambda: sum([min(held.ratings, _MOST_SCORES) for held in shelf.values()])
    )
    return _PER_SHELF + _PER_HISTORY * len(shelf) + scores
