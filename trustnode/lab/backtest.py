"""Scores models on a file of ratings, by predicting each rating from the earlier ones alone."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from operator import itemgetter
from statistics import fmean
from typing import Any, NamedTuple

from protocols.models import make_model
from protocols.models.base import Model
from protocols.records.ratings import POSITIVE
from trustnode.lab.parallel import Advance, ignore, run_all
from trustnode.ledger import Ledger
from trustnode.ratings_file import Row


class Prediction(NamedTuple):
    good: bool  # how the dealing went
    value: float  # what the rater thought before it
    stranger: float  # what a viewer with no history thought


def backtest(
    rows: Sequence[Row],
    models: Sequence[str | Model],
    jobs: int | None = None,
    advance: Advance = ignore,
) -> list[dict[str, Any]]:
    """Returns each model's scores over all rows and over each half. A row is a step of progress."""
    return run_all([partial(_test, rows, make_model(model, {})) for model in models], jobs, advance)


def predictions(rows: Sequence[Row], model: str | Model) -> Iterator[Prediction]:
    """Yields one for each row, in time order. Undated rows are a second apart, in file order."""
    ledger = Ledger(model)
    names = {name for row in rows for name in (row.rater, row.subject)}
    stranger = next(name for k in range(len(names) + 1) if (name := f"stranger {k}") not in names)
    timed = [(float(k) if row.at is None else row.at, row) for k, row in enumerate(rows)]
    for at, group in groupby(sorted(timed, key=itemgetter(0)), key=itemgetter(0)):
        batch = [row for _, row in group]
        for row in batch:
            yield Prediction(
                row.score >= POSITIVE,
                ledger.value(row.rater, row.subject, context=row.context, at=at),
                ledger.value(stranger, row.subject, context=row.context, at=at),
            )
        for row in batch:
            ledger.report(row.rater, row.subject, row.score, context=row.context, at=at)


def scores(made: Sequence[Prediction]) -> dict[str, Any]:
    return {
        "ratings": len(made),
        "bad": sum(not one.good for one in made),
        "auc": auc([(one.value, one.good) for one in made]),
        "auc_stranger": auc([(one.stranger, one.good) for one in made]),
        "brier": fmean((one.value - one.good) ** 2 for one in made) if made else None,
    }


def auc(pairs: Sequence[tuple[float, bool]]) -> float | None:
    """Returns how often a good dealing was valued above a bad one. A tie counts half."""
    good = [value for value, went_well in pairs if went_well]
    bad = sorted(value for value, went_well in pairs if not went_well)
    wins = sum(bisect_left(bad, value) + bisect_right(bad, value) for value in good) / 2
    return wins / (len(good) * len(bad)) if good and bad else None


def _test(rows: Sequence[Row], model: Model, advance: Advance) -> dict[str, Any]:
    made = []
    for prediction in predictions(rows, model):
        made.append(prediction)
        advance(1)
    half = len(made) // 2
    halves = {"earlier_half": scores(made[:half]), "later_half": scores(made[half:])}
    return {"model": model.name, **scores(made), **halves}
