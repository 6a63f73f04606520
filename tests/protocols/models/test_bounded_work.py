"""Long histories, many subjects and many raters cost a bounded amount, and move no usual value."""

from random import Random

import pytest

from protocols.limits import MAX_INDEXED
from protocols.models import time_frames
from protocols.models.codytrust import credibility
from protocols.models.codytrust.credibility import Credibilities
from protocols.models.evidence import in_order
from protocols.models.fctrust import FCTrust
from protocols.models.time_frames import MOST_SCORES, frames_by_rater
from protocols.records.history import EMPTY
from protocols.records.history_set import HistorySet
from tests.protocols.models.helpers import HOUR, ledger_of


def history(scores, start=0.0):
    made = EMPTY
    for number, score in enumerate(scores):
        made = made.extend(score, start + 2 * HOUR * number)
    return made


@pytest.fixture(scope="module")
def long_history():
    return history([1.0] * 3000)


def test_credibility_after_each_frame_follows_the_agreements_until_then():
    a = HistorySet({"x": history([1, 1, 1, 1]), "y": history([1])})
    b = HistorySet({"x": history([1, 0, 0, 1]), "z": history([0])})
    credibilities = Credibilities({"a": a, "b": b}, HOUR, theta=0.1, start=0.5)
    found = [credibilities.after(frame, "a", "b") for frame in (6, -1, 0, 1, 2, 4, 99)]
    assert found == [0.59375, 0.5, 0.75, 0.75, 0.375, 0.1875, 0.59375]


def test_two_raters_are_compared_once_however_many_frames_they_dispute(monkeypatch):
    comparisons = []
    compare = Credibilities._compare
    monkeypatch.setattr(
        Credibilities, "_compare", lambda *arguments: comparisons.append(1) or compare(*arguments)
    )
    scores = {"a": 1.0, "b": 0.6}
    ratings = [(rater, "s", scores[rater], n * HOUR) for n in range(100) for rater in scores]
    trust = ledger_of("codytrust", ratings).trust("viewer", "s")
    assert trust.explanation["terms"]["frames"] == 100
    assert len(comparisons) == 1


def test_a_raters_many_long_histories_are_spread_to_a_bounded_number_of_scores(
    monkeypatch, long_history
):
    made = []

    def counting(*arguments):
        made.append(time_frames.time_frames(*arguments))
        return made[-1]

    monkeypatch.setattr(credibility, "time_frames", counting)
    rated = {f"s{n}": long_history for n in range(MAX_INDEXED)}
    Credibilities({"a": HistorySet(rated), "b": HistorySet(rated)}, HOUR, theta=0.1, start=0.5)
    assert len(made) == 2 * MAX_INDEXED
    assert MOST_SCORES / 2 < sum(map(len, made)) <= MOST_SCORES


def test_many_long_histories_of_a_subject_are_spread_coarsely_and_lose_no_rating(long_history):
    def spread(raters):
        about = HistorySet({f"r{n}": long_history for n in range(raters)})
        return [held for _, frame in frames_by_rater(about, HOUR) for held in frame.values()]

    assert len(spread(100)) == 100 * len(spread(1))
    coarse = spread(1000)
    assert MOST_SCORES / 2 < len(coarse) <= MOST_SCORES < 1000 * len(spread(1))
    assert sum(ratings for ratings, _ in coarse) == 1000 * 3000


@pytest.mark.parametrize("indexed", [3, MAX_INDEXED - 1, MAX_INDEXED])
@pytest.mark.parametrize(("subject", "start"), [("new", 0), ("new", 1e6), ("s1", 1e6)])
def test_fctrust_counts_an_unindexed_history_as_the_index_will(indexed, subject, start):
    said = HistorySet({f"s{n}": history([n % 3 / 2], 1e5 + n) for n in range(indexed)})
    given = HistorySet({"s0": history([1]), "s2": history([0.95]), subject: history([0.7])})
    latest = history([1, 0.5], start)
    later = HistorySet(said)
    later.put(subject, latest, MAX_INDEXED)
    expected = FCTrust().indexed_quality(subject, later, given)
    assert FCTrust().quality(subject, latest, said, given) == expected


@pytest.mark.parametrize("size", [0, 1024, 1025, 5000])
@pytest.mark.parametrize("reverse", [False, True])
def test_sorting_in_pieces_gives_the_sorted_order(size, reverse):
    random = Random(size)
    rows = [(random.randrange(50), random.random()) for _ in range(size)]
    assert in_order(rows, reverse) == sorted(rows, reverse=reverse)
