"""Our bans among the user's, in qBittorrent's one list of banned addresses.

A ban is on disk as ours before it goes in, and until it is out, so a crash orphans none. What was
in the list before we wanted it is the user's, and stays.
"""

import asyncio
import json
from collections.abc import Set
from pathlib import Path
from time import monotonic

from msgspec import Struct

from protocols.addresses import is_plain_ipv4, networks_in_line, subject_of
from trustnode.draining import saved
from trustnode.watch.qbittorrent.api import Api

_ONE_BY_ONE = 64  # each such ban makes qBittorrent copy its whole filter
_UNSAVED = 15.0  # seconds, within which qBittorrent writes a change to its disk


class _Preferences(Struct):
    banned_IPs: str


class Bans:
    def __init__(self, api: Api, path: Path) -> None:
        self._api = api
        self._path = path
        self._ours = set(saved.load(path, list[str], []))
        self._text = ""
        self._lines: dict[str, str] = {}  # the subject of each line of the list
        self._lifted: dict[str, float] = {}  # lately, and when

    def start_anew(self) -> None:
        """A qBittorrent that was killed comes back with the bans that it had last saved."""
        self._ours |= self._lifted.keys()

    async def users(self) -> set[str]:
        return set((await self._read()).values()) - self._ours

    async def enforce(self, wanted: Set[str]) -> None:
        present = set((await self._read()).values())
        new = wanted - present
        lapsed = (self._ours & present) - wanted
        await self._remember(self._ours | new)
        if lapsed or len(new) > _ONE_BY_ONE or any("/" in subject for subject in new):
            lines = await self._read()  # again, since all of it is replaced
            kept = [line for line, subject in lines.items() if subject not in lapsed]
            text = "\n".join(kept + [subject.removeprefix("ip:") for subject in sorted(new)])
            fields = {"json": json.dumps({"banned_IPs": text})}
            await self._api.call("app/setPreferences", "POST", fields)
        elif new:
            peers = "|".join(map(_as_peer, sorted(new)))
            await self._api.call("transfer/banPeers", "POST", {"peers": peers})
        await self._remember(self._ours & wanted)
        now = monotonic()
        self._lifted = {
            subject: at
            for subject, at in self._lifted.items()
            if now - at < _UNSAVED and subject not in present
        } | dict.fromkeys(lapsed, now)

    async def _read(self) -> dict[str, str]:
        text = (await self._api.read("app/preferences", _Preferences)).banned_IPs
        if text != self._text:
            lines = filter(None, text.split("\n"))
            self._lines = {line: self._lines.get(line) or _subject(line) for line in lines}
            self._text = text
        return self._lines

    async def _remember(self, ours: set[str]) -> None:
        if ours != self._ours:
            await asyncio.to_thread(saved.save, self._path, sorted(ours))
            self._ours = ours


def _subject(line: str) -> str:
    """qBittorrent respells what it is given: a range becomes `first - last`."""
    if is_plain_ipv4(f"ip:{line}"):
        return f"ip:{line}"
    networks = networks_in_line(line)
    return subject_of(networks[0]) if len(networks) == 1 else line


def _as_peer(subject: str) -> str:
    """The whole address is banned, but only if a port comes with it."""
    address = subject.removeprefix("ip:")
    return f"[{address}]:1" if ":" in address else f"{address}:1"
