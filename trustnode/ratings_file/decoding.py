"""Reads a file's text, and names the files that hold something else."""

import gzip
import io
import re
import zlib
from pathlib import Path

from protocols.errors import InvalidInput
from trustnode.text import encoding_of, text_of

# A file is held in memory whole, and a small gzip file can unpack to a thousand times its size.
MAX_BYTES = 64 << 20

_OTHER_KINDS = {
    rb"PK\x03\x04": "a workbook (xlsx, ods) or zip archive; save it as CSV, or unpack it",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook (xls); save it as CSV",
    rb"BZh\d1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd|7z\xbc\xaf": "packed, but not by gzip; unpack it",
    rb"(?s).{257}ustar[\0 ]": "a tar archive; unpack it",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_MARKUP = re.compile(r"""\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:|\s*<(?:\?xml|!doctype|html)""", re.I)


def read_text(path: Path, encoding: str | None, notes: list[str]) -> str:
    """Returns the file's text, with every line ended by a line feed alone."""
    content = _read_bytes(path)
    for signature, kind in _OTHER_KINDS.items():
        if re.match(signature, content):
            raise InvalidInput(f"this is {kind}")
    chosen = encoding or encoding_of(content)
    text = text_of(content, chosen).replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a")  # joined files' marks; DOS's end of file
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InvalidInput(f"line {line}: binary data where text was expected")
    if not text.strip():
        raise InvalidInput("the file is empty")
    if _MARKUP.match(text[:1000]):
        raise InvalidInput("this is JSON, XML or HTML; export the ratings as CSV")
    is_guess = not encoding and not chosen.lower().startswith("utf")
    if is_guess and (example := re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)):
        notes.append(
            f"encoding: not UTF-8, so guessed {chosen}, which reads {example[0]!r}; "
            "--encoding sets another"
        )
    return text


def _read_bytes(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
        if content.startswith(b"\x1f\x8b") and len(content) <= MAX_BYTES:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise InvalidInput("the gzip data is cut short or damaged") from None
    except OSError as error:
        raise InvalidInput(str(error.strerror).lower()) from None
    if len(content) > MAX_BYTES:
        raise InvalidInput(f"more than {MAX_BYTES >> 20} MiB of text; split the file")
    return content
