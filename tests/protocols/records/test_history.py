from itertools import accumulate, pairwise
from statistics import fmean

from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from protocols.limits import MAX_FRAMES, MAX_TIME
from protocols.records.history import EMPTY, Frame
from protocols.records.ratings import Rating
from tests.protocols.records.test_chain import from_raw

ROW = st.tuples(st.floats(0, 1), st.floats(0, MAX_TIME) | st.floats(0, 100))
ROWS = st.lists(ROW, min_size=1, max_size=10) | st.lists(ROW, min_size=20, max_size=50)


def history_of(rows):
    return EMPTY.extend_all(Rating("s", "default", score, at) for score, at in rows)


@given(ROWS)
def test_a_history_agrees_with_its_raw_ratings(rows):
    history = history_of(rows)
    scores = [score for score, _ in rows]
    times = list(accumulate((at for _, at in rows), max))
    good = [score >= 0.5 for score in scores]
    assert (history.ratings, history.good, history.bad) == (len(rows), sum(good), good.count(False))
    assert (history.first, history.last, history.score) == (times[0], times[-1], scores[-1])
    assert history.mean == approx(fmean(scores))
    assert history.chain == from_raw(list(zip(good, times, strict=True)))
    assert len(history.frames) == min(len(rows), MAX_FRAMES)
    bounds = accumulate((frame.ratings for frame in history.frames), initial=0)
    for frame, (a, b) in zip(history.frames, pairwise(bounds), strict=True):
        assert frame == (times[a], times[b - 1], b - a, sum(good[a:b]), approx(sum(scores[a:b])))


def test_a_rating_dated_before_the_last_joins_the_end():
    history = history_of([(1, 100), (0, 50)])
    assert history.frames[-1] == Frame(100, 100, 1, 0, 0)
    assert [run.start for run in history.chain.runs] == [100, 100]


def test_the_recent_past_stays_sharp_at_any_time_scale():
    sizes = [
        [frame.ratings for frame in history_of((1, k * step) for k in range(1000)).frames]
        for step in (2**-10, 1, 2**20)
    ]
    assert sizes[0] == sizes[1] == sizes[2]
    assert sizes[0][-1] == 1
    assert sum(sizes[0][-4:]) < 20 < sizes[0][0]


def test_the_place_is_the_latest_ratings():
    assert EMPTY.extend(1, 0, place=0.7).extend(1, 1, place=0.2).place == 0.2
