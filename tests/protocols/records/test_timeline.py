from itertools import accumulate

from hypothesis import given, settings
from hypothesis import strategies as st

from protocols.limits import DAY, MAX_FRAMES
from protocols.records.history import EMPTY
from protocols.records.ratings import Rating
from protocols.records.timeline import no_later_than, with_ratings
from protocols.records.validation import fills_in, follows, includes, possible


def rows(least, most):
    row = st.tuples(st.sampled_from([0.0, 0.25, 1.0]), st.integers(0, 5000))
    return st.lists(row, min_size=least, max_size=most, unique_by=lambda pair: pair[1])


FEW, ANY = rows(2, MAX_FRAMES), rows(2, 12) | rows(40, 70)


def history_of(pairs, start=EMPTY):
    return with_ratings(start, [Rating("s", "default", score, day * DAY) for score, day in pairs])


def by_date(pairs):
    return sorted(pairs, key=lambda pair: pair[1])


@given(FEW)
def test_a_short_history_is_the_same_in_any_order(pairs):
    assert history_of(pairs) == history_of(by_date(pairs))


@settings(max_examples=30)
@given(ANY)
def test_any_order_gives_a_history_that_managers_take_at_each_step(pairs):
    steps = list(accumulate(pairs, lambda h, pair: history_of([pair], h), initial=EMPTY))[1:]
    assert all(map(possible, steps))
    assert all(map(includes, steps[1:], steps))
    assert (steps[-1].ratings, steps[-1].good) == (len(pairs), sum(s == 1 for s, _ in pairs))
    assert steps[-1].last == max(day for _, day in pairs) * DAY


def test_old_ratings_stay_old_before_a_long_history():
    history = history_of([(1.0, 4000 + n) for n in range(100)] + [(0.0, n) for n in range(100)])
    assert max(frame.end for frame in history.frames if frame.good < frame.ratings) < 100 * DAY
    assert [(run.good, run.length) for run in history.chain.runs] == [(False, 100), (True, 100)]


def test_a_rating_that_is_minutes_late_joins_the_end():
    old = history_of([(1.0, 1)])
    assert follows(old, with_ratings(old, [Rating("s", "default", 0.0, DAY - 300)]))


@given(FEW, st.data())
def test_filling_in_cannot_hide_turn_or_move_a_rating(pairs, data):
    pairs = pairs[: MAX_FRAMES - 2]
    (score, day), *rest = data.draw(st.permutations(pairs))
    more = [(1.0 - round(score), 6000), (1.0 - round(score), 6001)]
    assert fills_in(history_of(pairs), history_of(pairs + more))
    for changed in ([], [(1.0 - round(score), day)], [(score, 7000)]):
        assert not fills_in(history_of(pairs), history_of(rest + changed + more))


@given(ANY, st.integers(0, 5000))
def test_bringing_dates_back_keeps_the_ratings(pairs, day):
    history = history_of(pairs)
    brought = no_later_than(history, day * DAY)
    assert possible(brought)
    assert (brought.good, brought.last) == (history.good, min(history.last, day * DAY))
