"""Names the reasons for which a packet, a request or a statement is not accepted."""

from enum import StrEnum, auto


class Reason(StrEnum):
    """A name in lower case travels in replies and labels the metrics, so it never changes."""

    # Links
    MALFORMED_PACKET = auto()
    FORGED_PACKET = auto()
    REPLAYED_PACKET = auto()
    UNKNOWN_LINK = auto()
    BAD_HANDSHAKE = auto()
    NEEDS_COOKIE = auto()
    WIRE_VERSION = auto()
    NETWORK_KEY = auto()
    OTHER_NETWORK = auto()
    UNPROVEN_IDENTITY = auto()
    OWN_IDENTITY = auto()
    IDENTITY_WORK = auto()
    # Membership; an invitation may also be EXPIRED
    CATCHING_UP = auto()  # the node has yet to learn who is in
    NOT_A_MEMBER = auto()  # as far as the node knows
    SHUT_OUT = auto()  # it was admitted once
    EXPELLED = auto()
    INVITER_OUT = auto()
    INVITER_UNKNOWN = auto()
    USED_UP = auto()
    CANCELLED = auto()
    # Requests and replies
    MALFORMED_MESSAGE = auto()
    MALFORMED_ADDRESS = auto()
    PRIVATE_REFERRAL = auto()
    NOT_SERVED = auto()  # the node's settings leave that kind of request out
    UNASKED_REPLY = auto()
    RATE_LIMITED = auto()
    CLIENT = auto()
    SHUNNED = auto()
    TIMEOUT = auto()
    UNREACHABLE = auto()
    CLOSED = auto()
    REFUSED = auto()  # a handshake, for a reason that this release does not know
    # Statements
    MALFORMED_STATEMENT = auto()
    STATEMENT_VERSION = auto()
    BAD_SIGNATURE = auto()
    IMPOSSIBLE_CHAIN = auto()
    SELF_RATING = auto()
    FUTURE = auto()
    EXPIRED = auto()
    # Storing them
    STALE = auto()
    CONFLICT = auto()
    CLOCK_BEHIND = auto()
    OWN_CLOCK = auto()
    OWN_SUBJECT = auto()
    NO_MANAGER = auto()
    NOT_A_MANAGER = auto()
    LOOK_UP = auto()  # the rater presumed other managers than there are
    TOO_MANY_RATERS = auto()
    INDEX_FULL = auto()
    QUOTA = auto()
    STORE_FAILED = auto()
    NOT_STORED = auto()
    PRIVATE = auto()  # the rater keeps it to itself
    # Fetching them
    WRONG_KEY = auto()
    UNASKED_STATEMENT = auto()
    ENDLESS_LISTING = auto()
    FAILED_TRANSFER = auto()


class Refused(Exception):
    """Something that a peer sent is not accepted, or a request to a peer has failed."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(reason)
        self.reason = reason
