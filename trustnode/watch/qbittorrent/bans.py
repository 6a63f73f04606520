"""Our bans among the user's, in qBittorrent's one list of banned addresses.

A ban is on disk as ours before it goes in, and until it is out, so a crash orphans none. What was
in the list before we wanted it is the user's, and stays.
"""

import asyncio
import json
import logging
import time
from collections.abc import Set
from pathlib import Path

from msgspec import Struct

from protocols.addresses import is_plain_ipv4, networks_in_line, subject_of
from protocols.limits import DAY
from trustnode.draining import saved
from trustnode.watch.qbittorrent.api import Api

_ONE_BY_ONE = 64  # each such ban makes qBittorrent copy its whole filter
_UNSAVED = 15.0  # seconds, within which qBittorrent writes a change to its disk
_OURS = "bans.json"
_LIFTED = "lifted.json"

log = logging.getLogger("trustnode.watch")


class _Preferences(Struct):
    banned_IPs: str


class Bans:
    def __init__(self, api: Api, folder: Path) -> None:
        self._api = api
        self._folder = folder
        self._ours = set(saved.load(folder / _OURS, list[str], []))
        self._lifted = saved.load(folder / _LIFTED, dict[str, float], dict[str, float]())  # when
        self._placed: Set[str] = set()  # ours, as the last round left them
        self._unsaved: set[str] = set()  # lifted too lately for qBittorrent to have saved that
        self._text = ""
        self._lines: dict[str, str] = {}  # the subject of each line of the list

    def start_anew(self) -> None:
        """A qBittorrent that was killed comes back with the bans that it had last saved."""
        self._ours |= self._unsaved
        self._placed = set()

    async def users(self) -> set[str]:
        return set((await self._read()).values()) - self._ours

    async def doubtful(self) -> set[str]:
        """A dialog that was open can save a lifted ban back, and one client can have two URLs."""

        def ours_anywhere() -> set[str]:
            records = self._folder.parent.glob(f"*/{_OURS}")
            return {subject for path in records for subject in saved.load(path, list[str], [])}

        return await asyncio.to_thread(ours_anywhere) | self._lifted.keys()

    async def enforce(self, wanted: Set[str]) -> bool:
        """True if it has lifted any."""
        present = set((await self._read()).values())
        new = wanted - present
        lapsed = (self._ours & present) - wanted
        if undone := new & self._placed:
            name = min(undone).removeprefix("ip:")
            log.info("banning %s again; to let it in, run `trustnode allow %s`", name, name)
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
        await self._remember_lifted(lapsed, present)
        await self._remember(self._ours & wanted)
        self._placed = self._ours.copy()
        return bool(lapsed)

    async def _read(self) -> dict[str, str]:
        text = (await self._api.read("app/preferences", _Preferences)).banned_IPs
        if text != self._text:
            lines = filter(None, text.split("\n"))
            self._lines = {line: self._lines.get(line) or _subject(line) for line in lines}
            self._text = text
        return self._lines

    async def _remember(self, ours: set[str]) -> None:
        if ours != self._ours:
            await asyncio.to_thread(saved.save, self._folder / _OURS, sorted(ours))
            self._ours = ours

    async def _remember_lifted(self, lapsed: Set[str], present: Set[str]) -> None:
        """For a day, and then for as long as one that has come back stays."""
        now = time.time()
        lifted = {
            subject: at
            for subject, at in self._lifted.items()
            if now - at < DAY or subject in present
        } | dict.fromkeys(lapsed, now)
        recent = {subject for subject, at in lifted.items() if now - at < _UNSAVED}
        self._unsaved = recent - (present - lapsed)
        if lifted != self._lifted:
            await asyncio.to_thread(saved.save, self._folder / _LIFTED, lifted)
            self._lifted = lifted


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
