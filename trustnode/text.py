"""From the bytes of a small file to its text."""

import json


def text_of(content: bytes) -> str:
    """Reads UTF-8, UTF-16 and UTF-32, with or without a byte-order mark.

    Raises UnicodeDecodeError for anything else.
    """
    return content.decode(json.detect_encoding(content))
