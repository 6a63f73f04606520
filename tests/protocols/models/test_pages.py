"""The manual says what the models do."""

import re
from dataclasses import asdict
from pathlib import Path

import pytest

from protocols.models import make_model
from trustnode import Ledger

PAGE = (Path(__file__).parents[3] / "docs" / "models.md").read_text(encoding="utf-8")


def test_the_table_of_costs():
    rows = re.findall(r"^\| `(\w+)` \| (\d+) \| [^|]+ \| ([\d.]+) \|$", PAGE, re.M)
    assert len(rows) >= 10
    for name, reads, unrated in rows:
        assert make_model(name, {}).reads == int(reads)
        assert Ledger(name).value("me", "unrated") == pytest.approx(float(unrated))


@pytest.mark.parametrize("name", ["runtrust", "codytrust", "fctrust", "sttm", "tmrr"])
def test_every_parameter_is_listed_with_its_default(name):
    section = re.search(rf"^#+ {name}\n.*?\| (?:Parameter|Name) .*?\n\n", PAGE, re.I | re.M | re.S)
    listed = {}
    for names, defaults in re.findall(r"^\| (`\w+`[^|]*) \| ([^|]+) \|", section[0], re.M):
        listed |= zip(re.findall(r"\w+", names), defaults.split(", "), strict=True)
    actual = asdict(make_model(name, {}))
    assert {key: type(actual[key])(text) for key, text in listed.items()} == actual
