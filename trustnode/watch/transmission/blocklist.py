"""Our bans beside the user's list, though Transmission has one block list URL and no ban call.

We point that URL at ourselves for one update, serve the user's list with our lines after it, and
put the user's URL back. Our URL has theirs as its fragment, so that no crash can lose it.
"""

import asyncio
from collections.abc import Set
from time import monotonic
from urllib.parse import quote, unquote

from msgspec import Struct

from trustnode.blocking.formats import render
from trustnode.blocking.ruling import Ruling
from trustnode.watch.client import Instance, Replaced
from trustnode.watch.options import Options
from trustnode.watch.record import Record
from trustnode.watch.transmission.offer import is_offer, offer
from trustnode.watch.transmission.rpc import Rpc, Session
from trustnode.watch.transmission.users_list import UsersList, is_unset

RENEW_EVERY = 3600.0  # seconds, after which even unchanged bans go in again
_SETTINGS = "blocklist-settings.json"
_SIZE = "blocklist-size.json"  # after our last update


class _Theirs(Struct):
    """The user's settings."""

    url: str
    enabled: bool


def instance_of(session: Session) -> Instance:
    """Transmission does not show its list, so the list's size or its URL stands for it."""

    def recorded(record: Record) -> set[str]:
        theirs = record.load(_SETTINGS, _Theirs, None)
        return {str(record.load(_SIZE, int, theirs.url))} if theirs else set()

    signs = {str(session.blocklist_size), session.blocklist_url}
    in_force = session.blocklist_enabled and session.blocklist_size
    return Instance(session.traits, signs if in_force else set(), recorded)


class Blocklist:
    def __init__(self, rpc: Rpc, options: Options, record: Record) -> None:
        self._rpc = rpc
        self._options = options
        self._record = record
        self._theirs: _Theirs | None = record.load(_SETTINGS, _Theirs, None)  # from our first ban
        self._users_list = UsersList(record)
        self._ours: Set[str] = set()  # as we last put them in
        self._loaded: Session | None = None  # the settings just after that
        self._loaded_at = 0.0

    async def start_anew(self) -> list[str]:
        """Returns what the user should know."""
        self._loaded = None
        session = await self._session()
        if not self._theirs and (marks := self._record.marks(_SETTINGS)):
            self._theirs = _Theirs(self._theirs_in(session).url, "on" in marks)
        if session.blocklist_enabled or not session.blocklist_size or self._theirs:
            return []
        return [
            "its block list is off, and our first ban turns that on: any files of your own in its "
            "blocklists folder then count too"
        ]

    async def enforce(self, wanted: Set[str]) -> Set[str]:
        """Returns the bans that it has taken out."""
        session = await self._session()
        if not (wanted or self._may_have_ours(session)):
            return set()
        is_fresh = monotonic() - self._loaded_at < RENEW_EVERY
        if self._loaded == session and self._ours == wanted and is_fresh:
            return set()
        updated = self._loaded not in (None, session)  # by the user
        self._loaded = None
        theirs = self._theirs_in(session)
        content = await self._users_list.read(theirs.url, updated, await self._at_stake(session))
        content = self._users_list.without_ours(theirs.url, content) if theirs.enabled else b""
        await self._remember(theirs)
        rulings = [Ruling(subject, True, "") for subject in sorted(wanted)]
        ours = await asyncio.to_thread(render, rulings, "dat", never_empty=True)
        await self._load(content + ours.encode(), theirs.url, session.blocklist_enabled, True)
        self._loaded = await self._session()
        self._loaded_at = monotonic()
        await self._record.save(_SIZE, self._loaded.blocklist_size)
        lifted = self._ours - wanted
        self._ours = frozenset(wanted)
        return lifted

    async def leave(self) -> bool:
        session = await self._session()
        if not self._may_have_ours(session):
            return False
        theirs = self._theirs_in(session)
        content = await self._users_list.read(theirs.url, True, await self._at_stake(session))
        await self._remember(theirs)
        content = content if content.strip() else render([], "dat", never_empty=True).encode()
        await self._load(content, theirs.url, session.blocklist_enabled, theirs.enabled)
        await self._record.remove(_SETTINGS)
        self._theirs = None
        return True

    async def _session(self) -> Session:
        session = await self._rpc.session()
        if session.traits != self._record.traits:
            raise Replaced
        return session

    def _may_have_ours(self, session: Session) -> bool:
        """A backup may be older than our first ban."""
        if self._theirs or is_offer(session.blocklist_url):
            return True
        return self._record.is_restored and session.blocklist_enabled and session.blocklist_size > 0

    async def _at_stake(self, session: Session) -> bool:
        """Whether an update may replace rules of the user's. It replaces one file of the folder."""
        if not session.blocklist_size or (self._theirs and is_offer(session.blocklist_url)):
            return False
        if is_unset(session.blocklist_url) and self._theirs:
            return False
        if not session.config_dir.startswith("/"):  # on Windows we cannot look
            return not is_unset(session.blocklist_url)
        return await self._rpc.has_file(f"{session.config_dir}/blocklists/blocklist.bin")

    def _theirs_in(self, session: Session) -> _Theirs:
        """The list is on because of us, unless the user had it on or has since named another."""
        url = session.blocklist_url
        if is_offer(url):
            url = unquote(url.partition("#")[2]) or (self._theirs.url if self._theirs else "")
        was_off = self._theirs == _Theirs(url, False)
        return _Theirs(url, session.blocklist_enabled and not was_off)

    async def _remember(self, theirs: _Theirs) -> None:
        if theirs != self._theirs:
            await self._record.save(_SETTINGS, theirs, {"on" if theirs.enabled else "off"})
            self._theirs = theirs

    async def _load(self, content: bytes, their_url: str, was_on: bool, turn_on: bool) -> None:
        async with offer(content, self._options.target.url, self._options.list_address) as offered:
            try:
                url = f"{offered.url}#{quote(their_url, safe='')}"
                await self._rpc.do("session-set", {"blocklist-url": url, "blocklist-enabled": True})
                await offered.deliver(self._rpc)
            finally:
                enabled = turn_on if offered.fetched.is_set() else was_on
                settings = {"blocklist-url": their_url, "blocklist-enabled": enabled}
                await self._rpc.do("session-set", settings)
