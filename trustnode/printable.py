"""Makes text safe to show on a terminal, or in a line of a log."""


def plain(text: object) -> str:
    """Spells out whatever could steer a terminal in text from users or strangers."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def clipped(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"
