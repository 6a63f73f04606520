"""TOML files as editors save them."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput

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


def read_toml(path: Path, what: str) -> dict[str, Any]:
    """`what` names the content in an error."""
    text = _read_text(user_path(path, f"the {what} file"), what)
    too_deep = InvalidInput(f"{path} is nested too deeply")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError as error:
        raise InvalidInput(f"{path} is not valid TOML: {error}") from None
    except ValueError:  # Python's limit on the digits of a whole number
        raise InvalidInput(f"{path} has a number of thousands of digits") from None


def _read_text(path: Path, what: str) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InvalidInput(f"cannot read the {what} in {path}: {error.strerror}") from None
    if len(content) > _MOST_BYTES:
        raise InvalidInput(f"{path} is over {_MOST_BYTES >> 20} MB, too large for the {what}")
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        raise InvalidInput(f"{path} is not UTF-8 text; save it as UTF-8") from None
