"""Handing signed statements to the managers of a key."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from overlay.dht.routing import circle_of
from overlay.dht.service import Dht
from overlay.tasks import each, settle
from overlay.transport.contact import Contact
from overlay.transport.rpc import Reply
from protocols.reasons import Refused
from protocols.records.keys import Key
from protocols.records.statement import Statement
from protocols.wire.messages import Op, pages, reason_from

_FINAL = {b"", b"stale", b"conflict", b"index_full"}  # answers to STORE that no repeat would change


class Tally(NamedTuple):
    committed: int
    reasons: Counter[str]  # of the managers that did not
    held: list[bytes]  # the statements that they hold instead, unverified


def majority(managers: Sequence[Contact]) -> int:
    return len(managers) // 2 + 1


async def send_report(
    dht: Dht, managers: Sequence[Contact], statement: Statement, known: int, presumed: bool = False
) -> Tally:
    """Returns when a majority has committed it, or all have answered. The rest go on.

    The nearest majority is asked first. The others are asked when it has answered, one of it fails,
    or it has taken twice as long as its quickest member.
    Managers that are only `presumed` must confirm that they are, and are not waited for if slow.
    """
    loop = asyncio.get_running_loop()
    over: asyncio.Future[None] = loop.create_future()
    started = loop.time()
    committed, reasons, held = 0, Counter[str](), list[bytes]()
    unasked = sorted(managers, key=lambda manager: manager.id == dht.me.id)
    awaited, needed, trouble = {c.id for c in managers}, majority(managers), False
    wary = presumed or dht.clock.off  # cut off or misdated, our own copy could start a fork
    fields = statement.raw, known, circle_of(managers) if presumed else b""

    def ask(count: int = len(managers)) -> None:
        for manager in unasked[:count]:
            if wary and manager.id == dht.me.id and not committed:
                break
            unasked.remove(manager)
            callbacks = partial(done, manager), partial(slow, manager)
            dht.rpc.request(manager, Op.REPORT, fields, *callbacks)

    def done(manager: Contact, reply: Reply) -> None:
        nonlocal committed
        if isinstance(reply, list) and not reply[0]:
            committed += 1
            if committed == 1:
                loop.call_later(loop.time() - started, ask)
        else:
            reasons[reply.reason if isinstance(reply, Refused) else reason_from(reply[0])] += 1
            held.extend(reply[1:] if isinstance(reply, list) and reply[1] else ())
        awaited.discard(manager.id)
        advance(bool(reasons))

    def slow(manager: Contact) -> None:
        if presumed:
            awaited.discard(manager.id)
        advance(True)

    def advance(troubled: bool) -> None:
        nonlocal trouble
        trouble |= troubled
        doubtful = presumed and (reasons or committed + len(awaited) < needed)
        if doubtful:
            unasked.clear()
        elif trouble:
            ask()
        refused = wary and not committed and awaited == {dht.me.id}
        if committed >= needed or doubtful or refused or not awaited:
            settle(over)

    if wary and awaited == {dht.me.id}:
        return Tally(0, Counter(["own_clock"]), [])
    ask(needed)
    try:
        await over
    finally:
        loop.call_soon(ask)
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
