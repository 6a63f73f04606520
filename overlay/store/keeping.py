"""How long a subject's ratings are kept. A program rates addresses all day, and they go stale."""

from enum import IntEnum

from protocols.addresses import network_of
from protocols.records.ratings import DETECTED, Rating


class Keep(IntEnum):
    """A subject has the highest that any of its ratings asked for."""

    BRIEFLY = 0  # its statement is not renewed, and it is deleted once that has expired
    WHILE_RECENT = 1  # BRIEFLY, once it is not among the MAX_OWN such subjects rated last
    ALWAYS = 2


def keep_for(rating: Rating, private: bool) -> Keep:
    """For a rating that may come from a program."""
    is_address = rating.subject.startswith("ip:") and network_of(rating.subject)
    if not is_address or rating.lasting or rating.cause == "manual":
        return Keep.ALWAYS
    return Keep.BRIEFLY if private or rating.cause in DETECTED else Keep.WHILE_RECENT
