"""From what peers did to ratings, few enough that a fast download does not flood the DHT."""

import logging
from collections.abc import Callable

from protocols.addresses import network_of, subject_of
from protocols.hosts import host_of, is_private
from trustnode.bittorrent.blame import BLOCK, MAX_PEERS, Blame
from trustnode.bittorrent.senders import split_name

PERIOD = 600.0  # seconds in which a host gets one good rating, or MAX_BAD bad ones
MAX_BAD = 3  # enough to overturn any good history
BATCH = 32  # good ratings at a time; the rest wait
EARNED = 16 * BLOCK  # for a good rating after a failed piece: fewer can be a poisoner's luck
SHARE = 1 / 16  # of all the good data so far, which earns one too while that is little

log = logging.getLogger("trustnode.bittorrent")


class Ratings:
    def __init__(self, blame: Blame, shares_private: bool, clock: Callable[[], float]) -> None:
        self._blame, self._shares_private, self._clock = blame, shares_private, clock
        self._given: dict[str, tuple[float, int]] = {}  # by subject: since when, how many bad

    def bad(self, address: str) -> str | None:
        """The subject to rate bad for a conviction of `address`, if one is due."""
        subject = self._subject(address)
        if subject is None or (count := self._count(subject) or 0) >= MAX_BAD:
            return None
        self._give(subject, count + 1)
        return subject

    def good(self, most: int = BATCH) -> list[str]:
        """The subjects to rate good now. Suspects wait, since they may yet be cleared."""
        blame, due = self._blame, list[str]()
        enough = min(EARNED, SHARE * blame.good_bytes)
        for address in list(blame.served):
            if len(due) >= most:
                break
            if blame.is_clear(address):
                subject = self._subject(address)
                earned = blame.is_spotless(address) or blame.record(address).good_bytes >= enough
                if subject and earned and self._count(subject) is None:
                    self._give(subject, 0)
                    due.append(subject)
            elif not blame.record(address).corrupt_pieces:
                continue
            del blame.served[address]
        return due

    def _subject(self, sender: str) -> str | None:
        address, _ = split_name(sender)
        network = network_of(address)
        if network is None or network.network_address.is_unspecified:
            return None
        if is_private(network) and not self._shares_private:
            log.debug("%s is private, so its rating is not published", address)
            return None
        return subject_of(host_of(network) or network)

    def _count(self, subject: str) -> int | None:
        """The bad ratings in the subject's current period, or None if no period is running."""
        since, count = self._given.get(subject, (0.0, None))
        return count if self._clock() - since < PERIOD else None

    def _give(self, subject: str, bad: int) -> None:
        self._given.pop(subject, None)
        self._given[subject] = self._clock(), bad
        if len(self._given) > MAX_PEERS:
            del self._given[next(iter(self._given))]
