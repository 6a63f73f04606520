"""Says how long a subject's ratings are kept, since ratings of addresses soon go stale."""

from enum import IntEnum

from protocols.addresses import network_of
from protocols.records.ratings import DETECTED, Rating


class Retention(IntEnum):
    """A subject has the highest that any of its ratings asked for."""

    BRIEFLY = 0  # its statement is not renewed, and it is deleted once that has expired
    WHILE_RECENT = 1  # BRIEFLY, once it is not among the MAX_OWN such subjects rated last
    ALWAYS = 2


def retention_of(rating: Rating, private: bool) -> Retention:
    """Returns how long to keep a rating that may come from a program."""
    is_address = rating.subject.startswith("ip:") and network_of(rating.subject)
    if not is_address or rating.lasting or rating.cause == "manual":
        return Retention.ALWAYS
    return Retention.BRIEFLY if private or rating.cause in DETECTED else Retention.WHILE_RECENT
