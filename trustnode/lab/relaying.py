"""Carries others' statements to their managers in bulk: many keys share each message.

All go in the order of their keys. A manager's commit then touches few pages of its store, and the
managers of a key get it at about one time, so that none starts to fetch it from another.
"""

from collections.abc import Iterator, Mapping
from operator import attrgetter
from typing import NamedTuple

from overlay.pacing import in_turns
from overlay.peer import Peer
from overlay.tasks import each
from overlay.transport.contact import Contact
from protocols.errors import NetworkError
from protocols.reasons import Refused
from protocols.records.keys import Key
from protocols.wire.messages import pages
from trustnode.lab.parallel import Advance

_TRIES = 5
_IN_FLIGHT = 96  # messages

Statements = Mapping[Key, Mapping[str, bytes]]  # signed, by key and slot


class _Page(NamedTuple):
    first_key: bytes
    manager: Contact
    for_index: bool
    statements: list[bytes]


async def relay(
    peer: Peer, statements: Statements, servers: int, steps: int, advance: Advance
) -> None:
    """Stores the statements in a network of so many `servers`, and advances by `steps` in all."""
    queues: dict[tuple[bytes, bool], tuple[Contact, list[Key]]] = {}
    async for key in in_turns(sorted(statements, key=attrgetter("id")), 128):
        if len(peer.table.live) == servers - 1:
            managers = peer.table.managers(key, peer.table.live, with_me=True)
        else:
            managers = (await peer.dht.find(key)).managers
        for manager in managers:
            queues.setdefault((manager.id, key.kind == "rater"), (manager, []))[1].append(key)
    outgoing = [
        page
        async for manager, keys in in_turns(queues.values(), 1)
        for page in _pages_for(manager, keys, statements)
    ]
    outgoing.sort(key=attrgetter("first_key"))

    async def send(place: int) -> None:
        await _store(peer, outgoing[place])
        advance(steps * (place + 1) // len(outgoing) - steps * place // len(outgoing))

    await each(range(len(outgoing)), send, _IN_FLIGHT)


def _pages_for(manager: Contact, keys: list[Key], statements: Statements) -> Iterator[_Page]:
    owners = [key for key in keys for _ in statements[key]]
    sent = 0
    for page in pages(raw for key in keys for raw in statements[key].values()):
        yield _Page(owners[sent].id, manager, owners[sent].kind == "rater", page)
        sent += len(page)


async def _store(peer: Peer, page: _Page) -> None:
    for _ in range(_TRIES):
        try:
            await peer.dht.store_at(page.manager, page.for_index, page.statements)
            return
        except Refused as refusal:
            reason = refusal.reason
    raise NetworkError(f"a manager would not store what was relayed to it: {reason}")
