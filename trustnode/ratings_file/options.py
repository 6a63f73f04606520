"""What a user can say about a file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the text of the flag of that name. None leaves it to the file."""

    columns: str | None = None  # "rater,subject,-,score", or "rater=buyer,score=4"
    scale: str | None = None  # "signed", "stars", "percent", "good/bad" or "LOW..HIGH"
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    time_unit: str | None = None  # of times that are numbers: "s", "ms" or "spreadsheet"
    encoding: str | None = None
    delimiter: str | None = None  # the text itself, "tab" or "space"
