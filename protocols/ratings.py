"""Ratings, and the one spelling of subjects and contexts."""

import ipaddress
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from math import isfinite
from numbers import Real
from typing import NamedTuple

from protocols.errors import InvalidInput
from protocols.limits import MAX_CONTEXT_BYTES, MAX_SUBJECT_BYTES, MAX_TIME

DEFAULT_CONTEXT = "default"
POSITIVE = 0.5  # a score of this or more is a good dealing

_HEX_ID = re.compile(r"[0-9a-fA-F]{32,}")


class Rating(NamedTuple):
    """One dealing as its rater recorded it. `rate` never leaves the rater."""

    subject: str
    context: str
    score: float
    at: float
    rate: float | None = None  # bytes a second
    place: float = 0.0  # the weight of the place where it happened (STTM eq. 1)

    @property
    def good(self) -> bool:
        return self.score >= POSITIVE


def make_rating(
    rater: str,
    subject: str,
    score: float,
    context: str,
    at: float,
    rate: float | None = None,
    place: float = 0.0,
) -> Rating:
    """Check a caller's values. `rater` is already canonical."""
    subject = canonical_subject(subject)
    if subject == rater:
        raise InvalidInput("nobody rates themselves: the subject is the rater")
    return Rating(
        subject,
        canonical_context(context),
        number("score", score, 0, 1),
        check_time(at),
        None if rate is None else number("rate", rate, 0),
        place,
    )


def number(name: str, value: object, low: float, high: float = float("inf")) -> float:
    """`value` as a finite float within [low, high]."""
    with suppress(OverflowError):
        if isinstance(value, float | Real) and isfinite(value) and low <= float(value) <= high:
            return float(value) + 0.0  # adding zero turns -0.0 into 0.0
    bounds = f"from {low:g} to {high:g}" if isfinite(high) else f"of at least {low:g}"
    raise InvalidInput(f"{name} must be a number {bounds}, not {value!r:.60}")


def check_time(at: object) -> float:
    return number("the time, in Unix seconds,", at, 0, MAX_TIME)


def canonical_subject(text: str, what: str = "subject") -> str:
    """The one spelling of a subject: NFC, trimmed, hex IDs in lower case, addresses compressed."""
    return _subject(_require_text(text, what), what)


def canonical_context(text: str) -> str:
    return _text(_require_text(text, "context"), "context", MAX_CONTEXT_BYTES)


def _require_text(text: object, what: str) -> str:
    if not isinstance(text, str):
        raise InvalidInput(f"the {what} must be text, not {type(text).__name__}")
    return text


@lru_cache(maxsize=8192)
def _subject(text: str, what: str) -> str:
    text = _text(text, what, MAX_SUBJECT_BYTES)
    if _HEX_ID.fullmatch(text):
        return text.lower()
    if text[:3].lower() == "ip:":
        with suppress(ValueError):
            return "ip:" + _address(text[3:].strip())
    return text


def _address(text: str) -> str:
    if "/" in text:
        network = ipaddress.ip_network(text, strict=False)
        if network.num_addresses > 1:
            return network.compressed
        text = str(network.network_address)
    address = ipaddress.ip_address(text.removeprefix("[").removesuffix("]"))
    return (getattr(address, "ipv4_mapped", None) or address).compressed


@lru_cache(maxsize=256)
def _text(text: str, what: str, most: int) -> str:
    text = unicodedata.normalize("NFC", text).strip()
    if not text:
        raise InvalidInput(f"the {what} is empty")
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise InvalidInput(f"the {what} is not valid Unicode text") from None
    if size > most:
        raise InvalidInput(f"the {what} is too long: {size} bytes, and the limit is {most}")
    return text
