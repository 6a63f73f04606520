from itertools import groupby, pairwise
from math import inf

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.limits import MAX_PERIODS
from protocols.records.chain import Chain, Period, Run, aggregate, period_count


def stepwise(ratings):
    chain = Chain()
    for good, at in ratings:
        chain = chain.extend(good, at)
    return chain


def from_raw(ratings):
    """Definitions 2 and 3 on the whole list at once, then the cut to MAX_PERIODS."""
    groups = [list(group) for _, group in groupby(ratings, key=lambda rating: rating[0])]
    runs = [Run(group[0][0], len(group), group[0][1]) for group in groups]
    openers = [k for k, run in enumerate(runs) if run.good or k == 0]
    cut = openers[-MAX_PERIODS:][0]
    folded = [sum(run.length for run in runs[:cut] if run.good == good) for good in (True, False)]
    return Chain(tuple(runs[cut:]), len(runs) - 1, *folded)


def chain(**runs):
    """`chain(good0=3, bad5=1)`: three good ratings at time 0, then a bad one at time 5."""
    return stepwise(
        (name.startswith("good"), int(name.removeprefix("good").removeprefix("bad")))
        for name, length in runs.items()
        for _ in range(length)
    )


def total(chain, good):
    folded = chain.folded_good if good else chain.folded_bad
    return folded + sum(run.length for run in chain.runs if run.good == good)


@st.composite
def raw_ratings(draw):
    size = draw(st.integers(1, 60))
    signs = draw(st.lists(st.booleans(), min_size=size, max_size=size))
    times = draw(st.lists(st.integers(0, 40), min_size=size, max_size=size))
    return list(zip(signs, sorted(times), strict=True))


CHAINS = raw_ratings().map(stepwise)


@given(raw_ratings())
def test_a_chain_built_step_by_step_equals_the_one_from_the_raw_ratings(ratings):
    assert stepwise(ratings) == from_raw(ratings)


def test_a_long_oscillation_folds_and_keeps_its_reversals():
    long = stepwise((at % 3 < 2, at) for at in range(300))
    assert period_count(long.runs) == MAX_PERIODS
    assert (long.reversals, long.folded_good, long.folded_bad) == (199, 184, 92)
    assert long.folded_runs == 184


def test_the_first_and_last_period_may_be_halves():
    assert list(chain(bad0=2, good1=3, bad2=1, good3=4).periods()) == [
        Period(0, 0, 2, 0),
        Period(3, 1, 1, 2),
        Period(4, 3, 0, inf),
    ]


@pytest.mark.parametrize(
    ("other", "merged"),
    [
        # eq. 10: a whole period between, across or after the mother's
        (chain(good22=1, bad24=2), "good10=5 bad20=3 good22=1 bad24=2 good30=4 bad40=6"),
        (chain(good15=1, bad25=2), "good10=6 bad20=5 good30=4 bad40=6"),
        (chain(good50=1, bad60=2), "good10=5 bad20=3 good30=4 bad40=6 good50=1 bad60=2"),
        # eq. 11: a good half joins this period, passes to the next, or ends the chain
        (chain(good15=1), "good10=6 bad20=3 good30=4 bad40=6"),
        (chain(good25=1), "good10=5 bad20=3 good25=5 bad40=6"),
        (chain(good45=1), "good10=5 bad20=3 good30=4 bad40=6 good45=1"),
        # eq. 12: a bad half opens the chain, brings the bad half forward, or joins it
        (chain(bad5=2), "bad5=2 good10=5 bad20=3 good30=4 bad40=6"),
        (chain(bad15=2), "good10=5 bad15=5 good30=4 bad40=6"),
        (chain(bad25=2), "good10=5 bad20=5 good30=4 bad40=6"),
        # a period that overlaps two is split into its halves
        (chain(good15=1, bad35=2), "good10=6 bad20=3 good30=4 bad35=8"),
    ],
)
def test_aggregation(other, merged):
    result = aggregate([chain(good10=5, bad20=3, good30=4, bad40=6), other])
    shown = [f"{'good' if run.good else 'bad'}{run.start}={run.length}" for run in result.runs]
    assert " ".join(shown) == merged
    assert result.reversals == len(shown) - 1


@given(CHAINS)
def test_a_chain_merged_with_nothing_is_itself(alone):
    assert aggregate([alone]) == alone


@given(st.lists(CHAINS, min_size=1, max_size=5), st.randoms())
def test_merging_loses_no_rating_and_ignores_the_order_of_arrival(chains, random):
    merged = aggregate(chains)
    assert merged == aggregate(random.sample(chains, len(chains)))
    for good in (True, False):
        assert total(merged, good) == sum(total(one, good) for one in chains)
    assert all(a.good != b.good and a.start <= b.start for a, b in pairwise(merged.runs))


def test_a_merged_chain_is_not_cut():
    merged = aggregate(stepwise([(True, 2 * k), (False, 2 * k + 1)]) for k in range(20))
    assert (period_count(merged.runs), merged.reversals) == (20, 39)


def test_no_chains_merge_into_the_empty_one():
    assert aggregate([]) == Chain()
