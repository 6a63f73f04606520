"""Records where a node has been, and whom it met there. This never leaves the node."""

from collections.abc import Callable

from overlay.pacing import in_turns
from overlay.store.notes import Notes
from protocols.limits import DAY, MAX_OWN
from protocols.records.presence import Presence, check_visit
from protocols.records.ratings import normalise_subject

_AT_ONCE = 64  # subjects between two turns of the loop


class Profile:
    def __init__(self, notes: Notes, clock: Callable[[], float]) -> None:
        self._clock = clock
        self._stays = notes.table("stay", float)
        self._encounters = notes.table("encounter", dict[str, float])
        self._met = notes.table("met", float)  # when each subject was last met, to the day
        self._last_met = self._met.read()
        self.presence = Presence(self._stays.read(), self._encounters.read())

    def record_stay(self, place: str, seconds: float) -> None:
        place, seconds, _ = check_visit(place, seconds)
        self.presence.add(place, seconds)
        self._stays.put(place, self.presence.stays[place])

    def record_encounter(self, subject: str, place: str, seconds: float) -> None:
        place, seconds, _ = check_visit(place, seconds)
        subject = normalise_subject(subject)
        self.presence.add(place, seconds, subject)
        self._encounters.put(subject, self.presence.encounters[subject])
        now = self._clock()
        if abs(now - self._last_met.get(subject, 0.0)) > DAY:
            self._met.put(subject, now)
            self._last_met[subject] = now

    async def forget_encounters(self, before: float, is_rated: Callable[[str], bool]) -> None:
        """Forgets the subjects last met `before`, except rated ones and the MAX_OWN latest."""
        older = sorted(self._last_met, key=self._last_met.__getitem__)[:-MAX_OWN]
        async for subject in in_turns(older, _AT_ONCE):
            if self._last_met[subject] < before and not is_rated(subject):
                self._encounters.put(subject, None)
                self._met.put(subject, None)
                del self._last_met[subject]
                self.presence.encounters.pop(subject, None)
