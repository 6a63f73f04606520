"""The blocks that rest on others' ratings, kept for when their managers are out of reach.

One stands in until it lapses, as it would have had nothing changed. It ends sooner with a complete
answer that does not block, a credible good rating, or the unpinning of one of its witnesses.
"""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from overlay.store.notes import Notes
from protocols.errors import StoreError
from protocols.models.blocking import HORIZON, accusation
from trustnode.answers import Trust
from trustnode.blocking.ruling import Ruling

_STALE = " (stale: its managers are out of reach)"
_SAME = 3600.0  # seconds by which two ends may differ and not be worth a write


class _Block(NamedTuple):
    witnesses: str  # in words
    pinned: list[str]  # those of them that were pinned
    last_bad: float
    lapses: float


class LastKnown:
    def __init__(self, notes: Notes, me: str, pinned: Callable[[], frozenset[str]]) -> None:
        # The contexts whose list has ever been drawn up with managers in reach; "" for the usual.
        self.surveyed = set(notes.read("surveyed", apart=True))
        self._notes = notes
        self._me = me
        self._pinned = pinned
        self._blocks: dict[tuple[str | None, str], _Block] = {  # by context and subject
            tuple(json.loads(name)): _Block(*block)
            for name, block in notes.read("block", apart=True).items()
        }

    def subjects(self, context: str) -> list[str]:
        return [subject for held, subject in self._blocks if held == context]

    def note_survey(self, context: str) -> None:
        if context not in self.surveyed:
            with suppress(StoreError):
                self._notes.write("surveyed", context, True)
            self.surveyed.add(context)

    def update(self, ruling: Ruling, answer: Trust, now: float) -> None:
        """Take in a ruling of this moment."""
        kept = self._blocks.get((ruling.context, ruling.subject))
        terms: dict[str, Any] = answer.explanation["terms"]
        others = {one["rater"] for one in answer.explanation.get("counted", ())} - {self._me}
        if others:
            pinned = sorted(others & self._pinned())
            block = _Block(terms["witnesses"], pinned, terms["last_bad"], terms["lapses"])
            if not (kept and kept[:3] == block[:3] and abs(kept.lapses - block.lapses) < _SAME):
                self._set(ruling, block)
        elif kept and (ruling.complete or terms["defended"] or now > kept.lapses + HORIZON):
            self._set(ruling, None)

    def apply(self, ruling: Ruling, answer: Trust, now: float) -> Ruling:
        """The ruling, or a stale block in its place."""
        kept = self._blocks.get((ruling.context, ruling.subject))
        if kept is None or ruling.complete or answer.explanation["terms"]["defended"]:
            return ruling
        if ruling.blocked:
            return replace(ruling, reason=ruling.reason + _STALE)
        if now >= kept.lapses or not self._pinned().issuperset(kept.pinned):
            return ruling
        reason = accusation(kept.witnesses, now - kept.last_bad) + _STALE
        return replace(ruling, blocked=True, reason=reason)

    def _set(self, ruling: Ruling, block: _Block | None) -> None:
        topic = ruling.context, ruling.subject
        if block:
            self._blocks[topic] = block
        else:
            del self._blocks[topic]
        with suppress(StoreError):  # a full disk must not stop a ruling
            self._notes.write("block", json.dumps(topic), block)
