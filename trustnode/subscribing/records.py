"""Lists with a JSON object on each line. Its keys are its columns' names."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec
from attrs import evolve

from trustnode.subscribing.columns import by_names, places_of_addresses
from trustnode.subscribing.lines import Found, Skip
from trustnode.subscribing.names import Role, role_of

Fields = dict[str, str]

_METADATA = {"meta", "metadata", "_meta"}
_COUNTS = ("count", "records", "total")
_FAILED = re.compile(r"[45]\d\d|error|fail(?:ed|ure)?")


def fields_of(line: str) -> Fields | None:
    """The object's values by their paths, such as `source.ip`. None if the line is no object."""
    with suppress(ValueError, RecursionError):
        return dict(_flat(msgspec.json.decode(line.strip("[], \t"), type=dict), ""))
    return None


def keys_of_entries(records: list[Fields]) -> list[str]:
    """The keys under which most of these records have an address, the most frequent first."""
    counts: Counter[str] = Counter()
    for fields in records:
        keys = list(fields)
        counts.update(keys[place] for place in places_of_addresses(list(fields.values())))
    counts = Counter({key: n for key, n in counts.items() if role_of(key) is not Role.ASIDE})
    most = max(counts.values(), default=0)
    return [key for key, count in counts.most_common() if count > most / 2]


def read_record(fields: Fields, usual_keys: list[str]) -> Found:
    """`usual_keys` is what `keys_of_entries` says of the file. They serve if no name tells."""
    keys = tuple(fields)
    if _is_error(fields):
        return Skip.NO_ENTRY
    if fields.get("type") in _METADATA or all(k.partition(".")[0] in _METADATA for k in keys):
        return []
    columns = by_names(keys)
    if not columns.entries:
        columns = evolve(columns, entries=tuple(keys.index(k) for k in usual_keys if k in fields))
    found = columns.read(list(fields.values()))
    counts_none = found is Skip.NO_ENTRY and any(fields.get(key) == "0" for key in _COUNTS)
    return [] if counts_none else found


def _is_error(fields: Fields) -> bool:
    """Whether a server is telling why it sends no list. It may name the caller's address."""
    if "message" in fields or "detail" in fields:
        codes = fields.get("status", ""), fields.get("code", "")
        if any(map(_FAILED.fullmatch, codes)) or fields.get("success") == "False":
            return True
    return not fields or fields.get("error", "") not in ("", "False", "0")


def _flat(record: dict[str, Any], path: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{path}{key}.")
        else:
            yield path + key, "" if value is None else str(value)
