"""Finds the evidence that bears on an address, and says what has become of each ban since."""

from collections.abc import Callable
from itertools import islice
from typing import Annotated, Literal

from attrs import define
from msgspec.structs import asdict

from overlay.store.store import Store
from protocols.drain.evidence import Evidence
from protocols.limits import CONVICTION_LASTS
from trustnode.blocklists.lists import ALLOW, Lists
from trustnode.fields import about
from trustnode.node.evidence.archive import Archive, Category, category_of
from trustnode.ruling import Ruling

BanState = Literal["in_force", "ended", "retracted", "lifted", "allowed"]

MAX_OF_ADDRESS = 20
MAX_OF_BLOCK = 3

_PAUSE: dict[BanState, str] = {
    "in_force": "The pause is in force. It is local, and is never published.",
    "ended": "The pause has ended. It was never published.",
    "lifted": "The pause is no longer on your deny list. It was never published.",
    "allowed": "Your allow list overrules the pause. It was never published.",
}
_STATUS: dict[Category, dict[BanState, str]] = {
    "convictions": {
        "in_force": "The conviction is published, and in force.",
        "ended": "The conviction has lapsed.",
        "retracted": "You have retracted the conviction.",
        "lifted": "Your ratings of it do not uphold the conviction.",
        "allowed": "The conviction is published, but your allow list overrules it on this node.",
    },
    "pauses": _PAUSE,
    "ranges": _PAUSE
    | {"in_force": "The watcher or guard holds this pause. It is local, and is never published."},
}


class BanEvidence(Evidence, frozen=True, kw_only=True):
    """BanEvidence is the evidence of one of your own bans, with the ban's present state."""

    state: BanState
    status: Annotated[str, about("The state, as a sentence")]


@define(kw_only=True)
class Review:
    _archive: Archive
    _lists: Lists
    _store: Store
    _clock: Callable[[], float]

    def of_address(self, ruling: Ruling, at: float | None = None) -> list[BanEvidence]:
        """Returns the subject's own evidence, and then that of the hosts that block its range.

        In each part, what is in force comes first.
        """
        found = []
        own = self._archive.near([ruling.subject])
        for part in (own, [one for one in self._archive.of(ruling.hosts) if one not in own]):
            shown = [self.show(one, at) for one in part[: 10 * MAX_OF_ADDRESS]]
            found += sorted(shown, key=lambda one: one.state != "in_force")
        return found[:MAX_OF_ADDRESS]

    def in_force(self, candidates: list[Evidence]) -> list[BanEvidence]:
        """Returns the first few whose bans are in force."""
        shown = (one for one in map(self.show, candidates) if one.state == "in_force")
        return list(islice(shown, MAX_OF_BLOCK))

    def show(self, evidence: Evidence, at: float | None = None) -> BanEvidence:
        state = self._state(evidence, self._clock() if at is None else at)
        status = _STATUS[category_of(evidence)][state]
        return BanEvidence(**asdict(evidence), state=state, status=status)

    def forget_old(self, now: float) -> None:
        self._archive.forget_old(now, lambda one: self._state(one, now) in ("in_force", "allowed"))

    def _state(self, evidence: Evidence, now: float) -> BanState:
        entry = self._lists.match(evidence.subject, now)
        is_allowed = entry is not None and entry.list == ALLOW
        if evidence.outcome == "convicted":
            state = self._state_of_conviction(evidence, now)
            return "allowed" if is_allowed and state == "in_force" else state
        if evidence.until is not None and evidence.until <= now:
            return "ended"
        if is_allowed:
            return "allowed"
        is_denied = entry is not None and entry.target == evidence.subject
        return "in_force" if is_denied or category_of(evidence) == "ranges" else "lifted"

    def _state_of_conviction(self, evidence: Evidence, now: float) -> BanState:
        """A later rating prolongs the host's latest conviction, but revives no earlier one."""
        topics = [(context, evidence.subject) for context in self._store.journal.contexts()]
        opinions = list(filter(None, map(self._store.opinions.get, topics)))
        is_upheld = any(one.convicts and now < one.ends for one in opinions)
        others = self._archive.of([evidence.subject])
        is_latest = not any(one.outcome == "convicted" and one.at > evidence.at for one in others)
        if is_upheld and is_latest:
            return "in_force"
        if any(one.withdrawn and (not one.accuses or not is_latest) for one in opinions):
            return "retracted"
        if evidence.at + CONVICTION_LASTS <= now:
            return "ended"
        return "in_force" if is_upheld else "lifted"
