"""Text that is safe to show on a terminal, or in a line of a log."""


def plain(text: object) -> str:
    """Text from users or strangers, with whatever could steer a terminal spelled out."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
