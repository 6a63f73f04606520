"""Sending our statements again to servers that may have lost them. The rater is their source.

Servers mend each other, so this is needed only once all that had our statements have restarted or
gone: as when a group's only server is replaced, or restored from an old backup. That happens only
in a small network, where every server manages every key.

Our copy of our friends' bulletins goes along, since a friend may be away, or be that very server.
"""

import asyncio
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from attrs import define

from overlay.dht.company import Company
from overlay.host import Host
from overlay.rater.backoff import FIRST_PAUSE, longer
from overlay.rater.poster import Poster
from overlay.store.followed import Followed
from overlay.store.log import Log
from overlay.store.notes import Notes
from overlay.tasks import Tasks, each
from overlay.transport.contact import Contact
from overlay.transport.rpc import Rpc
from protocols.batching import batches
from protocols.errors import StoreError
from protocols.identity import ID_BYTES
from protocols.limits import DAY, STATEMENT_LIFETIME
from protocols.reasons import Reason, Refused, reason_from
from protocols.records.keys import DIGEST_BYTES, NOT_A_MANAGER, digest_of, make_key
from protocols.records.page import Page
from protocols.records.statement import tag_of
from protocols.wire.messages import ROOM, Op, pages, split

_SETTLING = 2.0  # seconds; a first contact is not yet a view of the network
_PARALLEL = 8
_PASSING = {Reason.STORE_FAILED, Reason.QUOTA, Reason.FUTURE}  # refusals that are worth a retry
_BUSY_TRIES = 10


@define(slots=False)
class Resender:
    _network: str
    _log: Log
    _followed: Followed
    _notes: Notes
    _poster: Poster
    _rpc: Rpc
    _company: Company
    _host: Host
    _tasks: Tasks

    def __attrs_post_init__(self) -> None:
        self._supplied = set(self._notes.read("store").get("supplied", ()))  # see `_run_of`
        self._pause = FIRST_PAUSE
        self.on_company = self._tasks.repeat(self._step).set

    async def _step(self) -> float:
        await asyncio.sleep(_SETTLING)
        company = self._company
        if not (company.has_managers and company.is_small):
            return DAY
        if not self._followed.is_loaded:
            return FIRST_PAUSE
        servers = [*company.table.live.values(), *([] if company.is_client else [company.table.me])]
        runs = set(map(_run_of, servers))
        if not (runs & self._supplied or await self._supply_all(servers)):
            self._pause = longer(self._pause)
            return self._pause
        self._pause = FIRST_PAUSE
        self._remember(runs & self._supplied or runs)
        return DAY

    def _remember(self, runs: set[str]) -> None:
        if runs != self._supplied:
            self._supplied = runs
            with suppress(StoreError):  # the next run then compares once more
                self._notes.write("store", "supplied", sorted(runs))

    async def _supply_all(self, servers: Sequence[Contact]) -> bool:
        """True if each now has all that we have published."""
        if self._company.clock.off:
            return False
        self._poster.doubt_managers()
        try:
            await each(servers, self._supply, len(servers))
        except Refused:
            return False
        return True

    async def _supply(self, server: Contact) -> None:
        bulletins = {
            key: [record.raw for record in records]
            for key, records in self._followed.records.items()
            if records and isinstance(records[0], Page)
        }
        await self._mend(server, bulletins, index=False)
        since = self._host.time() - STATEMENT_LIFETIME
        me = self._company.table.me.id.hex()
        contexts: set[str] = set()
        after = "", ""
        while rows := await self._host.offload(partial(self._log.delivered, after, since)):
            after = rows[-1][0]
            contexts.update(context for (context, _), raw in rows if raw)
            statements = {
                make_key(self._network, "subject", subject, context).id: [raw]
                for (context, subject), raw in rows
                if raw
            }
            await self._mend(server, statements, index=False)
        for context in sorted(contexts):
            latest = await self._host.offload(partial(self._log.indexed, context, since))
            key = make_key(self._network, "rater", me, context)
            await self._mend(server, {key.id: latest}, index=True)

    async def _mend(self, server: Contact, ours: Mapping[bytes, list[bytes]], index: bool) -> None:
        """Send our records of each key under which the server holds anything else."""
        doubtful: list[bytes] = []

        async def compare(keys: Sequence[bytes]) -> None:
            (digests,) = await self._call(server, Op.CHECK, b"".join(keys))
            for key, digest in zip(keys, split(digests, DIGEST_BYTES), strict=False):
                if digest not in (NOT_A_MANAGER, digest_of(sorted(map(tag_of, ours[key])))):
                    doubtful.extend(ours[key])

        async def send(page: list[bytes]) -> None:
            (words,) = await self._call(server, Op.STORE, index, page)
            if _PASSING.intersection(reason_from(word) for word in words if word):
                raise Refused(Reason.NOT_STORED)

        await each(batches(list(ours), ROOM // ID_BYTES), compare, _PARALLEL)
        await each(pages(doubtful), send, _PARALLEL)

    async def _call(self, server: Contact, op: Op, *fields: object) -> list[Any]:
        """Many statements outrun a server's rate limit, so it waits for that."""
        for _ in range(_BUSY_TRIES):
            try:
                return await self._rpc.call(server, op, *fields)
            except Refused as refusal:
                if refusal.reason is not Reason.RATE_LIMITED:
                    raise
            await asyncio.sleep(1.0)
        raise Refused(Reason.RATE_LIMITED)


def _run_of(server: Contact) -> str:
    """It changes when a server restarts. Ours never does: our copy lies beside our ratings."""
    return (server.id + server.boot).hex()
