"""What other servers say of a split. Each tells in its answer to a ping whether it has seen one.

A newcomer has seen nobody fall silent, so it doubts its answers while the servers around it do.
It passes none of that on, or the doubt could go round for ever.
"""

from collections.abc import Iterable

from overlay.dht.routing import Table
from overlay.transport.contact import Contact


class SecondOpinions:
    def __init__(self, table: Table) -> None:
        self.is_due = False  # it is a newcomer, and has yet to ask
        self._table = table
        self._said: dict[int, bool | None] = {}  # by the servers that it asked on joining

    def expect(self, servers: Iterable[Contact]) -> None:
        self._said = dict.fromkeys(server.long_id for server in servers)

    def note(self, server: Contact, is_split: bool | None) -> None:
        """None is no opinion."""
        if server.long_id in self._said:
            self._said[server.long_id] = is_split

    def close_unless_split(self) -> None:
        """After a round of asking. Without a split, the node sees for itself from here on."""
        self.is_due = False
        if not self.say_split:
            self._said = {}

    @property
    def servers(self) -> list[Contact]:
        return [self._table.live[server] for server in self._said if server in self._table.live]

    @property
    def say_split(self) -> bool:
        said = [self._said[server.long_id] for server in self.servers]
        return True in said and said.count(True) >= said.count(False)
