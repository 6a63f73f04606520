"""The local HTTP API, and its client. The two meet through these files in the data directory."""

import re
from pathlib import Path

from protocols.errors import StoreError

ADDRESS_FILE = "api-address"
TOKEN_FILE = "api-token"

DEFAULT_API = "127.0.0.1:7469"
MAX_BODY = 1 << 20
MAX_ITEMS = 1000  # subjects to rank, or ratings to import, in one request


def read_word(path: Path) -> str:
    word = path.read_text("utf-8-sig", errors="replace").strip()
    if not re.fullmatch(r"[!-~]+", word):
        raise StoreError(f"{path} must be one word of ASCII; delete it and restart the node")
    return word
