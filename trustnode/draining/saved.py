"""Small state that outlives a run, as a JSON file in the data directory."""

import json
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from overlay.store.datadir import write_private
from protocols.errors import StoreError

T = TypeVar("T")
M = TypeVar("M")

FORMAT = 1
FOLDER = "watch"  # of the data directory


def load(path: Path, kind: type[T], missing: M, content: bytes | None = None) -> T | M:
    """`content` stands in for the file's, if that could not be written."""
    try:
        saved = json.loads(content or path.read_bytes())
        if saved["format"] != FORMAT:
            raise StoreError(f"{path} is from a newer release of trustnode")
        return msgspec.convert(saved["state"], kind)
    except FileNotFoundError:
        return missing
    except OSError as error:
        raise StoreError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, KeyError, TypeError, RecursionError, msgspec.ValidationError):
        raise StoreError(f"{path} is damaged; restore it, or delete it to start afresh") from None


def encode(state: Any) -> bytes:
    return msgspec.json.encode({"format": FORMAT, "state": state})


def write(path: Path, content: bytes) -> None:
    try:
        for folder in reversed(path.parents):
            if not folder.exists():
                folder.mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise StoreError(f"cannot write {path}: {error.strerror}") from None
    write_private(path, content)


def save(path: Path, state: Any) -> None:
    write(path, encode(state))
