"""Telling that this node has lost much of its network, as on the smaller side of a partition.

A partition and a mass death look alike. So the doubt ends when the missing return, when newcomers
outnumber them, or after an hour.
"""

from collections.abc import Callable
from math import inf

from overlay import limits
from protocols.limits import HOUR

_SHARE = 0.45  # of the servers that it knows, itself included: nearly half
_FEWEST = 3  # missing servers; one or two have more likely been switched off
_TOGETHER = limits.CONTACT_SILENCE  # seconds in which they fell silent; all are pinged that often
_ALARM = 10.0  # seconds in which the _FEWEST falling silent is cause for a roll call
_ROLL_CALL_SPACING = 60.0


class Losses:
    def __init__(self, now: Callable[[], float], live: Callable[[], int]) -> None:
        self.roll_call = -inf  # a contact that has not been heard since then is to be pinged
        self._now = now
        self._live = live
        self._missing: dict[bytes, float] = {}  # when each fell silent
        self._is_cut_off = False

    def fell_silent(self, peer: bytes) -> None:
        """A live contact did, with no goodbye."""
        now = self._now()
        self._missing[peer] = now
        lately = sum(now - since < _ALARM for since in self._missing.values())
        if lately >= _FEWEST and now - self.roll_call > _ROLL_CALL_SPACING:
            self.roll_call = now
        self._judge()

    def heard(self, peer: bytes) -> None:
        self._missing.pop(peer, None)

    @property
    def is_cut_off(self) -> bool:
        self._judge()
        return self._is_cut_off

    def _judge(self) -> None:
        horizon = self._now() - (HOUR if self._is_cut_off else _TOGETHER)
        self._missing = {peer: since for peer, since in self._missing.items() if since > horizon}
        missing = len(self._missing)
        self._is_cut_off = missing >= max(_FEWEST, _SHARE * (missing + self._live() + 1))
