"""What a watcher says: in its log, and to the node for the page and the metrics."""

import logging
from collections.abc import Set
from typing import Any

from cachetools import TTLCache

from protocols.bans.ranks import without_age
from protocols.errors import TrustnodeError
from trustnode.api import MAX_ITEMS
from trustnode.api.remote import Remote
from trustnode.watch.client import About, Glance, listed
from trustnode.watch.options import Options

POST_EVERY = 2.0  # seconds

log = logging.getLogger("trustnode.watch")


class Teller:
    def __init__(self, node: Remote, options: Options) -> None:
        self._node = node
        self._dry = options.dry_run
        self._target = options.target
        self._about = About("", [])
        self._counts = {"torrents": 0, "peers": 0}
        self._bans: Set[str] = set()
        self._problems: dict[str, str] = {}  # by the part that has one
        self._refused: list[dict[str, str]] = []
        self._lately: TTLCache[str, None] = TTLCache(100_000, 600.0 if options.dry_run else 60.0)

    def connected(self, about: About) -> None:
        if about != self._about:
            self._about = about
            dry = "; this is a dry run, which changes nothing" if self._dry else ""
            log.info(
                "watching %s %s at %s%s", self._target.kind, about.version, self._target.url, dry
            )
            for limit in about.limits:
                log.warning("%s %s: %s", self._target.kind, about.version, limit)

    def replaced(self) -> None:
        log.info("%s has another port or folder, or leads to another client", self._target.url)
        self._bans = set()

    def glanced(self, glance: Glance) -> None:
        self._counts = {"torrents": glance.torrents, "peers": glance.peers}

    def problem(self, part: str, error: Exception | str | None) -> None:
        """Each is logged once, and so is its end."""
        if error is None:
            if self._problems.pop(part, None) and not self._problems:
                log.info("all is in order again")
            return
        if str(error) not in self._problems.values():
            log.warning("%s", error)
        self._problems[part] = str(error)

    def enforced(self, bans: Set[str], lifted: Set[str] | None, loose: Set[str]) -> None:
        """Logs the bans that have taken hold, and those that the client has lifted.

        The `loose` bans have not taken hold. A dry run has no `lifted` ones to give.
        """
        verbs = ("would ban", "would lift") if self._dry else ("banned", "lifted")
        new = bans - self._bans - loose
        gone = self._bans - bans
        for verb, subjects in zip(verbs, (new, gone if lifted is None else lifted), strict=True):
            if subjects:
                log.info("%s %s", verb, listed(subjects))
        if new or gone:
            self._bans = (self._bans - gone) | new

    def refused(self, subject: str, reason: str) -> None:
        if subject not in self._lately:
            self._lately[subject] = None
            verb = "would drop" if self._dry else "dropping"
            log.info("%s %s: %s", verb, subject.removeprefix("ip:"), reason)
            if len(self._refused) < MAX_ITEMS:
                self._refused.append({"subject": subject, "reason": without_age(reason)})

    async def post_each_round(self) -> float:
        try:
            await self.post()
            self.problem("post", None)
        except TrustnodeError as error:
            self.problem("post", error)
        return POST_EVERY

    async def post(self, stopped: bool = False) -> None:
        refused = self._refused.copy()
        sighting: dict[str, Any] = {
            "kind": self._target.kind,
            "url": self._target.url,
            "version": self._about.version,
            "limits": self._about.limits,
            "problem": next(iter(self._problems.values()), None),
            "dry_run": self._dry,
            "bans": len(self._bans),
            "stopped": stopped,
            "refused": refused,
        }
        await self._node.call("POST", "/v1/watched", sighting | self._counts)
        del self._refused[: len(refused)]
