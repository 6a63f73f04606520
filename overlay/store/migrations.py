"""Reads what earlier releases stored. No other module knows those forms.

Store 1 was released in 9903708, store 2 in 3bc71cc, and store 3 in 063acd9. All three wrote
backup 1. The commit 4b09e4c also wrote store 3, with further notes.
"""

import re
from collections.abc import Iterable

from overlay.store.database import VERSION, Database
from overlay.store.declarations import Declarations, SavedVouches
from overlay.store.journal import OF_TOPIC, RATING, Due, Journal, rating_from
from overlay.store.notes import Notes
from overlay.store.retention import Retention
from protocols.addresses import rated_as, span_of_text, subject_of
from protocols.limits import VOUCHES_PER_PAGE
from protocols.records.page import PREFIX
from protocols.records.ratings import Topic

LACKING_IN_BACKUP_1 = ["settings", "network key", "tokens", "watcher's state"]

_TO_SCHEMA = {
    2: """
        ALTER TABLE ratings ADD COLUMN cause TEXT;
        ALTER TABLE ratings ADD COLUMN lasting INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE ratings ADD COLUMN retracted INTEGER NOT NULL DEFAULT 0;
        ALTER TABLE own ADD COLUMN cause TEXT;
        ALTER TABLE own ADD COLUMN lasting INTEGER NOT NULL DEFAULT 0;
        CREATE TABLE followed (key BLOB, tag BLOB, record BLOB NOT NULL, PRIMARY KEY (key, tag))
    """,
    3: """
        ALTER TABLE own ADD COLUMN keep INTEGER NOT NULL DEFAULT 2;
        CREATE INDEX own_recent ON own (last) WHERE keep = 1;
        CREATE INDEX own_renewed ON own (signed_at) WHERE keep > 0
    """,
    4: """
        ALTER TABLE ratings ADD COLUMN second_date REAL;
        ALTER TABLE ratings ADD COLUMN other_date REAL;
        CREATE INDEX ratings_in_doubt ON ratings (second_date) WHERE second_date IS NOT NULL
    """,
}
_USUAL_BYTES = 370  # on disk for a held statement, in a store that has not counted them
_LIST_LINES = (  # which store 1 took for names; the group is the address or range
    re.compile(r"([^,]+),\s*0*(?:\d\d?|1[01]\d|12[0-7])\s*(?:,.*)?"),  # eMule's, if it blocks
    re.compile(r".*:\s*([\d.]+ *- *[\d.]+)"),  # PeerGuardian's
    re.compile(r"(.*?)(?:\s*[#;].*|\s+//.*|\t\d+)?", re.DOTALL),  # with a remark, or alone
)


def files_of_backup_1(members: Iterable[str]) -> list[str]:
    """Returns the subscriptions, which are all that it has besides the key and the store."""
    return [name for name in members if re.fullmatch(r"subscriptions/\w{32}\.(json|copy)", name)]


def migrate(database: Database) -> None:
    """Makes today's format in one transaction, so after a failure the old release still works.

    A NoteTable reads only what is committed, so no step sees the notes that another has written.
    """
    (version,) = database.row("PRAGMA user_version")
    if version == VERSION:
        return
    with database.transaction() as sql:
        for step in range(version + 1, VERSION + 1):
            for statement in _TO_SCHEMA[step].split(";"):
                sql.execute(statement.strip())
        sql.create_function("rated_as", 1, rated_as)
        journal, notes = Journal(database), Notes(database)
        _move_dates_out_of_notes(database)
        _take_up_ratings_set_aside(database, journal)
        _respell_ratings(database, journal, Declarations(notes).revoked)
        _respell_encounters(notes)
        _respell_lists(notes)
        _drop_unread_records(database)
        _queue_unpublished_vouches(notes)
        sql.execute(
            "DELETE FROM notes WHERE kind IN ('second_date', 'other_date', 'aside', 'check')"
        )
        sql.execute(f"PRAGMA user_version = {VERSION}")


def _move_dates_out_of_notes(database: Database) -> None:
    for kind in ("second_date", "other_date"):
        dates = database.rows("SELECT value, name FROM notes WHERE kind = ?", kind)
        rows = [(float(date), int(number)) for date, number in dates]
        database.write_each(f"UPDATE ratings SET {kind} = ? WHERE id = ?", rows)


def _take_up_ratings_set_aside(database: Database, journal: Journal) -> None:
    """Adds to their histories the backdated ratings that append-only managers had refused."""
    for number, recorded, *row in database.rows(
        f"SELECT id, recorded, {RATING} FROM notes JOIN ratings ON id = 0 + name "
        "WHERE kind = 'aside' AND NOT retracted ORDER BY id"
    ):
        journal.record(rating_from(row), recorded, keep=Retention.BRIEFLY)  # so it stays as it was
        database.write("DELETE FROM ratings WHERE id = ?", number)


def _respell_ratings(database: Database, journal: Journal, is_revoked: bool) -> None:
    """Store 1 kept an address as it was typed. Its ratings become due under its one name.

    The fingerprints of imported rows stay: they are of the subject as the file spells it.
    """
    query = "SELECT context, subject FROM own WHERE subject != rated_as(subject) ORDER BY 1, 2"
    for old in database.rows(query):
        new = old[0], rated_as(old[1])
        private = journal.get(old).due == Due.PRIVATE
        if journal.get(new).history.ratings:
            _merge(database, journal, old, new, private)
        else:
            database.write(f"UPDATE ratings SET subject = ? {OF_TOPIC}", new[1], *old)
            due = Due.PRIVATE if private else Due.REPORT
            changes = f"subject = ?, acknowledged = NULL, due = {due}"
            database.write(f"UPDATE own SET {changes} {OF_TOPIC}", new[1], *old)
        if is_revoked:
            journal.retract_in_public(new)
    last = database.last_rating()  # later IDs may be given again
    database.write("UPDATE own SET since = ?1 WHERE since > ?1", last)


def _merge(database: Database, journal: Journal, old: Topic, new: Topic, private: bool) -> None:
    """Logs the standing ratings anew, so the merged history extends what the managers hold."""
    journal.log_recovered(old)
    query = f"SELECT recorded, {RATING} FROM ratings {OF_TOPIC} AND NOT retracted ORDER BY at, id"
    for recorded, *row in database.rows(query, *old):
        journal.record(rating_from(row)._replace(subject=new[1]), recorded, private)
    database.write(f"DELETE FROM ratings {OF_TOPIC}", *old)
    database.write(f"DELETE FROM own {OF_TOPIC}", *old)


def _respell_encounters(notes: Notes) -> None:
    """Adds up the encounters of each address. Store 1 had no times of last meetings to move."""
    table = notes.table("encounter", dict[str, float])
    encounters = table.read()
    for old in [subject for subject in encounters if subject != rated_as(subject)]:
        places = encounters.setdefault(rated_as(old), {})
        for place, seconds in encounters[old].items():
            places[place] = places.get(place, 0.0) + seconds
        table.update({old: None, rated_as(old): places})


def _respell_lists(notes: Notes) -> None:
    """Where two entries meet, one with the right name wins, and otherwise the first by name."""
    table = notes.table("list", list[object])
    entries = table.read()
    for old, entry in sorted(entries.items()):
        matches = (line.fullmatch(old) for line in _LIST_LINES)
        span = span_of_text(next(match[1] for match in matches if match))
        targets = [subject_of(network) for network in span.networks()] if span else [old]
        if targets != [old]:
            moved = {new: entry for new in targets if new not in entries}
            table.update({old: None} | moved)
            entries |= moved


def _drop_unread_records(database: Database) -> None:
    """Drops others' statements in old spellings, and the indexes that stood in for bulletins.

    Only their raters can sign those statements anew, and each does so when it upgrades.
    """
    database.write(
        "DELETE FROM held WHERE (key, slot) IN (SELECT key, slot FROM keys JOIN held USING (key) "
        "WHERE kind = 'subject' AND name != rated_as(name) "
        "OR kind = 'rater' AND slot != rated_as(slot))"
    )
    held = "(SELECT count(*) FROM held WHERE key = keys.key)"
    database.write(f"UPDATE keys SET statements = {held} WHERE statements != {held}")
    database.write("DELETE FROM keys WHERE statements = 0")
    database.write("DELETE FROM followed WHERE substr(record, 1, ?) != ?", len(PREFIX), PREFIX)
    database.write(
        "INSERT OR IGNORE INTO notes SELECT 'quota', 'used', count(*) * ? FROM held", _USUAL_BYTES
    )


def _queue_unpublished_vouches(notes: Notes) -> None:
    """Queues the older vouches, which had no page until the release that first noted "heard"."""
    table = notes.table("card", SavedVouches)
    if (saved := table.get("vouches")) and not notes.table("heard", object).read():
        older = dict.fromkeys(saved.raters[:-VOUCHES_PER_PAGE], True)
        table.put("vouches", saved._replace(pending=older | saved.pending))
