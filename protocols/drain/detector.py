"""Finds the drainers in a client's looks, and says whom the client should keep out for now.

Give it all the looks of one round with `enter`, and then call `judge`.
"""

from collections.abc import Iterable, Iterator
from heapq import nlargest

from attrs import Factory, define, evolve

from protocols.drain.account import MB, Account
from protocols.drain.evidence import ConnectedPeer, Evidence
from protocols.drain.look import Look
from protocols.drain.meter import Connection
from protocols.drain.places import place_of, range_of
from protocols.drain.ranges import (
    RangePause,
    evidence_of_range,
    lag_in_range,
    paused_parts,
    why_pause,
)
from protocols.drain.suspect import DROP_WITHIN, Suspect, pause_for
from protocols.limits import DAY

GIFT = 32 * MB  # from a host, for which it may be rated good: more than a piece or two
JUST_NOW = 60.0  # seconds. Older lag begins no pause of a range, or honest hosts would renew it
MEMORY = 30 * DAY
MAX_ACCOUNTS = 20_000  # beyond which those that owe least are forgotten


@define
class DetectorState:
    suspects: dict[str, Suspect] = Factory(dict)  # every host that we have dealt with
    paused_ranges: dict[str, RangePause] = Factory(dict)


class Detector:
    """A private address may be a gateway for all our peers, so by default it is not judged."""

    def __init__(self, judge_private: bool, state: DetectorState | None = None) -> None:
        self.uploaded = 0  # bytes, to all the hosts that it judges
        self._judge_private = judge_private
        self._takers: dict[str, list[Account]] = {}  # in this round, by host
        self._changed: set[str] = set()  # the ranges in which anything happened in this round
        state = state or DetectorState()
        self._index(state.suspects)
        self._paused = state.paused_ranges
        self._dropping: dict[str, Suspect] = {}
        self._present: dict[str, dict[str, list[Connection]]] = {}  # by torrent, then by host
        for host, suspect in state.suspects.items():
            if suspect.dropping_since is not None:
                suspect.give_up_dropping()
            for torrent, account in suspect.accounts.items():
                account.unshown_here = 0.0  # it may have left and come back meanwhile
                if account.is_connected:  # the next look at the torrent says if it still is
                    self._present.setdefault(torrent, {})[host] = []

    def enter(self, look: Look, now: float) -> list[str]:
        """Enters a look, and returns the hosts that have given us another GIFT."""
        present = self._by_host(look.connections if look.size > 0 else ())  # a magnet link has none
        earlier = self._present.pop(look.torrent, {})
        if present:
            self._present[look.torrent] = present
        givers = []
        for host in earlier.keys() | present.keys():
            connections = present.get(host, [])
            suspect = self.suspects.get(host) or self._meet(host)
            account = suspect.accounts.get(look.torrent) or Account(now, now)
            suspect.accounts[look.torrent] = account
            before = account.meter.open
            (sent, _), proved = account.enter(look, connections, now)
            has_gone = bool(before) and before.keys().isdisjoint(one.name for one in connections)
            if has_gone:
                suspect.has_gone(now)
            if proved is not None:
                suspect.has_passed(proved)
            if sent:
                self.uploaded += sent
                self._takers.setdefault(host, []).append(account)
            if sent or has_gone or proved is not None:
                self._changed.add(range_of(host))
            if account.given >= GIFT:
                account.given = 0
                givers.append(host)
        return givers

    def judge(self, can_drop: bool, now: float) -> list[Evidence]:
        """Ends a round, and returns its pauses and convictions. It may begin tests."""
        found: list[Evidence] = []
        for name in sorted(self._changed):
            members = self._members.get(name, [])
            lags = {one.host: lag_in_range(one, now) for one in members}
            total = sum(lags.values())
            for suspect in members:
                for account in self._takers.get(suspect.host, ()):
                    if verdict := suspect.judge(account, total - lags[suspect.host], can_drop, now):
                        found.append(verdict)
                if suspect.dropping_since is not None:
                    self._dropping[suspect.host] = suspect
            found += self._judge_range(name, members, can_drop, now)
        self._takers, self._changed = {}, set()
        for host, suspect in list(self._dropping.items()):
            if suspect.dropping_since is not None and now - suspect.dropping_since > DROP_WITHIN:
                suspect.give_up_dropping()
            if suspect.dropping_since is None:
                del self._dropping[host]
        return found

    def dropping(self) -> list[tuple[str, Connection]]:
        """Returns what the client should drop for a test, by torrent, and then let in again."""
        return [
            (torrent, connection)
            for host, suspect in self._dropping.items()
            for torrent in suspect.accounts
            for connection in self._present.get(torrent, {}).get(host, ())
        ]

    def paused(self, now: float) -> dict[str, str]:
        """Returns the parts of the paused ranges that the client should keep out, and why."""
        self._paused = {name: one for name, one in self._paused.items() if now < one.until + DAY}
        return {
            part: f"its range is paused: {pause.reason}"
            for name, pause in self._paused.items()
            if now < pause.until
            for part in paused_parts(name, self._members.get(name, []), now)
        }

    def connected(self, most: int, now: float) -> list[ConnectedPeer]:
        """Returns the connected peers that have taken most."""
        largest = nlargest(most, self._connected(), lambda pair: pair[1].sent)
        return [
            ConnectedPeer(dealing=one.dealing(suspect.host), standing=suspect.standing(one, now))
            for suspect, one in largest
        ]

    def prune(self, now: float) -> DetectorState:
        """Forgets idle accounts, and returns what a later detector should begin with.

        An account outlives its debt, since its meter must.
        """
        rows = [
            (suspect, torrent, account)
            for host, suspect in self.suspects.items()
            for torrent, account in suspect.accounts.items()
            if self._present.get(torrent, {}).get(host)
            or (_has_dealt(account) and now - account.at < MEMORY)
        ]
        if len(rows) > MAX_ACCOUNTS:
            rows = nlargest(MAX_ACCOUNTS, rows, lambda row: _weight(row[2], now))
        kept: dict[str, dict[str, Account]] = {}
        for suspect, torrent, account in rows:
            kept.setdefault(suspect.host, {})[torrent] = account
        for host, accounts in kept.items():
            self.suspects[host].accounts = accounts
        self._index({host: self.suspects[host] for host in kept})
        saved = {
            host: evolve(self.suspects[host], accounts=mattering)
            for host, accounts in kept.items()
            if (mattering := {name: one for name, one in accounts.items() if one.matters})
        }
        return DetectorState(saved, self._paused)

    def _index(self, suspects: dict[str, Suspect]) -> None:
        self.suspects: dict[str, Suspect] = suspects
        self._members: dict[str, list[Suspect]] = {}  # by range
        for host, suspect in suspects.items():
            self._members.setdefault(range_of(host), []).append(suspect)

    def _meet(self, host: str) -> Suspect:
        suspect = self.suspects[host] = Suspect(host)
        self._members.setdefault(range_of(host), []).append(suspect)
        return suspect

    def _judge_range(
        self, name: str, members: list[Suspect], can_drop: bool, now: float
    ) -> Iterator[Evidence]:
        """Pauses the range, or ends its pause if its hosts have since passed their tests."""
        last = self._paused.get(name)
        if last and now < last.until:
            if not why_pause(members, can_drop, 0.0, now):
                del self._paused[name]
        elif reason := why_pause(members, can_drop, now - JUST_NOW, now):
            strikes = last.strikes + 1 if last else 1
            self._paused[name] = RangePause(now + pause_for(strikes), reason, strikes)
            yield evidence_of_range(name, members, self._paused[name], now)

    def _connected(self) -> Iterator[tuple[Suspect, Account]]:
        for torrent, hosts in self._present.items():
            for host, connections in hosts.items():
                suspect = self.suspects.get(host)
                if connections and suspect and torrent in suspect.accounts:
                    yield suspect, suspect.accounts[torrent]

    def _by_host(self, connections: Iterable[Connection]) -> dict[str, list[Connection]]:
        hosts: dict[str, list[Connection]] = {}
        for connection in connections:
            place = place_of(connection.address)
            if place and (self._judge_private or not place.private):
                hosts.setdefault(place.host, []).append(connection)
        return hosts


def _has_dealt(account: Account) -> bool:
    return bool(account.taken or account.given or account.meter.ended or account.sent)


def _weight(account: Account, now: float) -> float:
    return account.owed(now) / account.copy + account.lag(now)
