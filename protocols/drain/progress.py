"""Works out how far a host's claimed progress has moved between two looks."""

from collections.abc import Mapping
from typing import NamedTuple

from attrs import Factory, define

_MAX_ENDED = 8  # connections of one host whose last claims are kept


class ProgressChange(NamedTuple):
    gained: float  # bytes
    assumed: float  # of those, what a first claim explains. That claim has yet to be seen moving
    has_reconnected: bool
    has_restarted: bool  # it has less than it had, or it is somebody else at the same address


@define
class Progress:
    """A Progress follows what the connections of one host claim of one torrent, in bytes."""

    open: dict[str, float] = Factory(dict)  # by address and port
    ended: list[float] = Factory(list)

    @property
    def claimed(self) -> float:
        return max(self.open.values(), default=self.ended[-1] if self.ended else 0.0)

    def read(self, claims: Mapping[str, float], sent: int, margin: float) -> ProgressChange:
        """Takes each connection's claim, and the bytes that we have sent since the last reading.

        A new connection that claims no more than those bytes has brought nothing with it. That
        counts as a restart if the host had shown over `margin`.
        """
        if not sent:  # a bitfield comes before the first request, and may still be on its way
            shown = {name: claim for name, claim in claims.items() if claim}
            claims = {name: last for name, last in self.open.items() if name in claims} | shown
        self.ended += [last for name, last in self.open.items() if name not in claims]
        gained = assumed = 0.0
        has_restarted = False
        for name, claim in claims.items():
            is_new = name not in self.open
            before = self._resume(claim) if is_new else self.open[name]
            if before is None:  # what it had before we met says nothing of what it keeps
                assumed += min(claim, sent)
            elif claim < before or (is_new and margin < before and claim <= sent):
                gained += min(claim, sent)
                has_restarted = True
            else:
                gained += claim - before
        has_reconnected = not claims.keys() <= self.open.keys()
        self.open = dict(claims)
        del self.ended[:-_MAX_ENDED]
        return ProgressChange(gained + assumed, assumed, has_reconnected, has_restarted)

    def _resume(self, claim: float) -> float | None:
        """Returns the last claim of the ended connection that a new one most likely continues."""
        if not self.ended:
            return None
        last = max((one for one in self.ended if one <= claim), default=self.ended[-1])
        self.ended.remove(last)
        return last
