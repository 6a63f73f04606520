from collections import OrderedDict, deque
from fractions import Fraction

import pytest

from protocols.errors import shown


def nested(wrap, levels=100_000):
    value = None
    for _ in range(levels):
        value = wrap(value)
    return value


class Unprintable:
    def __repr__(self):
        raise RuntimeError


@pytest.mark.parametrize("value", [None, 1.5, -7, "main", b"\0", [1, "a"], {"a": 1}, 10**39])
def test_an_ordinary_value_is_shown_as_python_writes_it(value):
    assert shown(value) == repr(value)


def test_a_huge_number_is_described():
    assert shown(10**5000) == "a number of over 40 digits"
    assert shown([-(10**5000)]) == "[a negative number of over 40 digits]"


@pytest.mark.parametrize(
    "make",
    [
        lambda: "x" * 10**6,
        lambda: list(range(10**5)),
        lambda: {10**5000: Fraction(10**5000)},
        lambda: nested(lambda inner: [inner]),
        lambda: nested(lambda inner: {"a": inner}),
        lambda: nested(lambda inner: deque([inner]), 5000),
        lambda: nested(lambda inner: OrderedDict(a=inner), 5000),
        Unprintable,
    ],
)
def test_any_value_is_shown_in_a_few_words(make):
    assert 0 < len(shown(make())) <= 60
