"""Reports what a watcher does: in the log, and to the node for its page and its metrics."""

from collections.abc import Awaitable, Callable, Set
from itertools import chain

from cachetools import TTLCache
from msgspec import to_builtins

from protocols.bans.ranks import without_age
from protocols.drain.evidence import ConnectedPeer
from protocols.errors import TrustnodeError
from trustnode.bittorrent import log
from trustnode.bittorrent.watch.client import (
    ClientRefused,
    ClientUnreachable,
    Enforcement,
    name_some,
)
from trustnode.bittorrent.watch.options import WatchOptions
from trustnode.remote import MAX_ITEMS, AsyncRemoteNode

Step = Callable[[], Awaitable[object]]


class StatusReporter:
    def __init__(self, node: AsyncRemoteNode, options: WatchOptions) -> None:
        self.counts = {"torrents": 0, "peers": 0}
        self.bans: set[str] = set()  # those that have taken hold
        self._pending: set[str] = set()  # and those that have not
        self._node = node
        self._options = options
        self._version = ""
        self._limits: list[str] = []
        self._problems: dict[str, Exception | str] = {}  # by the part that has one
        self._refused: list[dict[str, str]] = []  # since the last post
        self._connected: list[ConnectedPeer] = []
        self._uploaded = 0  # bytes, since the last post
        self._logged: TTLCache[str, None] = TTLCache(100_000, 600.0 if options.dry_run else 60.0)

    def connected(self, version: str, limits: list[str]) -> None:
        if (version, limits) != (self._version, self._limits):
            self._version, self._limits = version, limits
            kind = self._options.kind
            dry = "; this is a dry run, which changes nothing" if self._options.dry_run else ""
            log.info("watching %s %s at %s%s", kind, version, self._options.url, dry)
            for limit in limits:
                log.warning("%s %s: %s", kind, version, limit)

    async def attempt(self, step: Step) -> TrustnodeError | None:
        """Runs the step and returns its error, which counts as a problem until it next succeeds."""
        try:
            await step()
        except TrustnodeError as error:
            self.problem(step.__name__, error)
            return error
        self.problem(step.__name__, None)
        return None

    def problem(self, part: str, error: Exception | str | None) -> None:
        """Logs each problem once, and logs when the last one has ended."""
        if error is not None:
            if str(error) not in map(str, self._problems.values()):
                log.warning("%s", error)
            self._problems[part] = error
        elif self._problems.pop(part, None) and not self._problems:
            log.info("all is in order again")

    def enforced(self, changed: Set[str], is_ban: Callable[[str], bool], done: Enforcement) -> None:
        """Logs the bans that have newly taken hold, and those that the client has lifted."""
        dry_run = self._options.dry_run
        new: set[str] = set()
        for subject in chain(self._pending, changed):
            if not is_ban(subject):
                self.bans.discard(subject)
            elif subject not in self.bans:
                new.add(subject)
        self._pending = new & done.ineffective
        new -= self._pending
        if new:
            log.info("%s %s", "would ban" if dry_run else "banned", name_some(new))
        if done.lifted:
            log.info("%s %s", "would lift" if dry_run else "lifted", name_some(done.lifted))
        self.bans |= new

    def saw(self, connected: list[ConnectedPeer], uploaded: int) -> None:
        self._connected = connected
        self._uploaded += uploaded

    def dropped(self, subject: str, reason: str) -> None:
        if subject not in self._logged:
            self._logged[subject] = None
            verb = "would drop" if self._options.dry_run else "dropping"
            log.info("%s %s: %s", verb, subject.removeprefix("ip:"), reason)
            if len(self._refused) < MAX_ITEMS:
                self._refused.append({"subject": subject, "reason": without_age(reason)})

    async def post(self, stopped: bool = False) -> None:
        refused = self._refused.copy()
        uploaded = self._uploaded
        status = {
            "kind": self._options.kind,
            "url": self._options.url,
            "version": self._version,
            "limits": self._limits,
            "problem": next(map(str, self._problems.values()), None),
            "down": self._down(),
            "dry_run": self._options.dry_run,
            "bans": len(self.bans),
            "stopped": stopped,
            "refused": refused,
            "connected": [] if "_poll" in self._problems else to_builtins(self._connected),
            "uploaded": uploaded,
        }
        await self._node.call("POST", "watched", **status, **self.counts)
        del self._refused[: len(refused)]
        self._uploaded -= uploaded

    def _down(self) -> str | None:
        """Says why the client is not guarded, if the cause lies with the client."""
        for error in self._problems.values():
            if isinstance(error, ClientUnreachable | ClientRefused):
                return "refusing" if isinstance(error, ClientRefused) else "unreachable"
        return None
