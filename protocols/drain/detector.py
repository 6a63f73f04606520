"""Convicts drainers, on bytes that our own client counted, never on a peer's claim.

Amounts are in copies of the torrent, beyond what a host's account excuses.
"""

from collections.abc import Iterable
from functools import lru_cache
from heapq import nlargest
from typing import NamedTuple

from protocols.addresses import network_of, span_of, subject_of
from protocols.drain.account import MB, Account, copy_of
from protocols.drain.meter import Carry, Connection
from protocols.hosts import host_of, is_private
from protocols.limits import DAY

HOST_LIMIT = 2.5  # a peer that shows no progress may still add the torrent a second time
RANGE_LIMIT = 6.0  # for all the hosts of a /24, or of an IPv6 /56
MANY = 4  # hosts of a range that each take a share, before the range is judged
LARGE_SHARE = 0.2  # a smaller one counts only if the host shows hardly any progress
RANGE_EXCUSES = 64.0  # the most that claims excuse in one range; beyond that none is believed
GIFT = 32 * MB  # from a host, for which it may be rated good: more than a piece or two
MEMORY = 30 * DAY
MAX_ACCOUNTS = 20_000  # beyond which those that owe least are forgotten

Accounts = dict[str, dict[str, Account]]  # by torrent, then by host


class Look(NamedTuple):
    """A Look holds all the peers of a torrent at one moment. It is the detector's only input."""

    torrent: str  # any name that lasts
    size: int
    connections: list[Connection]
    carry: Carry


class PeerPlace(NamedTuple):
    host: str  # the subject that is rated
    range: str
    private: bool


class Conviction(NamedTuple):
    host: str
    reason: str


class Findings(NamedTuple):
    convictions: list[Conviction]
    givers: list[str]  # hosts that have given us another GIFT


@lru_cache(maxsize=16_384)
def place_of(address: str) -> PeerPlace | None:
    """Returns the host and range of an IP address, and None for anything else, as an I2P peer."""
    network = network_of(address)
    if network is None or network.num_addresses > 1 or network.network_address.is_unspecified:
        return None
    host = host_of(network) or network
    wider = host.supernet(8) if host.version == 4 or host.num_addresses > 1 else host
    return PeerPlace(subject_of(host), str(wider), is_private(span_of(network)))


class Detector:
    """A private address may be a gateway for all our peers, so by default it is not judged."""

    def __init__(self, judge_private: bool, accounts: Accounts | None = None) -> None:
        self.accounts = accounts or {}
        self._judge_private = judge_private
        self._present = {  # the hosts that had a connection at the last look
            torrent: {host for host, account in hosts.items() if account.meter.open}
            for torrent, hosts in self.accounts.items()
        }

    def look(self, look: Look, now: float) -> Findings:
        findings = Findings([], [])
        if look.size <= 0:  # a magnet link, so far
            return findings
        accounts = self.accounts.setdefault(look.torrent, {})
        present = self._by_host(look.connections)
        for host in self._present.get(look.torrent, set()) - present.keys():
            if host in accounts:
                accounts[host].enter([], look.carry, now)
        self._present[look.torrent] = set(present)
        ranges: dict[str, dict[str, Account]] = {}  # those that need judging, with their hosts
        for host, connections in present.items():
            account = accounts.get(host) or accounts.setdefault(host, Account(look.size, now))
            moved = account.enter(connections, look.carry, now)
            if _copies(account.taken - account.answered_for - account.excuse, account) > HOST_LIMIT:
                findings.convictions.append(_convict(host, account))
            if account.given >= GIFT:
                account.given = 0
                findings.givers.append(host)
            if moved and account.taken >= account.share:
                ranges[_range_of(host)] = {}
        for host, account in accounts.items() if ranges else ():
            if _range_of(host) in ranges:
                ranges[_range_of(host)][host] = account
        for name, members in ranges.items():
            findings.convictions.extend(_judge_range(name, members, now))
        return findings

    def prune(self, now: float) -> Accounts:
        """Forgets idle accounts, and returns those that a later detector should begin with.

        An account outlives its debt, since its meter must.
        """
        rows = [
            (torrent, host, account)
            for torrent, hosts in self.accounts.items()
            for host, account in hosts.items()
            if host in self._present[torrent] or (_has_dealt(account) and now - account.at < MEMORY)
        ]
        if len(rows) > MAX_ACCOUNTS:
            rows = nlargest(MAX_ACCOUNTS, rows, lambda row: _copies(row[2].owed(now), row[2]))
        self.accounts = _nested(rows)
        self._present = {torrent: self._present[torrent] for torrent in self.accounts}
        return _nested(row for row in rows if row[2].matters)

    def _by_host(self, connections: Iterable[Connection]) -> dict[str, list[Connection]]:
        hosts: dict[str, list[Connection]] = {}
        for connection in connections:
            place = place_of(connection.address)
            if place and (self._judge_private or not place.private):
                hosts.setdefault(place.host, []).append(connection)
        return hosts


def _convict(host: str, account: Account) -> Conviction:
    """Convicts the host and lets it start afresh, so that a pardon outlasts its next byte."""
    times = (account.taken - account.answered_for) / account.size
    account.answered_for = account.taken
    return Conviction(host, f"it took {times:.1f} times the size of a torrent")


def _judge_range(name: str, members: dict[str, Account], now: float) -> list[Conviction]:
    """Convicts the hosts that together took too much, and never their neighbours."""
    if len(members) < MANY:
        return []
    owed = {host: _copies(one.owed(now), one) for host, one in members.items()}
    excused = {host: min(owed[host], _copies(one.excuse, one)) for host, one in members.items()}
    believed = sum(excused.values()) <= RANGE_EXCUSES
    excess = {host: owed[host] - excused[host] for host in members} if believed else owed
    takers = [
        host
        for host, one in members.items()
        if excess[host] >= LARGE_SHARE
        or (excess[host] >= _copies(one.share, one) and excused[host] < owed[host] / 2)
    ]
    if len(takers) < MANY or sum(min(excess[host], HOST_LIMIT) for host in takers) <= RANGE_LIMIT:
        return []
    total = sum(owed[host] for host in takers)
    reason = f"{len(takers)} hosts of {name} together took {total:.1f} times the size of a torrent"
    convictions = []
    for host in takers:
        account = members[host]
        answered = _copies(account.answered_for, account)
        if not answered or excess[host] - answered >= LARGE_SHARE:
            account.answered_for = account.taken
            convictions.append(Conviction(host, reason))
    return convictions


def _has_dealt(account: Account) -> bool:
    return bool(account.taken or account.given or account.meter.ended)


def _nested(rows: Iterable[tuple[str, str, Account]]) -> Accounts:
    accounts: Accounts = {}
    for torrent, host, account in rows:
        accounts.setdefault(torrent, {})[host] = account
    return accounts


def _copies(amount: float, account: Account) -> float:
    return amount / copy_of(account.size)


@lru_cache(maxsize=2 * MAX_ACCOUNTS)
def _range_of(host: str) -> str:
    place = place_of(host.partition("/")[0])
    return place.range if place else host
