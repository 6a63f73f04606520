"""Keeps a member's port from one run to the next, since invitations and other members name it."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from overlay.addresses import Address
from overlay.store.notes import Notes
from protocols.errors import NetworkError, StoreError

T = TypeVar("T")


class UsualPort:
    def __init__(self, notes: Notes) -> None:
        self._note = notes.single("usual_port", int, 0)
        self._port = self._note.get()

    def bind(self, listen: Address, bind: Callable[[Address], T]) -> T:
        """Where any port would do, it first tries the usual one."""
        if self._port and not listen[1]:
            with suppress(NetworkError):
                return bind((listen[0], self._port))
        return bind(listen)

    def keep(self, port: int) -> None:
        if port != self._port:
            with suppress(StoreError):
                self._note.put(port)
                self._port = port
