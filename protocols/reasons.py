"""Why something that a peer sent is not accepted."""


class Refused(Exception):
    """Something a peer sent is not accepted. `reason` labels the metrics and travels in replies."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
