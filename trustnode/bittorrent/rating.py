"""From what peers did to ratings, few enough that a fast download does not flood the DHT."""

import logging
from collections.abc import Callable

from cachetools import TTLCache

from protocols.addresses import network_of, span_of, subject_of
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
        self._blame = blame
        self._shares_private = shares_private
        self._given = TTLCache[str, int](MAX_PEERS, PERIOD, clock)  # by subject: how many were bad

    def bad(self, address: str) -> str | None:
        """The subject to rate bad for a conviction of `address`, if one is due."""
        subject = self._subject(address)
        if subject is None or (count := self._given.get(subject, 0)) >= MAX_BAD:
            return None
        self._given[subject] = count + 1
        return subject

    def good(self, most: int = BATCH) -> list[str]:
        """The subjects to rate good now. Suspects wait, since they may yet be cleared."""
        blame = self._blame
        due: list[str] = []
        enough = min(EARNED, SHARE * blame.good_bytes)
        for address in list(blame.served):
            if len(due) >= most:
                break
            if blame.is_clear(address):
                subject = self._subject(address)
                earned = blame.is_spotless(address) or blame.record(address).good_bytes >= enough
                if subject and earned and subject not in self._given:
                    self._given[subject] = 0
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
        if is_private(span_of(network)) and not self._shares_private:
            log.debug("%s is private, so its rating is not published", address)
            return None
        return subject_of(host_of(network) or network)
