"""The node as the block policy's viewer."""

from hashlib import sha256

from attrs import define

from overlay.host import Host
from overlay.rater.own import OwnRatings
from protocols.hosts import shares_private
from protocols.identity import Identity
from protocols.models.blocking.case import Viewer
from protocols.records.words import Words
from trustnode.blocking.checking import Checking
from trustnode.node.friends import Friends


@define(slots=False)
class Viewpoint:
    _identity: Identity
    _network: str
    _own: OwnRatings
    _friends: Friends
    _checking: Checking
    _host: Host

    def __attrs_post_init__(self) -> None:
        self._secret = sha256(self._identity.sign(b"trustnode audits")).digest()
        self._words = Words()
        self._copied = -1

    def viewer(self) -> Viewer:
        """Nothing in it changes, so a thread may read it."""
        if self._copied != self._own.changes:
            self._words = self._own.words.copy()
            self._copied = self._own.changes
        return self.without_words()._replace(words=self._words)

    def without_words(self) -> Viewer:
        """For a check, which needs none. They take a while to copy."""
        return Viewer(
            name=self._identity.name,
            pinned=self._friends.pinned,
            words=Words(),
            checks=self._checking.checks,
            secret=self._secret,
            now=self._host.time(),
            names=self._friends.names,
            shares_private=shares_private(self._network),
        )
