"""Keeps a copy of the block list that the user has given Transmission, to serve it with ours."""

import asyncio
import time

from protocols.errors import StoreError, TrustnodeError
from protocols.limits import DAY
from trustnode.bittorrent import log
from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch.client import ClientUnreachable
from trustnode.blocklists import BLOCKLIST_TOKEN_FILE
from trustnode.blocklists.subscriptions.fetching import fetch_list
from trustnode.blocklists.subscriptions.schedule import asked_to_wait_until
from trustnode.blocklists.subscriptions.sources import digest

RETRY = 600.0  # seconds after a download that failed


def is_unset(url: str) -> bool:
    return url.strip() in ("", "http://www.example.com/blocklist")  # Transmission's default


class UserList:
    def __init__(self, state: ClientState) -> None:
        self._state = state
        self._next_fetch: dict[str, float] = {}  # by URL
        self._failure = ""  # of the latest download

    async def read(self, url: str, anew: bool, at_stake: bool) -> bytes:
        """Returns the list's lines. With no copy, it raises if rules are `at_stake`."""
        name = f"{digest(url)}.list"
        cause = "it has no URL" if is_unset(url) else await self._refresh(url, name, anew)
        path = self._state.folder / name
        if (content := self._state.unwritten.get(name)) is not None:
            return content
        try:
            return await asyncio.to_thread(path.read_bytes)
        except FileNotFoundError:
            if at_stake:
                raise ClientUnreachable(
                    "no ban is put in or lifted, since that would replace the block list in "
                    f"Transmission, and we cannot fetch it: {cause}. Give it a working URL. Or, in "
                    "its blocklists folder, rename blocklist and blocklist.bin to mine and "
                    "mine.bin (delete them if you had no list of your own), and restart it"
                ) from None
        except OSError as error:
            raise StoreError(f"cannot read {path}: {error.strerror}") from None
        await self._state.write(name, b"")  # what is in force from now on is ours
        return b""

    def is_our_nodes(self, url: str) -> bool:
        """Says whether the list is this node's own, whose copy would keep bans that have ended."""
        try:
            token = (self._state.data_dir / BLOCKLIST_TOKEN_FILE).read_text().strip()
        except (OSError, ValueError):
            return False
        return bool(token) and token in url

    async def _refresh(self, url: str, name: str, anew: bool) -> str:
        """Downloads the list if that is due, and returns why the latest download failed."""
        path = self._state.folder / name
        is_old = not path.exists() or abs(time.time() - path.stat().st_mtime) > DAY
        if anew or (is_old and time.monotonic() >= self._next_fetch.get(url, 0.0)):
            rest = DAY  # the copy may not reach the disk
            try:
                await self._state.write(name, await fetch_list(url))
                for other in set(self._state.folder.glob("*.list")) - {path}:
                    other.unlink()
            except (TrustnodeError, OSError) as error:
                self._failure = str(error)
                rest = max(RETRY, asked_to_wait_until(error, time.time()) - time.time())
                log.warning("your own block list in Transmission cannot be fetched: %s", error)
            self._next_fetch = {url: time.monotonic() + rest}
        return self._failure
