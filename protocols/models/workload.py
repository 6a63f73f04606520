"""Estimates how much computing a HistorySet can cost a model, before the model has seen it.

A unit is one score to work through: some microseconds. The estimate errs on the high side.
"""

from protocols.limits import MAX_FRAMES
from protocols.models.base import Model
from protocols.models.time_frames import MOST_PARTS
from protocols.models.vantage import Vantage
from protocols.records.history_set import HistorySet

_MOST_SCORES = MAX_FRAMES * MOST_PARTS  # of one history
_PER_HISTORY = 2  # to weigh its rater and say why
_PER_HISTORY_SET = 24  # even a small one may be compared with every other that the query reads


def workload(model: Model, histories: HistorySet) -> int:
    held = histories.values()
    if type(model) is Vantage:  # it weighs frames, not the scores in them
        return 1 + histories.derive(Vantage, lambda: sum([len(one.frames) for one in held]))
    scores = histories.derive(workload, lambda: sum([min(h.ratings, _MOST_SCORES) for h in held]))
    return _PER_HISTORY_SET + _PER_HISTORY * len(histories) + scores
