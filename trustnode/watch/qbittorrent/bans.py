"""Our bans among the user's, in qBittorrent's one list of banned addresses.

A ban is recorded as ours before it goes in, and until it is out, so a crash orphans none. What was
in the list before we wanted it is the user's, and stays.
"""

import asyncio
import json
import logging
import time
from collections.abc import Set
from contextlib import suppress

from msgspec import Struct

from protocols.addresses import is_plain_ipv4, networks_in_line, subject_of
from protocols.errors import StoreError
from protocols.limits import DAY
from trustnode.watch.client import Instance, Replaced, listed
from trustnode.watch.qbittorrent.api import Api
from trustnode.watch.qbittorrent.other_bans import OtherBans, recorded_others
from trustnode.watch.record import Record

_ONE_BY_ONE = 64  # each such ban makes qBittorrent copy its whole filter
_UNSAVED = 15.0  # seconds, within which qBittorrent writes a change to its disk
_OURS = "bans.json"
_LIFTED = "lifted.json"

log = logging.getLogger("trustnode.watch")


class _Preferences(Struct):
    banned_IPs: str
    listen_port: int = 0
    save_path: str = ""

    @property
    def traits(self) -> tuple[str, ...]:
        return str(self.listen_port), self.save_path


async def instance_of(api: Api) -> Instance:
    preferences = await api.read("app/preferences", _Preferences)
    bans = set(map(_subject, filter(None, preferences.banned_IPs.split("\n"))))
    return Instance(preferences.traits, bans, lambda one: _ours_in(one) | recorded_others(one))


class Bans:
    def __init__(self, api: Api, record: Record) -> None:
        self._api = api
        self._record = record
        self._ours = _ours_in(record)
        self._saved = self._ours - record.marks(_OURS)  # those that need no mark
        self._lifted = record.load(_LIFTED, dict[str, float], dict[str, float]())  # and when
        self._others = OtherBans(record)
        self._wanted: Set[str] = set()  # in the last round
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
        """A dialog that was open can save a lifted ban back, and we may have the wrong record."""

        def ours_anywhere() -> set[str]:
            ours = set()
            for folder in self._record.folder.parent.glob("qbittorrent-*"):
                with suppress(StoreError):
                    ours |= _ours_in(Record(folder))
            return ours

        return await asyncio.to_thread(ours_anywhere) | self._lifted.keys() | self._others.doubtful

    async def enforce(self, wanted: Set[str]) -> set[str]:
        """Returns the bans that it has taken out."""
        present = set((await self._read()).values())
        new = wanted - present
        lapsed = (self._ours & present) - wanted
        if undone := new & self._placed:
            name = min(undone).removeprefix("ip:")
            log.info("banning %s again; to let it in, run `trustnode allow %s`", name, name)
        if staying := (self._wanted & present) - wanted - self._ours:
            log.info(
                "the node no longer blocks %s, but we did not record that ban as ours, so it "
                "stays until you remove it in qBittorrent",
                listed(staying),
            )
        self._wanted = wanted
        reclaimed = await self._others.sort(present - self._ours, wanted)
        await self._remember(self._ours | new | reclaimed)
        still_in: Set[str] = set()
        if new or lapsed:
            await self._change(new, lapsed)
            still_in = lapsed & set((await self._read()).values())
        await self._remember_lifted(lapsed - still_in, present)
        await self._remember(self._ours & wanted | still_in)
        self._placed = self._ours.copy()
        return lapsed - still_in

    async def _change(self, new: Set[str], lapsed: Set[str]) -> None:
        if lapsed or len(new) > _ONE_BY_ONE or any("/" in subject for subject in new):
            lines = await self._read()  # again, since all of it is replaced
            kept = [line for line, subject in lines.items() if subject not in lapsed]
            text = "\n".join(kept + [subject.removeprefix("ip:") for subject in sorted(new)])
            fields = {"json": json.dumps({"banned_IPs": text})}
            await self._api.call("app/setPreferences", "POST", fields)
        else:
            peers = "|".join(map(_as_peer, sorted(new)))
            await self._api.call("transfer/banPeers", "POST", {"peers": peers})

    async def _read(self) -> dict[str, str]:
        preferences = await self._api.read("app/preferences", _Preferences)
        if preferences.traits != self._record.traits:
            raise Replaced
        if (text := preferences.banned_IPs) != self._text:
            lines = filter(None, text.split("\n"))
            self._lines = {line: self._lines.get(line) or _subject(line) for line in lines}
            self._text = text
        return self._lines

    async def _remember(self, ours: set[str]) -> None:
        if ours != self._ours:
            is_written = await self._record.save(_OURS, sorted(ours), ours - self._saved)
            self._saved = ours.copy() if is_written else self._saved & ours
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
            await self._record.save(_LIFTED, lifted)
            self._lifted = lifted


def _ours_in(record: Record) -> set[str]:
    return {*record.load(_OURS, list[str], ()), *record.marks(_OURS)}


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
