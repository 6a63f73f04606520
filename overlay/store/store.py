"""Builds a node's store: one SQLite file, and the parts that read and write it."""

from contextlib import suppress
from pathlib import Path

from overlay.store.bulletin_cache import BulletinCache
from overlay.store.database import Database
from overlay.store.datadir import STORE_FILE, home_of
from overlay.store.declarations import Declarations
from overlay.store.journal import Journal
from overlay.store.last_run import claim_for, note_terms
from overlay.store.member_records import MemberRecords
from overlay.store.migrations import migrate
from overlay.store.network import Network, remember_network
from overlay.store.notes import Notes
from overlay.store.own_opinions import OwnOpinions
from overlay.store.rating_queries import RatingQueries
from overlay.store.replicas import ReplicaStore
from protocols.errors import StoreError


class Store:
    """A Store opens the file, and builds and connects the parts."""

    def __init__(self, directory: Path, *, network: str, me: str, quota: int, now: float) -> None:
        """Blocks while it checks, upgrades and reads the file. The caller has locked the directory.

        `me` is the node's ID, and `quota` the bytes that other raters' records may take.
        """
        self._directory = directory
        self.database = database = Database(directory / STORE_FILE)
        try:
            migrate(database)
            claim_for(database, network)
            self.notes = notes = Notes(database)
            self.journal = Journal(database, self._copied_until())
            self.ratings = RatingQueries(database)
            self.opinions = OwnOpinions(self.journal, self.ratings, now)
            self.declarations = Declarations(notes)
            self.member_records = MemberRecords(database, notes)
            self.replicas = ReplicaStore(database, notes, quota, me)
            self.bulletins = BulletinCache(database)
        except BaseException:
            database.close()
            raise

    def remember_network(self, network: Network, psk: bytes) -> None:
        """Notes the network. It is called last, so that a start that fails changes nothing."""
        remember_network(self._directory, network)
        note_terms(self.notes, psk, network)

    def close(self) -> None:
        self.database.close()

    def _copied_until(self) -> int:
        """Returns the ID of the last rating that came here in a copy of another store."""
        note = self.notes.single("home", tuple[str, int], ("", 0))
        home, copied_until = note.get()
        if home != (here := home_of(self._directory)):
            copied_until = self.database.last_rating() if home else 0
            with suppress(StoreError):  # a node starts on a full disk too
                note.put((here, copied_until))
        return copied_until
