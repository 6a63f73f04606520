"""Deletes the ratings that are kept only `BRIEFLY`, once no manager can hold them any more.

Until then the subject's history must stay, or its next statement would not follow from the last.
"""

import asyncio
from collections.abc import AsyncIterator
from functools import partial
from itertools import takewhile

from overlay.host import Host
from overlay.pacing import in_turns
from overlay.store.database import Database
from overlay.store.journal import OF_TOPIC, Due, Journal
from overlay.store.retention import Retention
from protocols.batching import batches
from protocols.limits import MAX_OWN
from protocols.records.ratings import Topic
from protocols.records.statement import pack_history
from protocols.records.timeline import with_ratings

_AT_ONCE = 128  # subjects between two turns of the loop
_DEMOTE = f"""
UPDATE own SET keep = {Retention.BRIEFLY} WHERE (context, subject) IN (
    SELECT context, subject FROM own WHERE keep = {Retention.WHILE_RECENT}
    ORDER BY last DESC LIMIT {_AT_ONCE} OFFSET ?
)"""
_CANDIDATES = f"""
SELECT DISTINCT context, subject FROM ratings CROSS JOIN own USING (context, subject)
WHERE recorded < ? AND keep = {Retention.BRIEFLY}"""


async def prune(
    database: Database, journal: Journal, before: float, host: Host
) -> AsyncIterator[list[Topic]]:
    """Deletes what was recorded before that time, and yields the subjects that are wholly gone."""
    while database.write(_DEMOTE, MAX_OWN):
        await asyncio.sleep(0)
    candidates = await host.offload(partial(database.rows_apart, _CANDIDATES, before))
    async for topics in in_turns(batches(candidates, _AT_ONCE), 1):
        with database.transaction():
            gone = [topic for topic in topics if _prune_one(database, journal, topic, before)]
        yield gone


def _prune_one(database: Database, journal: Journal, topic: Topic, before: float) -> bool:
    query = f"SELECT signed_at, due FROM own {OF_TOPIC} AND keep = {Retention.BRIEFLY}"
    if not (row := database.row(query, *topic)):  # a user has rated it meanwhile
        return False
    signed_at, due = row
    past = journal.past(topic)
    old = list(takewhile(lambda entry: entry.recorded < before, past.log))
    # The log's last row stays, so that no ID is ever given twice.
    is_last = topic == database.row("SELECT context, subject FROM ratings ORDER BY id DESC LIMIT 1")
    if len(old) == len(past.log) and (signed_at or 0.0) < before and not is_last:
        database.write(f"DELETE FROM own {OF_TOPIC}", *topic)
        database.write(f"DELETE FROM ratings {OF_TOPIC}", *topic)
        return True
    # It is still being rated. Its history keeps what the deleted rows added to it.
    settled = len(past.log) if due == Due.PRIVATE else past.delivered
    if folded := old[: min(settled, len(past.log) - 1)]:
        origin = pack_history(with_ratings(past.origin, [entry.rating for entry in folded]))
        since = folded[-1].id
        database.write(f"UPDATE own SET origin = ?, since = ? {OF_TOPIC}", origin, since, *topic)
        database.write(f"DELETE FROM ratings {OF_TOPIC} AND id <= ?", *topic, since)
    return False
