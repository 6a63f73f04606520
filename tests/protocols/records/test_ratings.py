from fractions import Fraction
from math import copysign, inf, nan

import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocols.errors import InvalidInput
from protocols.records.ratings import canonical_subject, make_rating


def rating(**changes):
    values = {"rater": "me", "subject": "shop", "score": 1, "context": "default", "at": 0}
    return make_rating(**values | changes)


@pytest.mark.parametrize(
    ("given", "spelling"),
    [
        ("  shop\n", "shop"),
        ("Shop", "Shop"),
        ("cafe\u0301", "caf\u00e9"),
        ("AB12" * 10, "ab12" * 10),
        ("FACADE", "FACADE"),
        ("IP:203.0.113.7", "ip:203.0.113.7"),
        ("ip:::ffff:203.0.113.7", "ip:203.0.113.7"),
        ("ip:::FFFF:CB00:7107", "ip:203.0.113.7"),
        ("ip:2001:0DB8:0:0:0:0:0:1", "ip:2001:db8::1"),
        ("ip:[2001:db8::1]", "ip:2001:db8::1"),
        ("ip:203.0.113.7/32", "ip:203.0.113.7"),
        ("ip:203.0.113.7/24", "ip:203.0.113.0/24"),
        ("ip:not an address", "ip:not an address"),
        ("é" * 128, "é" * 128),
    ],
)
def test_equal_things_get_one_spelling(given, spelling):
    assert canonical_subject(given) == spelling


@given(st.text(max_size=20) | st.ip_addresses().map(lambda address: f"ip:{address.exploded}"))
def test_the_one_spelling_is_its_own(text):
    spelling = canonical_subject(text if text.strip() else "x")
    assert canonical_subject(spelling) == spelling


@pytest.mark.parametrize("score", [nan, inf, -inf, -0.001, 1.001, 10**400, "1", None, 1j])
def test_a_score_is_a_number_from_0_to_1(score):
    with pytest.raises(InvalidInput, match="score must be a number from 0 to 1, not"):
        rating(score=score)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"subject": ""}, "the subject is empty"),
        ({"subject": " \t"}, "the subject is empty"),
        ({"subject": "é" * 129}, "258 bytes, and the limit is 256"),
        ({"subject": 7}, "must be text, not int"),
        ({"subject": b"shop"}, "must be text, not bytes"),
        ({"subject": ["shop"]}, "must be text, not list"),
        ({"subject": "\ud800"}, "not valid Unicode"),
        ({"subject": " me "}, "nobody rates themselves"),
        ({"context": ""}, "the context is empty"),
        ({"context": "c" * 65}, "the context is too long"),
        ({"at": nan}, "Unix seconds"),
        ({"at": -1}, "Unix seconds"),
        ({"at": 1.7e12}, "Unix seconds"),
        ({"rate": -1}, "rate must be a number of at least 0"),
    ],
)
def test_a_mistake_is_named(changes, cause):
    with pytest.raises(InvalidInput, match=cause):
        rating(**changes)


def test_an_error_stays_short_whatever_was_given():
    for score in ("x" * 10_000, 10**1000):
        with pytest.raises(InvalidInput) as caught:
            rating(score=score)
        assert len(str(caught.value)) < 120


def test_a_half_is_positive():
    assert [rating(score=score).good for score in (0, 0.4999, 0.5, 1)] == [False, False, True, True]


def test_every_kind_of_number_becomes_one_float():
    assert [repr(rating(score=s).score) for s in (1, True, Fraction(1, 2))] == ["1.0", "1.0", "0.5"]
    assert copysign(1, rating(score=-0.0).score) == 1
