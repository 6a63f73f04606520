"""No file crashes the reader, or makes it take memory without bound."""

import gzip
import tracemalloc
from contextlib import contextmanager, suppress

import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st

from protocols.errors import InvalidInput
from trustnode.ratings_file import decoding, table

WORDS = """rater subject score time context user id stars a é # " "a" 0 1 -1 2 7 0,5 ² 1e308 good
80% 45365 1710374400 2024-03-14 1/2/24 31.02.2024 15:30 sep=; ``` \u200b 1.5E+01 NaN ---"""
CELLS = st.sampled_from(WORDS.split()) | st.text(max_size=4)
TABLES = st.builds(
    lambda rows, delimiter: "\n".join(map(delimiter.join, rows)).encode(),
    st.integers(1, 6).flatmap(
        lambda n: st.lists(st.lists(CELLS, min_size=n - 1, max_size=n), max_size=5)
    ),
    st.sampled_from(",; \t"),
)
FILES = st.binary() | TABLES | TABLES.map(gzip.compress) | st.binary().map(b"a,b,1\n".__add__)
SHRINK = 1024  # the limits are divided by this, so that the test is quick
CODE_PAGE_SAMPLE = 2 << 20  # bytes that guessing an encoding may take, whatever the limits


@pytest.mark.parametrize("columns", [None, "subject,score,time", "score=2"])
@settings(max_examples=150, suppress_health_check=list(HealthCheck))
@given(FILES, st.booleans())
def test_any_bytes_give_rows_or_a_clear_error(read, columns, content, own):
    try:
        rows = read(content, own=own, columns=columns).rows
    except InvalidInput as error:
        assert "\n" not in str(error)
    else:
        assert rows
        assert all(0 <= row.score <= 1 and row.subject and (own or row.rater) for row in rows)


@contextmanager
def at_most(allowed):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] <= allowed
    finally:
        tracemalloc.stop()


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(decoding, "MAX_BYTES", decoding.MAX_BYTES // SHRINK)
    monkeypatch.setattr(table, "MAX_LINES", table.MAX_LINES // SHRINK)
    monkeypatch.setattr(table, "MAX_CELLS", table.MAX_CELLS // SHRINK)


@settings(max_examples=30, suppress_health_check=list(HealthCheck))
@given(st.binary(min_size=1, max_size=8) | TABLES.filter(bool), st.sampled_from([10, 16, 22]))
@example(b"a,b,1\n", 16)
@example(b"a,b,1\n", 22)
@example(b"1\n", 16)
@example(b"\xe9", 16)
def test_a_gzip_bomb_takes_bounded_memory(read, small_limits, piece, bits):
    bomb = gzip.compress(piece * (2**bits // len(piece)), 1)
    with at_most((1 << 30) // SHRINK + CODE_PAGE_SAMPLE), suppress(InvalidInput):
        read(bomb)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a,b,1\n" * 2000, "lines; split the file"),
        (("1," * 99 + "1\n") * 200, "cells; split the file"),
        (("1 " * 99 + "1\n") * 200, "cells; split the file"),
        ("a,b,1\n" + "1," * 1001, "line 2: more than 1,000 columns"),
    ],
    ids=["lines", "cells", "spaced cells", "columns"],
)
def test_each_limit_is_named(refusal, small_limits, content, cause):
    assert cause in refusal(content)


def test_an_endless_line(refusal):
    assert "line 2: more than 131,072 characters" in refusal("a,b,1\n" + "x" * 200_000)
