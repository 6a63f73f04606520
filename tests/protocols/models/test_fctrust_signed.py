from math import inf, nan

import pytest

from protocols.identity import Identity
from protocols.models.fctrust.signed import (
    Result,
    basis_of,
    median,
    open_result,
    settled,
    sign_result,
)
from protocols.reasons import Refused
from protocols.records.history import EMPTY
from protocols.records.history_set import HistorySet

MANAGER, OTHER = Identity(bytes(32)), Identity(bytes([1]) * 32)
KEY, RESULT = b"k" * 20, Result(b"b" * 16, 1.25)
RAW = sign_result(MANAGER, KEY, RESULT)


def test_a_result_opens_only_for_its_manager_and_its_key():
    assert open_result(RAW, MANAGER.id, KEY) == RESULT
    for manager, key in ((OTHER.id, KEY), (MANAGER.id, b"x" * 20)):
        with pytest.raises(Refused, match="bad_signature"):
            open_result(RAW, manager, key)


def test_any_altered_or_missing_byte_is_refused():
    for at in range(len(RAW)):
        for raw in (RAW[:at], RAW[:at] + bytes([RAW[at] ^ 1]) + RAW[at + 1 :]):
            with pytest.raises(Refused):
                open_result(raw, MANAGER.id, KEY)


@pytest.mark.parametrize("trust", [nan, inf, 0.99, -1.0, 1e13])
def test_an_impossible_value_is_refused_though_signed(trust):
    with pytest.raises(Refused, match="malformed"):
        open_result(sign_result(MANAGER, KEY, RESULT._replace(trust=trust)), MANAGER.id, KEY)


@pytest.mark.parametrize(
    ("values", "value", "stands"),
    [
        ([2] * 5, 2, True),
        ([2] * 5 + [9] * 3, 2, True),
        ([2] * 5 + [1] * 3, 2, True),
        ([2] * 2 + [9] * 3, 2, False),
        ([9] * 4, 1, False),
        ([], 1, False),
    ],
)
def test_a_minority_of_eight_managers_decides_nothing(values, value, stands):
    assert (median(values, 8), settled(values, 8)) == (value, stands)


def test_the_basis_names_the_ratings_in_any_order():
    good, bad = EMPTY.extend(1, 0), EMPTY.extend(0, 0)
    basis = basis_of(HistorySet({"a": good, "b": bad}))
    assert basis == basis_of(HistorySet({"b": bad, "a": good}))
    for other in ({"a": bad, "b": good}, {"a": good}, {"a": good.extend(1, 1), "b": bad}):
        assert basis != basis_of(HistorySet(other))
