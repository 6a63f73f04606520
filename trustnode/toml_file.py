"""TOML files as editors save them, and changes to them that keep the rest as it was written."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from overlay.store.datadir import user_path, write_private
from protocols.errors import InvalidInput
from trustnode.text import text_of

KINDS: dict[type, str] = {  # of a value, as an error names them
    str: "text",
    list: "a list of texts",
    int: "a whole number",
    bool: "true or false",
    dict: "a table",
}

_MOST_BYTES = 16 << 20
# tomllib's memory grows with the square of a dotted key's length, so a long one is not shown to it.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*){100}""")

_TOKEN = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+"{3,5}|"(?:[^"\\]|\\.)*+"'''  # texts with escapes
    r"""|'''.*?'{3,5}|'[^']*+'"""  # and without
    r"|#[^\n]*+|.",
    re.DOTALL,
)
_DEPTHS = {"[": 1, "{": 1, "]": -1, "}": -1}

Value = str | int | list[str]


def read_toml(path: Path, what: str) -> dict[str, Any]:
    """`what` names the content in an error."""
    text = _read_text(user_path(path, f"the {what} file"), what)
    too_deep = InvalidInput(f"{path} is nested too deeply")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError as error:
        raise InvalidInput(f"{path} is not valid TOML: {error}") from None
    except ValueError:  # Python's limit on the digits of a whole number
        raise InvalidInput(f"{path} has a number of thousands of digits") from None


def update_toml(path: Path, what: str, changes: Mapping[str, Value | None]) -> None:
    """Set values in a file without tables, which becomes private. None removes a value.

    A name may be written with hyphens. Comments stay: those of a changed value go above it.
    """
    path = Path(os.path.realpath(path))  # a link stays a link
    left = dict(changes)
    lines = []
    for tokens in _statements(_read_text(path, what) if path.exists() else ""):
        statement = "".join(tokens)
        for written, old in tomllib.loads(statement).items():
            name = written.replace("-", "_")
            if (new := left.pop(name, old)) != old:
                comments = [f"{token}\n" for token in tokens if token.startswith("#")]
                statement = "".join(comments) + _line(name, new)
        lines.append(statement)
    lines += [_line(name, value) for name, value in left.items()]
    write_private(path, "".join(lines).encode())


def _read_text(path: Path, what: str) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InvalidInput(f"cannot read the {what} in {path}: {error.strerror}") from None
    if len(content) > _MOST_BYTES:
        raise InvalidInput(f"{path} is over {_MOST_BYTES >> 20} MB, too large for the {what}")
    try:
        text = text_of(content)
    except UnicodeDecodeError:
        raise InvalidInput(f"{path} is not UTF-8 text; save it as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _statements(text: str) -> Iterator[list[str]]:
    """The tokens of each line of valid TOML, or of all the lines that one value takes."""
    tokens: list[str] = []
    depth = 0
    for token in _TOKEN.findall(text if text.endswith("\n") or not text else text + "\n"):
        tokens.append(token)
        depth += _DEPTHS.get(token, 0)
        if token == "\n" and not depth:
            yield tokens
            tokens = []


def _line(name: str, value: Value | None) -> str:
    return "" if value is None else f"{name} = {_written(value)}\n"


def _written(value: Value) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, int):
        return str(value)
    letters = [c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in value]
    return f'"{"".join(letters)}"'
