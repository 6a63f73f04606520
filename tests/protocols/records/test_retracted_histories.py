from random import Random

import pytest

from protocols.identity import Identity
from protocols.models import make_model, model_names
from protocols.records.history import EMPTY
from protocols.records.ratings import Rating
from protocols.records.retraction import as_said, retraction_of, standing
from protocols.records.statement import Verifier, sign
from protocols.records.timeline import with_ratings
from protocols.records.validation import follows, includes
from trustnode import Ledger

NOW = 1_800_000_000.0
TOPIC = "default", "bob"


def ratings(random, count, start):
    scores = [random.choice([0, 0.2, 0.9, 1]) for _ in range(count)]
    return [Rating("bob", "default", s, start + 3600 * n, place=0.3) for n, s in enumerate(scores)]


def retracted(history):
    return with_ratings(history, [retraction_of(TOPIC, history)])


def signed_and_opened(history):
    raw = sign(Identity(bytes(32)), "main", "bob", "default", history, NOW).raw
    return Verifier("main", 0).open(raw, NOW).history


@pytest.mark.parametrize("seed", range(60))
def test_what_stands_is_what_came_after_and_the_statement_carries_it(seed):
    random = Random(seed)
    before = EMPTY.extend_all(ratings(random, random.choice([1, 4, 30, 300]), 1e9))
    later = ratings(random, random.choice([1, 5, 40]), 1.1e9)
    taken_back = retracted(before)
    after = with_ratings(taken_back, later)
    assert follows(before, taken_back) and follows(taken_back, after)
    assert (standing(taken_back), retraction_of(TOPIC, taken_back)) == (EMPTY, None)
    assert signed_and_opened(after) == after
    assert (as_said(taken_back).good, as_said(taken_back).bad) == (before.good, before.bad)
    fresh = EMPTY.extend_all(later)
    stands = standing(after)
    assert stands[:4] == fresh[:4]
    assert stands.place == pytest.approx(0.3, abs=0.001)
    assert [run[:2] for run in stands.chain.runs] == [run[:2] for run in fresh.chain.runs]
    if after.ratings <= 16:
        assert (stands.frames, stands.chain) == (fresh.frames, fresh.chain)


def test_an_old_rating_that_is_added_after_a_retraction_stands():
    history = retracted(EMPTY.extend(0, NOW - 1000).extend(0, NOW))
    mended = with_ratings(history, [Rating("bob", "default", 1, NOW - 90_000)])
    assert includes(mended, history)
    assert (standing(mended).ratings, standing(mended).good) == (1, 1)


@pytest.mark.parametrize("seed", range(40))
def test_no_claim_of_a_retraction_breaks_a_model(seed):
    random = Random(seed)
    history = EMPTY.extend_all(ratings(random, random.choice([2, 9, 200]), 1e9))
    claim = {"withdrawn_good": random.randint(1, 1 + history.good), "place": 0.0}
    claim["withdrawn_bad"] = random.randint(0, 1 + history.bad)
    opened = signed_and_opened(history._replace(**claim))
    for part in (standing(opened), as_said(opened)):
        assert part.ratings == sum(frame.ratings for frame in part.frames)
        assert part.good == part.chain.folded_good + sum(r.length * r.good for r in part.chain.runs)
    for name in model_names():
        ledger = Ledger(make_model(name, {}))
        for rater in ("me", "liar"):
            ledger.report(rater, "bob", 1, at=NOW)
        book = ledger._state.contexts["default"]
        book.about["bob"].put("liar", opened)
        book.by.index("liar", "bob", opened)
        assert 0 <= ledger.trust("me", "bob", at=NOW).value <= 1
