"""Where a node has been, and whom it met there. It never leaves the node."""

from overlay.store.notes import Notes
from protocols.addresses import rated_as
from protocols.records.presence import Presence, check_visit
from protocols.records.ratings import canonical_subject


class Profile:
    def __init__(self, notes: Notes) -> None:
        self.presence = Presence(notes.read("stay"))
        self._notes = notes
        self._encounters = Presence(encounters=notes.read("encounter"))  # as the store spells them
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
