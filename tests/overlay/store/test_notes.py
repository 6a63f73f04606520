from contextlib import closing
from typing import NamedTuple

import pytest

from overlay.store.database import Database
from overlay.store.notes import Notes
from protocols.errors import StoreError


class Visit(NamedTuple):
    by_hour: dict[int, int]
    topics: list[tuple[str, str]]
    until: float | None


@pytest.fixture
def database(tmp_path):
    with closing(Database(tmp_path / "store.db")) as database:
        yield database


def test_a_value_comes_back_as_its_type_and_is_stored_as_plain_json(database):
    visits = Notes(database).table("visit", Visit)
    visit = Visit({7: 1}, [("films", "caf\udce9")], None)
    visits.update({"ann": visit, "bob": visit})
    visits.put("bob", None)
    assert visits.read() == {"ann": visit} and visits.get("ann").until is None
    assert database.rows("SELECT value FROM notes") == [
        ('[{"7": 1}, [["films", "caf\\udce9"]], null]',)
    ]


def test_a_single_note_has_its_default_until_it_is_written(database):
    looked = Notes(database).single("looked", float, 1.5)
    assert looked.get() == 1.5
    looked.put(0)
    assert looked.get() == 0.0


@pytest.mark.parametrize(
    "text", ['"soon"', "[1]", "{", "9" * 400, "9" * 5000, "[" * 100_000], ids=len
)
def test_a_value_of_another_type_is_damage(database, text):
    database.rows("INSERT INTO notes VALUES ('stay', 'home', ?)", text)
    with pytest.raises(StoreError, match=r"damaged.*of the kind 'stay'"):
        Notes(database).table("stay", float).read()
