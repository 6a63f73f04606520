"""Carrying others' statements to their managers in bulk: many keys share each message.

All go in the order of their keys. A manager's commit then touches few pages of its store, and the
managers of a key get it at about one time, so that none starts to fetch it from another.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from overlay.peer import Peer
from overlay.tasks import each, in_turns
from overlay.transport.contact import Contact
from protocols.errors import NetworkError
from protocols.reasons import Refused
from protocols.records.keys import Key
from protocols.records.statement import Statement
from protocols.wire.messages import Op, pages

_TRIES = 5
_IN_FLIGHT = 96  # messages


class _Message(NamedTuple):
    first_key: bytes
    manager: Contact
    for_index: bool
    page: list[bytes]


async def relay(
    peer: Peer,
    parcels: Mapping[Key, Sequence[Statement]],
    nodes: int,
    advance: Callable[[float], None],
) -> None:
    """The network has so many `nodes`. `advance` gets the share of the work that a step did."""
    contacts: dict[bytes, Contact] = {}
    keys_of: dict[tuple[bytes, bool], list[Key]] = {}  # by manager, and whether they are indexes
    async for key in in_turns(sorted(parcels, key=attrgetter("id")), 128):
        for manager in await _managers(peer, key, nodes):
            contacts[manager.id] = manager
            keys_of.setdefault((manager.id, key.kind == "rater"), []).append(key)
    messages = [
        _Message(first_key, contacts[manager], for_index, page)
        async for (manager, for_index), keys in in_turns(keys_of.items(), 1)
        for first_key, page in _paged(keys, parcels)
    ]

    async def send(message: _Message) -> None:
        await _store(peer, message)
        advance(1 / len(messages))

    await each(sorted(messages, key=attrgetter("first_key")), send, _IN_FLIGHT)


async def _managers(peer: Peer, key: Key, nodes: int) -> list[Contact]:
    if len(peer.table.live) == nodes - 1:
        return peer.table.managers(key, peer.table.live, with_me=True)
    return (await peer.dht.find(key)).managers


def _paged(
    keys: Sequence[Key], parcels: Mapping[Key, Sequence[Statement]]
) -> Iterator[tuple[bytes, list[bytes]]]:
    ids = [key.id for key in keys for _ in parcels[key]]
    sent = 0
    for page in pages(statement.raw for key in keys for statement in parcels[key]):
        yield ids[sent], page
        sent += len(page)


async def _store(peer: Peer, message: _Message) -> None:
    for _ in range(_TRIES):
        try:
            await peer.rpc.call(message.manager, Op.STORE, message.for_index, message.page)
        except Refused as refusal:
            reason = refusal.reason
        else:
            return
    raise NetworkError(f"a manager would not store what was relayed to it: {reason}")
