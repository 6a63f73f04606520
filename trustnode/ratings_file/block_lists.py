"""Tells a block list from a user's own ratings. Its levels and counts would pass for scores."""

import re

from protocols.addresses import is_range, looks_like_address, network_of
from protocols.errors import InvalidInput
from trustnode.ratings_file.cells import bad_row

NO_RATING = (
    "is a line of a block list, not a rating: to block addresses on this node use "
    "`trustnode deny`, and to publish a rating give one address, a score and a date"
)

_SAMPLE = 1000  # lines
_WIDTH = 300  # characters of each
_COMMENT = re.compile(r"\s*(?:[#;]|//)")
_CELLS = re.compile(r"[\s,;|]+")
_REMARK = re.compile(r"\s*(?:#|;\s*SBL|\s;|\s//).*")
_LEVEL = re.compile(r"([^,]+)(?:,\s*0\d\d\s*(?:,|$)| , \d{3} ,)")  # of an ipfilter.dat
_ABUSE = re.compile(r"abuse|bl[ao]ck-?list", re.IGNORECASE)
_COUNTS = re.compile(r"\b(?:number of|count|lists|hits|reports|attacks)\b", re.IGNORECASE)
_SCORES = re.compile(r"\b(?:score|rating|stars|vote)s?\b", re.IGNORECASE)


def is_list_line(subject: str) -> bool:
    return is_range(subject) and network_of(subject) is None


def refuse_block_list(text: str, scale_given: bool) -> None:
    """Raises InvalidInput if most of the text's first lines are those of a block list."""
    lines = [line.strip()[:_WIDTH] for line in text.split("\n", _SAMPLE)[:_SAMPLE]]
    top = [(number, line) for number, line in enumerate(lines, 1) if line]
    rows = [(number, line) for number, line in top if not _COMMENT.match(line)]
    listed = [(number, line) for number, line in rows if _only_lists(line)]
    if listed and 2 * len(listed) >= len(rows):
        number, line = listed[0]
        raise bad_row(number, f"{line[:80]!r} {NO_RATING}")
    if not scale_given and _counts_reports(top, len(rows)):
        raise InvalidInput(
            "this looks like a block list that counts or scores abuse by each address, where a "
            "high number is bad. Use `trustnode deny` to block addresses; if the numbers are your "
            "own scores, give their range with --scale"
        )


def _counts_reports(top: list[tuple[int, str]], rows: int) -> bool:
    """Recognises addresses with counts, by their heading or by the layout of such lists."""
    names = top[0][1] if top else ""
    if _ABUSE.search(names) and not _COMMENT.match(names) and len(top) > 1:
        return network_of(_CELLS.split(top[1][1].replace('"', ""))[0]) is not None
    counted = [(number, line) for number, line in top if _count_in(line)]
    if not counted or 2 * len(counted) < rows:
        return False
    heading = " ".join(line for number, line in top if number < counted[0][0])
    if _SCORES.search(heading):
        return False
    tabulated = not any("," in line or line.startswith("ip:") for _, line in counted)
    above_one = any(_count_in(line) > 1 for _, line in counted)
    return bool(_COUNTS.search(heading)) or (tabulated and above_one)


def _only_lists(line: str) -> bool:
    """Recognises an address alone or with a level, and a range in any usual form."""
    line = _REMARK.sub("", line)
    if network_of(line) or is_range(line):
        return True
    if (levelled := _LEVEL.match(line)) and looks_like_address(levelled[1]):
        return True
    first, last, length, *_ = [*_CELLS.split(line), "", ""]
    network = network_of(f"{first}/{length}") if length.isdigit() else None
    end = network_of(last)
    spans = network and end and network.broadcast_address == end.network_address
    return bool(spans and network != end)


def _count_in(line: str) -> int:
    """Returns the whole number after an address, if the line has just those two; else 0."""
    address, count, *more = [*_CELLS.split(line.replace('"', "")), ""]
    fits = len(more) == 1 and count.isascii() and count.isdigit() and len(count) < 10
    return int(count) if fits and network_of(address) else 0
