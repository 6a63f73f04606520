"""Reads, checks and changes the TOML files that users write."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from overlay.store.datadir import user_path, write_private
from protocols.errors import InvalidInput, shown

if TYPE_CHECKING:
    from tomlkit import TOMLDocument

TYPE_NAMES: dict[object, str] = {  # as an error names them
    str: "text",
    list[str]: "a list of texts",
    int: "a whole number",
    bool: "true or false",
    dict: "a table",
    list[dict]: "a list of tables, each under a [[heading]]",  # type: ignore[type-arg]
}

_MAX_BYTES = 1 << 20  # far above any real file, and parsed within seconds
_REMOVED = "trustnode removes this heading"  # a comment that marks a line for `editing`


def read_toml(path: Path, what: str, encoding: str | None = None) -> dict[str, Any]:
    """Returns the file's content. `what` names that content in an error, such as "scenario"."""
    return _parse(user_path(path, f"the {what} file"), what, encoding).unwrap()


def check_table(table: object, types: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Returns the table, or raises InvalidInput for a key that is unknown or of the wrong type."""
    if not isinstance(table, dict):
        raise InvalidInput(f"{where} must be a table, such as {{ key = value }}")
    for key, value in table.items():
        if key not in types:
            hint = " (a name with dots needs quotes)" if isinstance(value, dict) else ""
            raise InvalidInput(
                f"{where} has the unknown key {shown(key)}{hint}; there are {', '.join(types)}"
            )
        try:
            msgspec.convert(value, types[key])
        except msgspec.ValidationError:
            raise InvalidInput(f"{key} in {where} must be {TYPE_NAMES[types[key]]}") from None
    return table


def read_settings(
    path: Path, types: Mapping[str, Any], encoding: str | None = None, skip_unknown: bool = False
) -> dict[str, Any]:
    return as_settings(read_toml(path, "settings", encoding), types, str(path), skip_unknown)


def as_settings(
    table: Mapping[str, Any], types: Mapping[str, Any], where: str, skip_unknown: bool = False
) -> dict[str, Any]:
    """Returns the checked settings. A name may have hyphens, and one text may stand for a list."""
    settings = {}
    for written, value in table.items():
        name = written.replace("-", "_")
        if name in settings:
            raise InvalidInput(f"{where} sets {name} twice")
        if name in types or not skip_unknown:
            is_lone = isinstance(value, str) and types.get(name) == list[str]
            settings[name] = [value] if is_lone else value
    return check_table(settings, types, where)


def split_words(texts: Iterable[str]) -> list[str]:
    """Returns the items of a list setting, which commas or spaces may separate within a text."""
    return [word for text in texts for word in text.replace(",", " ").split()]


def update_settings(path: Path, changes: Mapping[str, Any], encoding: str | None = None) -> None:
    """Sets values, or removes those that are None, and saves the file as UTF-8."""
    with editing(path, encoding) as document:
        set_values(document, changes)


@contextmanager
def editing(
    path: Path, encoding: str | None, saved_as: str | None = None
) -> Iterator["TOMLDocument"]:
    """Yields the settings, and saves them afterwards with their comments and layout.

    The file becomes private, since it may hold the network's key.
    """
    from tomlkit import TOMLDocument

    path = Path(os.path.realpath(path))  # a link stays a link
    document = _parse(path, "settings", encoding) if path.exists() else TOMLDocument()
    yield document
    lines = document.as_string().split("\n")
    try:
        text = "\n".join(line for line in lines if not line.endswith(_REMOVED))
        content = text.encode(saved_as or "utf-8")
    except UnicodeEncodeError as error:
        letter = shown(error.object[error.start])
        raise InvalidInput(f"{path} is in {error.encoding}, which has no {letter}") from None
    write_private(path, content)


def set_values(document: "TOMLDocument", changes: Mapping[str, Any]) -> None:
    spellings = {key.replace("-", "_"): key for key in document}
    for name, new in changes.items():
        key = spellings.get(name, name)
        old = document.get(key)
        if new is None:
            document.pop(key, None)
        elif isinstance(old, list) and new[: len(old)] == old:
            old.extend(new[len(old) :])  # the comments between its items stay
        elif new != old:
            document[key] = new


def append_table(document: "TOMLDocument", name: str, table: Mapping[str, Any]) -> None:
    """Adds a table to the list of that name, in the way that the list is written."""
    import tomlkit

    needs_gap = bool(document.as_string()[-2:].strip())
    tables = document.setdefault(name, tomlkit.aot())
    if isinstance(tables, tomlkit.items.AoT):
        tables.append(dict(table))
        tables[-1].trivia.indent = "\n" * needs_gap
    else:
        (inline := tomlkit.inline_table()).update(table)
        tables.append(inline)


def remove_table(document: "TOMLDocument", name: str, index: int) -> None:
    """Removes a table from a list. Its lines of comment stay: they may be about the next one."""
    from tomlkit.items import AoT

    tables: Any = document[name]
    if isinstance(tables, AoT):
        for key in list(tables[index]):
            del tables[index][key]
        tables[index].comment(_REMOVED)
    else:
        del tables[index]


def _parse(path: Path, what: str, encoding: str | None) -> "TOMLDocument":
    import tomlkit  # these take 50 ms to import, and most commands read no file

    from trustnode.text import text_of

    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InvalidInput(f"cannot read the {what} in {path}: {error.strerror}") from None
    if len(content) > _MAX_BYTES:
        raise InvalidInput(f"{path} is over {_MAX_BYTES >> 20} MB, too large for the {what}")
    try:
        text = text_of(content, encoding).replace("\r\n", "\n").replace("\r", "\n")
        return tomlkit.parse(text.removesuffix("\n") + "\n" if text else "")
    except (InvalidInput, tomlkit.exceptions.TOMLKitError) as error:
        raise InvalidInput(f"{path} is not valid TOML: {error}") from None
