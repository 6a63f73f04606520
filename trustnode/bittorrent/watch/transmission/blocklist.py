"""Keeps our bans beside the user's list, though Transmission has one list URL and no ban call.

We point that URL at ourselves for one update, serve the user's list with our lines after it, and
put the user's URL back. Our URL has theirs as its fragment, so that no crash can lose it.
"""

import asyncio
from collections.abc import Set
from time import monotonic

from msgspec import Struct
from yarl import URL

from overlay.tasks import both
from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch.client import ClientUnreachable
from trustnode.bittorrent.watch.identify import ClientSigns
from trustnode.bittorrent.watch.transmission.list_server import PREFIX, serve_list
from trustnode.bittorrent.watch.transmission.our_lines import NOBODY, OurLines
from trustnode.bittorrent.watch.transmission.rpc import CallFailed, RpcSettings, TransmissionRpc
from trustnode.bittorrent.watch.transmission.user_list import UserList, is_unset

RENEW_EVERY = 3600.0  # seconds, after which even unchanged bans go in again
FETCH_WITHIN = 10.0  # Transmission itself would wait two minutes for a firewall
_SETTINGS = "blocklist-settings.json"
_SIZE = "blocklist-size.json"  # after our last update


class _UserSettings(Struct):
    url: str
    enabled: bool


def signs_of(settings: RpcSettings) -> ClientSigns:
    """Returns the signs. Transmission hides its list, so the size or URL stands for its bans."""

    def expected(state: ClientState) -> set[str]:
        users = state.load(_SETTINGS, _UserSettings, None)
        return {str(state.load(_SIZE, int, users.url))} if users else set()

    bans = {str(settings.blocklist_size), settings.blocklist_url}
    return ClientSigns(settings.traits, bans if settings.has_rules_in_force else set(), expected)


class TransmissionBlocklist:
    def __init__(self, rpc: TransmissionRpc, state: ClientState) -> None:
        self._rpc = rpc
        self._state = state
        self._users: _UserSettings | None = state.load(_SETTINGS, _UserSettings, None)
        self._user_list = UserList(state)
        self._lines = OurLines()
        self._to_lift: set[str] = set()  # they have left those lines since the last update
        self._loaded: RpcSettings | None = None  # as they were just after that
        self._renew_at = 0.0

    def connect(self, settings: RpcSettings) -> list[str]:
        """Has the next round load our bans anew, and returns what the user should know."""
        self._loaded = None
        if not self._users and (markers := self._state.markers(_SETTINGS)):
            self._users = _UserSettings(self._user_settings(settings).url, "on" in markers)
        if settings.blocklist_enabled or not settings.blocklist_size or self._users:
            return []
        return [
            "its block list is off, and our first ban turns that on: any files of your own in its "
            "blocklists folder then count too"
        ]

    async def enforce(self, wanted: Set[str], changed: Set[str]) -> Set[str]:
        """Makes `wanted` our bans, and returns those that it has taken out."""
        settings = await self._rpc.settings()
        new = (changed & wanted) - self._lines.subjects
        gone = (changed & self._lines.subjects) - wanted
        if new or gone:
            self._lines.change(new, gone)
            self._to_lift = (self._to_lift | gone) - new
            self._renew_at = 0.0
        is_fresh = self._loaded == settings and monotonic() < self._renew_at
        if is_fresh or not (wanted or self._may_have_ours(settings)):
            return set()
        user_has_updated = self._loaded not in (None, settings)
        self._loaded = None
        users, content = await self._read_users(settings, anew=user_has_updated)
        if not users.enabled or self._user_list.is_our_nodes(users.url):
            content = b""
        content = await asyncio.to_thread(self._lines.after, content)
        await self._load(content, settings, _UserSettings(users.url, True))
        self._loaded = await self._rpc.settings()
        self._renew_at = monotonic() + RENEW_EVERY
        await self._state.save(_SIZE, self._loaded.blocklist_size)
        lifted, self._to_lift = self._to_lift, set()
        return lifted

    async def lift_all(self) -> bool:
        settings = await self._rpc.settings()
        if not self._may_have_ours(settings):
            return False
        users, content = await self._read_users(settings, anew=True)
        await self._load(content if content.strip() else NOBODY, settings, users)
        await self._state.save(_SETTINGS, None)
        return True

    def _may_have_ours(self, settings: RpcSettings) -> bool:
        """Says whether bans of ours may be in force. A backup can be older than our first ban."""
        may_be_lost = self._state.is_restored and settings.has_rules_in_force
        return bool(self._users) or PREFIX in settings.blocklist_url or may_be_lost

    async def _read_users(self, settings: RpcSettings, anew: bool) -> tuple[_UserSettings, bytes]:
        """Returns the user's settings and list, and saves the settings before we change them."""
        users = self._user_settings(settings)
        content = await self._user_list.read(users.url, anew, await self._is_at_stake(settings))
        await self._state.save(_SETTINGS, users, markers={"on" if users.enabled else "off"})
        self._users = users
        return users, content

    def _user_settings(self, settings: RpcSettings) -> _UserSettings:
        """Returns the user's URL, and whether the list would be on without us."""
        url = settings.blocklist_url
        if PREFIX in url:
            url = URL(url).fragment or (self._users.url if self._users else "")
        was_off = self._users == _UserSettings(url, False)
        return _UserSettings(url, settings.blocklist_enabled and not was_off)

    async def _is_at_stake(self, settings: RpcSettings) -> bool:
        """Says whether an update, which replaces one file, may lose rules of the user's."""
        url = settings.blocklist_url
        if not settings.blocklist_size or (self._users and (PREFIX in url or is_unset(url))):
            return False
        if not settings.config_dir.startswith("/"):  # on Windows we cannot look
            return not is_unset(url)
        return await self._rpc.has_file(f"{settings.config_dir}/blocklists/blocklist.bin")

    async def _load(self, content: bytes, before: RpcSettings, after: _UserSettings) -> None:
        """Has Transmission fetch the content. If it fails to, `enabled` stays as it was."""
        fetched = asyncio.Event()

        async def update() -> None:
            await self._rpc.call("blocklist-update", {})
            if not fetched.is_set():
                raise CallFailed("got another answer in their place")

        async with serve_list(content, self._rpc.options, fetched) as url:
            try:
                await self._set(str(url.with_fragment(after.url)), True)
                await both(asyncio.wait_for(fetched.wait(), FETCH_WITHIN), update())
            except (CallFailed, TimeoutError) as error:
                if fetched.is_set():
                    raise
                cause = str(error).removeprefix(f"{self._rpc.name} ")
                raise ClientUnreachable(
                    "Transmission cannot fetch the bans from us at "
                    f"{self._rpc.options.list_address or url.host} "
                    f"(it {cause or 'sent no request that arrived'}). If it uses a proxy, add that "
                    "address to its no_proxy. If a firewall, VPN or container is in the way, name "
                    "an address that it can reach with --list-address"
                ) from None
            finally:
                enabled = after.enabled if fetched.is_set() else before.blocklist_enabled
                await self._set(after.url, enabled)

    async def _set(self, url: str, enabled: bool) -> None:
        await self._rpc.call("session-set", {"blocklist-url": url, "blocklist-enabled": enabled})
