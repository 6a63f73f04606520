"""Our bans beside the user's list, though Transmission has one block list URL and no ban call.

We point that URL at ourselves for one update, serve the user's list with our lines after it, and
put the user's URL back. Their settings are on disk first, so that a crash loses neither.
"""

import asyncio
from collections.abc import Set
from pathlib import Path
from time import monotonic

from msgspec import Struct

from trustnode.blocking.formats import render
from trustnode.blocking.ruling import Ruling
from trustnode.draining import saved
from trustnode.watch.client import Unreachable
from trustnode.watch.options import Options
from trustnode.watch.transmission.offer import is_offer, offer
from trustnode.watch.transmission.rpc import Failed, Rpc, Session
from trustnode.watch.transmission.users_list import UsersList, is_unset

RENEW_EVERY = 3600.0  # seconds, after which even unchanged bans go in again


class _Theirs(Struct):
    """The user's settings."""

    url: str
    enabled: bool


class Blocklist:
    def __init__(self, rpc: Rpc, options: Options, folder: Path) -> None:
        self._rpc = rpc
        self._options = options
        self._path = folder / "blocklist-settings.json"
        self._theirs: _Theirs | None = saved.load(self._path, _Theirs, None)  # from our first ban
        self._users_list = UsersList(folder)
        self._loaded: tuple[frozenset[str], Session] | None = None  # and the settings just after
        self._loaded_at = 0.0

    async def start_anew(self) -> list[str]:
        """Returns what the user should know."""
        self._loaded = None
        session = await self._rpc.session()
        if session.blocklist_enabled or not session.blocklist_size or self._theirs:
            return []
        return [
            "its block list is off, and our first ban turns that on: any files of your own in its "
            "blocklists folder then count too"
        ]

    async def enforce(self, wanted: Set[str]) -> None:
        if not (wanted or self._theirs):
            return
        session = await self._rpc.session()
        if self._loaded == (wanted, session) and monotonic() - self._loaded_at < RENEW_EVERY:
            return
        updated = self._loaded is not None and self._loaded[1] != session  # by the user
        self._loaded = None
        theirs = self._theirs_in(session)
        content = await self._users_list.read(theirs.url, updated, await self._at_stake(session))
        content = self._users_list.without_ours(theirs.url, content) if theirs.enabled else b""
        self._remember(theirs)
        rulings = [Ruling(subject, True, "") for subject in sorted(wanted)]
        ours = await asyncio.to_thread(render, rulings, "dat", never_empty=True)
        await self._load(content + ours.encode(), theirs.url, enabled=True)
        self._loaded = frozenset(wanted), await self._rpc.session()
        self._loaded_at = monotonic()

    async def leave(self) -> bool:
        if not self._theirs:
            return False
        session = await self._rpc.session()
        theirs = self._theirs_in(session)
        content = await self._users_list.read(theirs.url, True, await self._at_stake(session))
        self._remember(theirs)
        content = content if content.strip() else render([], "dat", never_empty=True).encode()
        await self._load(content, theirs.url, theirs.enabled)
        self._path.unlink()
        self._theirs = None
        return True

    async def _at_stake(self, session: Session) -> bool:
        """Whether an update may replace rules of the user's. It replaces one file of the folder."""
        if not session.blocklist_size or is_offer(session.blocklist_url):
            return False
        if is_unset(session.blocklist_url) and self._theirs:
            return False
        if not session.config_dir.startswith("/"):  # on Windows we cannot look
            return not is_unset(session.blocklist_url)
        return await self._rpc.has_file(f"{session.config_dir}/blocklists/blocklist.bin")

    def _theirs_in(self, session: Session) -> _Theirs:
        """The list is on because of us, unless the user had it on or has since named another."""
        earlier = self._theirs
        url = earlier.url if earlier and is_offer(session.blocklist_url) else session.blocklist_url
        was_off = earlier == _Theirs(url, False)
        return _Theirs(url, session.blocklist_enabled and not was_off)

    def _remember(self, theirs: _Theirs) -> None:
        if theirs != self._theirs:
            saved.save(self._path, theirs)
            self._theirs = theirs

    async def _load(self, content: bytes, their_url: str, enabled: bool) -> None:
        async with offer(content, self._options.target.url, self._options.list_address) as url:
            try:
                await self._rpc.do("session-set", {"blocklist-url": url, "blocklist-enabled": True})
                await self._rpc.do("blocklist-update", {})
            except Failed as error:
                raise Unreachable(
                    f"{error}. It must fetch the bans from {url.rpartition('/')[0]}; if it cannot "
                    "reach us there, as from a container, say where it can with --list-address"
                ) from None
            finally:
                settings = {"blocklist-url": their_url, "blocklist-enabled": enabled}
                await self._rpc.do("session-set", settings)
