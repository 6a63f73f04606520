"""The commands' client also knows peers by their names, and by the first digits of their IDs."""

import re
from contextlib import suppress
from functools import cached_property

from protocols.errors import InvalidInput
from protocols.identity import SHORT_ID
from trustnode.printable import plain
from trustnode.remote import RemoteNode

_DIGITS = re.compile(r"[0-9a-fA-F]{8,39}")  # fewer may well be a subject's own name


class CommandClient(RemoteNode):
    @cached_property
    def _names(self) -> dict[str, str]:
        return self.names

    def parse_subject(self, text: str) -> str:
        """Returns a peer's ID if the text stands for one, and else the text."""
        if _DIGITS.fullmatch(text) or text.casefold() in map(str.casefold, self._names.values()):
            with suppress(InvalidInput):
                return self.id_of(text)
        return text

    def short_name(self, rater: str) -> str:
        return plain(self._names.get(rater) or rater[:SHORT_ID])

    def full_name(self, subject: str) -> str:
        return plain(f"{subject} ({self._names[subject]})" if subject in self._names else subject)
