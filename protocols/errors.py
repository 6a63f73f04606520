"""Defines the errors that reach the user. A peer's misbehaviour is counted instead."""

from reprlib import Repr

_SHOWN = 60  # characters of a value in a message


class TrustnodeError(Exception):
    """Every error that a user is meant to see derives from this. Its message names the cause."""


class InvalidInput(TrustnodeError, ValueError):
    """An argument, setting or file cannot be used as it is."""


class StoreError(TrustnodeError):
    """The data directory is in use, damaged, full or from a newer release."""


class NetworkError(TrustnodeError, OSError):
    """An address cannot be bound, or a node cannot be reached."""


class WrongUse(TrustnodeError, TypeError, RuntimeError):
    """An asyncio object is used without its loop. Python itself would raise one of the last two."""


def shown(value: object) -> str:
    """Returns a short `repr` for a message, however large or deep the value is."""
    text = _Short().repr(value)
    return text if len(text) <= _SHOWN else f"{text[: _SHOWN - 3]}..."


class _Short(Repr):
    def __init__(self) -> None:
        super().__init__()
        self.maxlevel = 3
        self.maxstring = _SHOWN
        self.maxother = _SHOWN

    def repr_int(self, x: int, level: int) -> str:
        """Python refuses to print a whole number of thousands of digits."""
        if abs(x) < 10**self.maxlong:
            return repr(x)
        return f"a {'negative ' if x < 0 else ''}number of over {self.maxlong} digits"
