"""Runs the drain detector, and turns its verdicts into ratings and entries of the deny list."""

import time
from inspect import isawaitable
from math import inf
from pathlib import Path

from cachetools import TTLCache
from msgspec.structs import replace

from overlay.addresses import Address
from protocols.drain.claims import ClaimRules
from protocols.drain.detector import Detector
from protocols.drain.evidence import ConnectedPeer, Evidence
from protocols.drain.look import Look
from protocols.drain.meter import Connection
from protocols.drain.suspect import FIRST_TEST
from protocols.errors import TrustnodeError
from protocols.hosts import shares_private
from protocols.limits import HOUR
from protocols.plurals import counted
from protocols.records.ratings import BITTORRENT
from trustnode.bittorrent import log
from trustnode.bittorrent.ban_cache import AnyNode, BanCache
from trustnode.bittorrent.drain.saved import SavedDetector
from trustnode.node.evidence.tidying import tidy_dealing

MAX_BAD = 3  # ratings for one conviction: enough to overturn any good history
HOLD = 5.0  # seconds of a ban that the node does not hold. Each round renews it
CALL_AFTER = 3.0  # seconds after a dropped peer has gone, by which its ban is lifted
MAX_CONNECTED = 200  # peers that are shown


class DrainMonitor:
    """A DrainMonitor takes a round's looks in `enter` and `judge`, which never wait.

    It tells the node in `act`.
    """

    def __init__(
        self,
        node: AnyNode,
        bans: BanCache,
        folder: Path,
        *,
        network: str,
        rules: ClaimRules,
        dry_run: bool,
        context: str | None = None,
    ) -> None:
        """Reads what peers have taken in earlier runs."""
        self.verdicts: dict[str, Evidence] = {}  # of which the node is yet to hear, by subject
        self._node = node
        self._bans = bans
        self._rules = rules
        self._dry_run = dry_run
        self._context = context
        self._file = SavedDetector(folder)
        self._detector = Detector(shares_private(network), self._file.load())
        self._to_call: dict[tuple[str, Address], float] = {}  # and when
        self._logged: TTLCache[tuple[str, float], None] = TTLCache(100_000, 600.0)

    def enter(self, look: Look) -> list[str]:
        """Returns the hosts that have given us much data."""
        now = time.time()
        look = look._replace(connections=list(filter(self._is_judged, look.connections)))
        givers = self._detector.enter(look, now)
        for evidence in self._rules.judge(look, self._detector.suspects, now):
            self.verdicts.setdefault(evidence.subject, evidence)
        return givers

    def judge(self, can_drop: bool) -> set[str]:
        """Ends a round, and returns the addresses that the client should drop for a test.

        The other bans go into the cache at once, and hold even if the node cannot store them.
        """
        now = time.time()
        found = self._detector.judge(can_drop and not self._dry_run, now)
        for evidence in [*self._rules.overdue(self._detector.suspects, now), *found]:
            self.verdicts[evidence.subject] = evidence
        reasons = {host: one.reason for host, one in self.verdicts.items() if not _is_range(one)}
        for subject, reason in (reasons | self._detector.paused(now)).items():
            if not self._dry_run:
                self._bans.ban(subject, HOLD, reason)
        if can_drop and self._dry_run:
            for host in {peer.dealing.host for peer in self.connected()}:
                if self._detector.suspects[host].lag(now) >= FIRST_TEST and not self._bans.allows(
                    host
                ):
                    self._say(f"would test {_name(host)}, and convict it if it has kept nothing")
        return self._to_drop(now)

    def due_calls(self) -> list[tuple[str, Address]]:
        """Returns the tested peers that the client should call again, with their torrents.

        libtorrent forgets a peer that it bans, and one that it had called may not know our port.
        """
        due = [call for call, at in self._to_call.items() if at < time.time()]
        for call in due:
            del self._to_call[call]
        return due

    def connected(self) -> list[ConnectedPeer]:
        peers = self._detector.connected(MAX_CONNECTED, time.time())
        return [replace(peer, dealing=tidy_dealing(peer.dealing)) for peer in peers]

    def take_uploaded(self) -> int:
        """Returns the bytes that peers have taken since the last call.

        A dry run counts none: it keeps no evidence, so all would pass for honest upload.
        """
        uploaded, self._detector.uploaded = self._detector.uploaded, 0
        return 0 if self._dry_run else uploaded

    async def act(self) -> bool:
        """Returns whether the node has a new ban. One failure does not hold up the other hosts."""
        has_banned = False
        failure = None
        for subject, evidence in list(self.verdicts.items()):
            try:
                has_banned |= await self._carry_out(evidence)
                if self.verdicts[subject] is evidence:
                    del self.verdicts[subject]
            except TrustnodeError as error:
                failure = error
        if failure:
            raise failure
        if self._file.is_due:
            await self.save()
        return has_banned

    async def save(self) -> None:
        await self._file.save(self._detector, self._dry_run)

    def _is_judged(self, peer: Connection) -> bool:
        """Leaves out an allowed IPv6 address, for whose bytes its whole /64 would answer."""
        return ":" not in peer.address or not self._bans.allows(peer.address)

    def _to_drop(self, now: float) -> set[str]:
        dropping = [
            pair for pair in self._detector.dropping() if not self._bans.allows(pair[1].address)
        ]
        self._to_call = {call: min(at, now + CALL_AFTER) for call, at in self._to_call.items()}
        for torrent, peer in dropping:
            self._say(f"testing {peer.address}, which shows less than it took: dropping it briefly")
            if peer.is_outgoing:
                self._to_call[torrent, (peer.address, peer.port)] = inf  # until it has gone
        return {peer.address for _, peer in dropping}

    async def _carry_out(self, evidence: Evidence) -> bool:
        subject, reason, until = evidence.subject, evidence.reason, evidence.until
        name = _name(subject)
        listed = (await self._node.blocked(subject, context=self._context)).listed
        if listed == "allow":
            self._say(f"{name} is on the allow list, though {reason}")
            return False
        occasion = 0.0 if self._dry_run else evidence.at  # a dry run meets the same peers again
        if until is None:
            verdict = f"would rate {name} bad" if self._dry_run else f"{name} is a drainer"
            self._say(f"{verdict}: {reason}", occasion)
        elif listed:  # the user's own entry must not be replaced by one that expires
            return False
        else:
            verb = "would pause" if self._dry_run else "pausing"
            hours = counted(round((until - evidence.at) / HOUR), "hour")
            self._say(f"{verb} {name} for {hours}, on this node alone: {reason}", occasion)
        if self._dry_run:
            return False
        await self._node.record_evidence(evidence)
        if until is None:
            await rate_bad(self._node, subject, cause="drain", context=self._context)
        elif not _is_range(evidence) and until > time.time():
            denied = self._node.deny(subject, note=f"paused: {reason}"[:200], expires=until)
            if isawaitable(denied):  # a Node's lists need no waiting
                await denied
        return True

    def _say(self, line: str, occasion: float = 0.0) -> None:
        """Logs the line, unless it has lately been logged for the same occasion."""
        if (line, occasion) not in self._logged:
            self._logged[line, occasion] = None
            log.info("%s", line)


async def rate_bad(
    node: AnyNode, host: str, *, cause: str, context: str | None = None, lasting: bool = False
) -> None:
    """Rates the host bad as often as it takes to block it, since it may have served us well."""
    for _ in range(MAX_BAD):
        await node.report(host, 0.0, context=context or BITTORRENT, cause=cause, lasting=lasting)
        ruling = await node.blocked(host, context=context)
        if ruling.blocked or ruling.listed:
            return


def _is_range(evidence: Evidence) -> bool:
    """Says whether a range is paused. The detector holds that pause, since it spares some hosts."""
    return evidence.subject != evidence.dealings[0].host


def _name(subject: str) -> str:
    return subject.removeprefix("ip:")
