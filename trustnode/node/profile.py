"""Where a node has been, and whom it met there. It never leaves the node."""

from collections.abc import Callable

from overlay.store.notes import Notes
from overlay.tasks import in_turns
from protocols.addresses import rated_as
from protocols.limits import DAY, MAX_OWN
from protocols.records.presence import Presence, check_visit
from protocols.records.ratings import canonical_subject

_AT_ONCE = 64  # subjects between two turns of the loop


class Profile:
    def __init__(self, notes: Notes, clock: Callable[[], float]) -> None:
        self.presence = Presence(notes.read("stay"))
        self._notes = notes
        self._clock = clock
        self._encounters = Presence(encounters=notes.read("encounter"))  # as the store spells them
        self._met: dict[str, float] = notes.read("met")  # last, to the day; older stores lack it
        for subject, places in self._encounters.encounters.items():
            for place, seconds in places.items():
                self.presence.add(place, seconds, rated_as(subject))

    def record_stay(self, place: str, seconds: float) -> None:
        place, seconds, _ = check_visit(place, seconds)
        self.presence.add(place, seconds)
        self._notes.write("stay", place, self.presence.stays[place])

    def record_encounter(self, subject: str, place: str, seconds: float) -> None:
        place, seconds, _ = check_visit(place, seconds)
        subject = rated_as(canonical_subject(subject))
        self.presence.add(place, seconds, subject)
        self._encounters.add(place, seconds, subject)
        self._notes.write("encounter", subject, self._encounters.encounters[subject])
        now = self._clock()
        if abs(now - self._met.get(subject, 0.0)) > DAY:
            self._notes.write("met", subject, now)
            self._met[subject] = now

    async def forget_encounters(self, before: float, is_rated: Callable[[str], bool]) -> None:
        """With those that were last met before then, but for the rated and the MAX_OWN latest."""
        older = sorted(self._met, key=self._met.__getitem__)[:-MAX_OWN]
        async for subject in in_turns(older, _AT_ONCE):
            if self._met[subject] >= before or is_rated(subject):
                continue
            self._notes.write("encounter", subject, None)
            self._notes.write("met", subject, None)
            del self._met[subject]
            self._encounters.encounters.pop(subject, None)
            self.presence.encounters.pop(subject, None)
