"""The caller's mistakes reach the user; a peer's misbehaviour is counted and dropped."""


class TrustnodeError(Exception):
    """Base of every error a user is meant to see. The message names the cause."""


class InvalidInput(TrustnodeError, ValueError):
    """An argument, setting or file that cannot be used as it is."""


class StoreError(TrustnodeError):
    """The data directory is in use, damaged, full or from a newer release."""


class NetworkError(TrustnodeError, OSError):
    """An address cannot be bound, or a node cannot be reached."""


class Refused(Exception):
    """Something a peer sent is not accepted. `reason` labels the metrics and travels in replies."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
