"""Finding subjects among those that we rated, that we manage, and that friends accuse."""

import json
from collections.abc import Sequence
from typing import NamedTuple

from overlay.store.database import Database
from protocols.records.ratings import Topic

SOURCES = ("rated", "accused", "held")

_FIND = """
SELECT subject, context, max(rated), sum(accused), sum(held), count(*) OVER () FROM (
    SELECT subject, context, 1 AS rated, 0 AS accused, 0 AS held FROM own o
    WHERE instr(lower(subject), lower(?1)) AND (origin != x'' OR EXISTS (
        SELECT 1 FROM ratings WHERE context = o.context AND subject = o.subject AND NOT retracted
    ))
    UNION ALL SELECT json_extract(value, '$[1]'), json_extract(value, '$[0]'), 0, 1, 0
    FROM json_each(?2) WHERE instr(lower(json_extract(value, '$[1]')), lower(?1))
    UNION ALL SELECT name, context, 0, 0, statements FROM keys
    WHERE kind = 'subject' AND instr(lower(name), lower(?1))
)
GROUP BY subject, context
HAVING CASE ?3
    WHEN 'rated' THEN max(rated) WHEN 'accused' THEN sum(accused) WHEN 'held' THEN sum(held) ELSE 1
END
ORDER BY
    subject IN (?1, 'ip:' || ?1) DESC,
    instr(lower(subject), lower(?1)) = 1 OR instr(lower(subject), 'ip:' || lower(?1)) = 1 DESC,
    max(max(rated) + sum(accused), sum(held)) DESC, subject, context
LIMIT ?5 OFFSET ?4
"""


class Found(NamedTuple):
    subject: str
    context: str
    rated: int  # 1 if a rating of ours stands
    accusers: int
    statements: int


def find_subjects(
    database: Database,
    accused: Sequence[Topic],
    text: str,
    only: str | None,
    offset: int,
    limit: int,
) -> tuple[list[Found], int]:
    """Some of those that contain the text, and how many do. For any thread.

    Those that are it or begin with it come first, and then those of which most raters speak.
    """
    rows = database.rows_apart(_FIND, text, json.dumps(accused), only, offset, limit)
    if offset and not rows:
        return [], find_subjects(database, accused, text, only, 0, 1)[1]
    return [Found(*row[:-1]) for row in rows], rows[0][-1] if rows else 0
