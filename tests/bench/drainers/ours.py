"""Runs the real detector with its default settings, and bans for it as the watcher does."""

from collections import Counter
from functools import cache
from ipaddress import ip_network
from math import inf
from typing import NamedTuple

from protocols.drain.claims import ClaimRules
from protocols.drain.detector import Detector
from protocols.drain.evidence import Evidence
from protocols.drain.look import Look
from protocols.drain.places import range_of
from tests.bench.drainers.client import SeedingClient
from trustnode.bittorrent.watch.watcher import ROUND

PRUNE_EVERY = 60.0  # seconds
RANGE_FALLS_AT = 3  # convicted hosts


class Stop(NamedTuple):
    evidence: Evidence
    uploaded: int  # by then, to all peers


class OurWatcher:
    interval = ROUND + 0.02  # it rests for a round after its calls to the client

    def __init__(self, client: SeedingClient) -> None:
        self.stops: list[Stop] = []
        self.convicted: set[str] = set()  # addresses
        self._client = client
        self._detector = Detector(judge_private=False)
        self._rules = ClaimRules()
        self._until: dict[str, float] = {}  # by banned address
        self._convictions = Counter[str]()  # by range
        self._met: set[str] = set()  # addresses of fallen ranges that have connected since
        self._pruned_at = 0.0

    def judge(self, looks: list[Look]) -> set[str]:
        """Makes a round, and returns the addresses that the client should keep out."""
        detector, kind, now = self._detector, self._client.kind, self._client.now
        found: list[Evidence] = []
        for look in looks:
            detector.enter(look, now)
            found += self._rules.judge(look, detector.suspects, now)
        found += detector.judge(kind.can_drop, now)
        for evidence in found:
            self._carry_out(evidence)
        if now > self._pruned_at + PRUNE_EVERY:
            self._pruned_at = now
            detector.prune(now)
        fallen = [name for name, hosts in self._convictions.items() if hosts >= RANGE_FALLS_AT]
        in_ranges = set().union(*map(_addresses, fallen))
        if not kind.bans_ranges:  # a paused range is given to it address by address, though
            self._met |= {one.address for look in looks for one in look.connections}
            in_ranges = self._met = self._met & in_ranges
        in_ranges = in_ranges.union(*map(_addresses, detector.paused(now)))
        hosts = {address for address, until in self._until.items() if until > now}
        return hosts | in_ranges | {one.address for _, one in detector.dropping()}

    def _carry_out(self, evidence: Evidence) -> None:
        self.stops.append(Stop(evidence, self._client.uploaded()))
        if "/" in evidence.subject:  # the detector holds a range's pause itself
            return
        (address,) = _addresses(evidence.subject)
        if evidence.outcome == "convicted" and address not in self.convicted:
            self.convicted.add(address)
            self._convictions[range_of(evidence.subject)] += 1
        self._until[address] = inf if address in self.convicted else evidence.until


@cache
def _addresses(subject: str) -> frozenset[str]:
    return frozenset(map(str, ip_network(subject.removeprefix("ip:"))))
