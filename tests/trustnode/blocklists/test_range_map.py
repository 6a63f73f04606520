"""Each operation is compared with the same one on single addresses."""

from itertools import pairwise
from operator import itemgetter
from random import Random

import pytest

from protocols.addresses import Span
from trustnode.blocklists import range_map
from trustnode.blocklists.range_map import (
    PrefixMap,
    RangeMap,
    cidrs,
    count_cidrs,
    overlay,
    pack,
    union,
)


@pytest.fixture
def random():
    return Random(1)


def any_span(random):
    return Span(random.choice([4, 6]), *sorted(random.choices(range(24), k=2)))


def any_layer(random):
    return sorted([(any_span(random), object()) for _ in range(4)], key=itemgetter(0))


def by_address(items):
    return [((s.version, at), value) for s, value in items for at in range(s.first, s.last + 1)]


def test_an_earlier_layer_and_then_the_narrowest_range_shows(random):
    for _ in range(300):
        layers = [any_layer(random) for _ in range(random.randrange(4))]
        expected = {}
        for layer in layers:
            for at, value in by_address(sorted(layer, key=lambda i: i[0].last - i[0].first)):
                expected.setdefault(at, value)
        shown = list(overlay(*layers))
        assert by_address(shown) == sorted(expected.items())
        assert not any(a is b and s.last + 1 == t.first for (s, a), (t, b) in pairwise(shown))


def test_a_range_is_found_only_if_it_holds_all_of_the_span(random):
    for _ in range(300):
        items = list(overlay(any_layer(random)))
        ranges, span = RangeMap(items), any_span(random)
        holding = [
            (one, value)
            for one, value in items
            if one.version == span.version and one.first <= span.first <= span.last <= one.last
        ]
        assert ranges.find(span) == (holding[0] if holding else None)
        assert list(ranges) == [ranges[place] for place in range(len(ranges))] == items


def test_replacing_a_window_leaves_the_rest_and_any_copy(random):
    for _ in range(300):
        ranges, window = RangeMap(overlay(any_layer(random))), any_span(random)
        copy = ranges.copy()
        new = random.choice([[], [(window, "new")]])
        changed = ranges.replace(window, new)
        expected = dict(by_address([*copy, (window, None), *new]))
        assert by_address(ranges) == sorted(item for item in expected.items() if item[1])
        assert changed == (list(ranges) != list(copy))


def test_a_union_has_each_address_once_and_no_neighbours(random, monkeypatch):
    monkeypatch.setattr(range_map, "_RUN", 3)
    for _ in range(300):
        items = [(any_span(random), None) for _ in range(random.randrange(8))]
        joined = list(RangeMap.filled(union(pack(span) for span, _ in items), None))
        assert by_address(joined) == sorted(dict(by_address(items)).items())
        assert joined == list(overlay(joined))


def test_cidr_ranges_are_those_of_ipaddress(random):
    for _ in range(300):
        span = any_span(random)
        expected = [str(one if one.num_addresses > 1 else one[0]) for one in span.networks()]
        assert (list(cidrs(span)), count_cidrs(span)) == (expected, len(expected))


def test_nested_prefixes_are_found_narrowest_first():
    prefixes = PrefixMap()
    for name, span in {"wide": (4, 0, 15), "host": (4, 5, 5), "narrow": (4, 4, 7)}.items():
        prefixes[Span(*span)] = name
    asked = (4, 5, 5), (4, 4, 5), (4, 7, 8), (4, 16, 16), (6, 5, 5)
    found = [list(prefixes.around(Span(*span))) for span in asked]
    assert found == [["host", "narrow", "wide"], ["narrow", "wide"], ["wide"], [], []]
