"""Turns the bytes of a user's file into text."""

from io import BytesIO, TextIOWrapper
from typing import IO

from protocols.errors import InvalidInput


def text_of(content: bytes, encoding: str | None = None) -> str:
    """Decodes `content`, in `encoding` if the user named one and else in the one it seems to have.

    Raises InvalidInput if the bytes are not text in that encoding.
    """
    encoding = encoding or encoding_of(content)
    try:
        return content.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InvalidInput(
            f"line {line}: not valid {encoding} text; mend it, or set another --encoding"
        ) from None
    except (LookupError, ValueError):
        raise _unknown(encoding) from None


def open_text(file: IO[bytes], encoding: str) -> IO[str]:
    """Decodes a long file as it is read. A byte that is no text becomes U+FFFD."""
    try:
        return TextIOWrapper(file, encoding, errors="replace")
    except (LookupError, ValueError):
        raise _unknown(encoding) from None


def encoding_of(content: bytes) -> str:
    """Returns the name of the likeliest encoding. Raises InvalidInput for binary data."""
    import chardet  # it takes several MB, and most nodes never read a user's file

    # Lines of plain ASCII read alike in every code page, and would drown out the few that do not.
    sample = b"".join(line for line in BytesIO(content) if not line.isascii() or b"\0" in line)
    encoding = chardet.detect(
        sample,
        encoding_era=chardet.EncodingEra.MODERN_WEB,
        max_bytes=len(sample) + 1,
        prefer_superset=True,
    )["encoding"]
    if encoding is None:
        raise InvalidInput("binary data where text was expected")
    return "utf-8" if _is_damaged_utf8(sample) else encoding


def _is_damaged_utf8(content: bytes) -> bool:
    """Recognises UTF-8 with a few stray bytes, which a code page would garble throughout."""
    text = content.decode(errors="replace")
    broken = text.count("\ufffd")
    whole = len(text) - len(text.encode("ascii", "ignore")) - broken
    return 0 < 2 * broken < whole


def _unknown(encoding: str) -> InvalidInput:
    return InvalidInput(f"--encoding: no text encoding is called {encoding!r}")
