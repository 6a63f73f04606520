"""Peers as a person knows them: by a name, or by the first digits of an ID."""

import re
from contextlib import suppress
from datetime import UTC, datetime
from urllib.parse import urlencode

from protocols.errors import InvalidInput
from protocols.identity import SHORT_ID
from trustnode.api.client import Client
from trustnode.printable import plain

_DIGITS = re.compile(r"[0-9a-fA-F]{8,39}")  # fewer may well be a subject's own name


class Peers:
    def __init__(self, node: Client) -> None:
        self.names: dict[str, str] = node.call("GET", "/v1/names")
        self._node = node

    def id_of(self, rater: str) -> str:
        text = rater.encode(errors="replace")
        return str(self._node.call("GET", f"/v1/id?{urlencode({'rater': text})}")["id"])

    def subject(self, text: str) -> str:
        """A peer's ID if the text stands for one, and else the text."""
        if _DIGITS.fullmatch(text) or text.casefold() in map(str.casefold, self.names.values()):
            with suppress(InvalidInput):
                return self.id_of(text)
        return text

    def short(self, rater: str) -> str:
        return plain(self.names.get(rater) or rater[:SHORT_ID])

    def full(self, subject: str) -> str:
        return plain(f"{subject} ({self.names[subject]})" if subject in self.names else subject)


def local_time(seconds: float) -> str:
    return f"{datetime.fromtimestamp(seconds, UTC).astimezone():%Y-%m-%d %H:%M %Z}"
