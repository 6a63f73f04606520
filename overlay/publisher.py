"""Handing signed statements to the managers of a key."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from overlay.contact import Contact
from overlay.dht import Dht
from overlay.rpc import Reply, settle
from overlay.tasks import each
from protocols.errors import Refused
from protocols.keys import Key
from protocols.messages import Op, pages, reason_from
from protocols.statement import Statement

_FINAL = {b"", b"stale", b"conflict", b"index_full"}  # answers to STORE that no repeat would change


class Tally(NamedTuple):
    committed: int
    reasons: Counter[str]  # of the managers that did not
    held: list[bytes]  # the statements that they hold instead, unverified


def majority(managers: Sequence[Contact]) -> int:
    return len(managers) // 2 + 1


async def send_report(
    dht: Dht, managers: Sequence[Contact], statement: Statement, known: int
) -> Tally:
    """Returns when a majority has committed it, or all have answered. The rest go on.

    The nearest majority is asked first, and the others when it has answered or one of it fails.
    """
    loop = asyncio.get_running_loop()
    over: asyncio.Future[None] = loop.create_future()
    committed, reasons, held = 0, Counter[str](), list[bytes]()
    unasked = list(managers)

    def ask(count: int = len(managers)) -> None:
        for manager in unasked[:count]:
            dht.rpc.request(manager, Op.REPORT, (statement.raw, known), done, ask)
        del unasked[:count]

    def done(reply: Reply) -> None:
        nonlocal committed
        if isinstance(reply, list) and not reply[0]:
            committed += 1
        else:
            reasons[reply.reason if isinstance(reply, Refused) else reason_from(reply[0])] += 1
            held.extend(reply[1:] if isinstance(reply, list) and reply[1] else ())
            ask()
        if committed >= majority(managers) or committed + reasons.total() == len(managers):
            settle(over)

    ask(majority(managers))
    try:
        await over
    finally:
        ask()
    return Tally(committed, reasons.copy(), held.copy())


async def store(dht: Dht, key: Key, statements: Sequence[Statement]) -> bool:
    """Give statements of one key, anyone's, to all its managers. True if a majority has them."""
    managers = (await dht.locate(key.id, key.barred)).managers
    paged = list(pages(statement.raw for statement in statements))
    finished = 0

    async def give(manager: Contact) -> None:
        nonlocal finished

        async def send(page: list[bytes]) -> None:
            (reasons,) = await dht.rpc.call(manager, Op.STORE, key.kind == "rater", page)
            if len(reasons) != len(page) or not _FINAL.issuperset(reasons):
                raise Refused("not_stored")

        with suppress(Refused):
            await each(paged, send, 4)
            finished += 1

    await each(managers, give, len(managers))
    return finished >= majority(managers)
