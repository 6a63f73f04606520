"""Defines ratings, and the spelling of subjects and contexts.

Any name has a *canonical* spelling, in which answers are given. One address has many of these, such
as `203.0.113.7:6881`, and `normalise_subject` gives the one under which it is rated and read.
"""

import ipaddress
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from math import isfinite
from numbers import Real
from typing import NamedTuple

from protocols.addresses import rated_as, subject_of, unmapped
from protocols.errors import InvalidInput, shown
from protocols.limits import MAX_CONTEXT_BYTES, MAX_SUBJECT_BYTES, MAX_TIME

DEFAULT_CONTEXT = "default"
BITTORRENT = "bittorrent"  # the context in which the libtorrent adapter rates addresses
POSITIVE = 0.5  # a score of this or more is a good dealing
CAUSES = ("corrupt", "drain", "fake", "spam", "manual", "other")  # they travel by their place
DETECTED = ("corrupt", "drain")  # the causes that detectors give: such a rating is a *conviction*
RETRACTION = "retraction"  # the cause of the neutral rating that takes back those before it

Topic = tuple[str, str]  # context, subject

_HEX_ID = re.compile(r"[0-9a-fA-F]{32,}")


class Rating(NamedTuple):
    """A Rating is one dealing as its rater recorded it. `rate` never leaves the rater."""

    subject: str
    context: str
    score: float
    at: float
    rate: float | None = None  # bytes a second
    place: float = 0.0  # the weight of the place where it happened (STTM eq. 1)
    cause: str | None = None
    lasting: bool = False  # it blocks until it is taken back

    @property
    def good(self) -> bool:
        return self.score >= POSITIVE

    @property
    def topic(self) -> Topic:
        return self.context, self.subject


def make_rating(
    rater: str,
    subject: str,
    score: float,
    context: str,
    at: float,
    rate: float | None = None,
    place: float = 0.0,
    cause: str | None = None,
    lasting: bool = False,
) -> Rating:
    """Checks a caller's values, and normalises the subject. `rater` is already canonical."""
    subject = normalise_subject(subject)
    if subject == rater:
        raise InvalidInput("nobody rates themselves: the subject is the rater")
    if cause is not None and cause not in CAUSES:
        raise InvalidInput(f"the cause must be one of {', '.join(CAUSES)}, not {shown(cause)}")
    rating = Rating(
        subject,
        canonical_context(context),
        number("score", score, 0, 1),
        check_time(at),
        None if rate is None else number("rate", rate, 0),
        place,
        cause,
        bool(lasting),
    )
    if lasting and rating.good:
        raise InvalidInput(f"only a bad rating can be lasting, and {rating.score:g} is a good one")
    return rating


def check_private(rating: Rating, private: bool) -> None:
    if private and not rating.good:
        raise InvalidInput("only a good rating can be private; the deny list keeps a ban private")


def number(name: str, value: object, low: float, high: float = float("inf")) -> float:
    """Returns `value` as a finite float within [low, high]."""
    with suppress(OverflowError):
        if isinstance(value, float | Real) and isfinite(value) and low <= float(value) <= high:
            return float(value) + 0.0  # adding zero turns -0.0 into 0.0
    bounds = f"from {low:g} to {high:g}" if isfinite(high) else f"of at least {low:g}"
    raise InvalidInput(f"{name} must be a number {bounds}, not {shown(value)}")


def check_time(at: object) -> float:
    return number("the time, in Unix seconds,", at, 0, MAX_TIME)


def normalise_subject(text: str, what: str = "subject") -> str:
    """Returns the one name under which a subject is rated and read: `ip:…` for any address."""
    return rated_as(canonical_subject(text, what))


def canonical_subject(text: str, what: str = "subject") -> str:
    """Returns the text in NFC and trimmed, a hex ID in lower case, and `ip:…` in its short form."""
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
            return _address(text[3:].strip())
    return text


def _address(text: str) -> str:
    if "/" in text:
        network = ipaddress.ip_network(text, strict=False)
        if network.num_addresses > 1:
            return subject_of(unmapped(network))
        text = str(network.network_address)
    address = ipaddress.ip_address(text.removeprefix("[").removesuffix("]"))
    return f"ip:{getattr(address, 'ipv4_mapped', None) or address}"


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
