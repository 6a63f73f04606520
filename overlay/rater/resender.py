"""Sends our statements again to servers that may have lost them. The rater is their source.

Servers mend each other, so this is needed only once all that had our statements have restarted or
gone: as when a group's only server is replaced, or restored from an old backup. That happens only
in a small network, where every server manages every key.

Our copy of our friends' bulletins goes along, since a friend may be away, or be that very server.
"""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial

from attrs import define

from overlay.dht.service import Dht
from overlay.environment import Environment
from overlay.rater.retrier import Retrier
from overlay.store.store import Store
from overlay.tasks import each
from overlay.transport.contact import Contact
from protocols.batching import batches
from protocols.errors import StoreError
from protocols.limits import STATEMENT_LIFETIME
from protocols.reasons import Reason, Refused
from protocols.records.keys import NOT_A_MANAGER, digest_of, make_key
from protocols.records.statement import tag_of
from protocols.wire.messages import KEYS_PER_CHECK, CheckRequest, R, Request, StoreRequest, pages

_SETTLING = 2.0  # seconds; a first contact is not yet a view of the network
_PARALLEL = 8
_PASSING = {Reason.STORE_FAILED, Reason.QUOTA, Reason.FUTURE}  # refusals that are worth a retry
_BUSY_TRIES = 10


@define(slots=False)
class Resender:
    _env: Environment
    _store: Store
    _resend_bulletin: Callable[[], None]
    _dht: Dht

    def __attrs_post_init__(self) -> None:
        self._note = self._store.notes.single("supplied", list[str], [])
        self._supplied = set(self._note.get())  # the runs of servers that have all our statements
        retrier = Retrier[()](self._attempt, self._env.tasks, delay=_SETTLING)
        retrier.add()
        self._dht.known_peers.watchers.append(retrier.add)

    async def _attempt(self) -> bool:
        peers = self._dht.known_peers
        if not (peers.has_managers and peers.is_small):
            return True
        servers = [*peers.table.live.values(), *([] if peers.is_client else [self._dht.me])]
        # A restart changes a server's `boot`. Not so ours: our copy lies beside our ratings.
        runs = {(server.id + server.boot).hex() for server in servers}
        if not runs & self._supplied:
            if peers.clock.off:
                return False
            self._resend_bulletin()
            try:
                await each(servers, self._supply, len(servers))
            except Refused:
                return False
        if (supplied := runs & self._supplied or runs) != self._supplied:
            self._supplied = supplied
            with suppress(StoreError):  # the next run then compares once more
                self._note.put(sorted(supplied))
        return True

    async def _supply(self, server: Contact) -> None:
        cached = self._store.bulletins.records.items()
        await self._mend(server, {key: [one.raw for one in held] for key, held in cached if held})
        ratings = self._store.ratings
        since = self._env.host.time() - STATEMENT_LIFETIME
        contexts: set[str] = set()
        after = "", ""
        while rows := await self._env.host.offload(partial(ratings.delivered, after, since)):
            after = rows[-1][0]
            contexts.update(context for (context, _), raw in rows if raw)
            statements = {
                make_key(self._env.network, "subject", subject, context).id: [raw]
                for (context, subject), raw in rows
                if raw
            }
            await self._mend(server, statements)
        for context in sorted(contexts):
            latest = await self._env.host.offload(partial(ratings.indexed, context, since))
            key = make_key(self._env.network, "rater", self._env.identity.name, context)
            await self._mend(server, {key.id: latest}, for_index=True)

    async def _mend(
        self, server: Contact, ours: Mapping[bytes, list[bytes]], for_index: bool = False
    ) -> None:
        """Sends our records of each key under which the server holds anything else."""
        doubtful: list[bytes] = []

        async def compare(keys: Sequence[bytes]) -> None:
            reply = await self._call(server, CheckRequest(list(keys)))
            for key, digest in zip(keys, reply.digests, strict=False):
                if digest not in (NOT_A_MANAGER, digest_of(sorted(map(tag_of, ours[key])))):
                    doubtful.extend(ours[key])

        async def send(page: list[bytes]) -> None:
            reply = await self._call(server, StoreRequest(for_index, page))
            if _PASSING.intersection(reply.reasons):
                raise Refused(Reason.NOT_STORED)

        await each(batches(list(ours), KEYS_PER_CHECK), compare, _PARALLEL)
        await each(pages(doubtful), send, _PARALLEL)

    async def _call(self, server: Contact, request: Request[R]) -> R:
        """Many statements outrun a server's rate limit, so it waits for that."""
        for _ in range(_BUSY_TRIES):
            try:
                return await self._dht.rpc.call(server, request)
            except Refused as refusal:
                if refusal.reason is not Reason.RATE_LIMITED:
                    raise
            await asyncio.sleep(1.0)
        raise Refused(Reason.RATE_LIMITED)
