"""Puts a number before its noun, as in "1 rating" and "2,000 ratings"."""


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
