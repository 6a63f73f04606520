"""Defines what the watcher needs of a BitTorrent client, and what can go wrong with one."""

from collections.abc import Mapping, Set
from typing import NamedTuple, Protocol

from overlay.addresses import Address
from protocols.drain.look import Look
from protocols.errors import NetworkError, TrustnodeError
from trustnode.bittorrent.state import ClientState
from trustnode.bittorrent.watch.options import WatchOptions

_NAMED = 5  # addresses in one message


class ClientUnreachable(NetworkError):
    """The client does not answer as it should. It may be restarting."""


class ClientRefused(TrustnodeError):
    """The client will not let us in, or is no such client. The user must mend that."""


class LoginRefused(ClientRefused):
    """Another try with the same login would count towards a lockout."""


class ClientReplaced(Exception):
    """The client's traits have changed, so its URL may now lead to another client."""


class PollResult(NamedTuple):
    looks: list[Look]  # at some or all of the torrents that are watched
    torrents: int
    peers: int
    private_peers: Set[str]  # the addresses on some or all of the private torrents


class Enforcement(NamedTuple):
    lifted: Set[str]  # the bans that were taken out
    ineffective: Set[str] = frozenset()  # banned peers that stay connected
    advice: str | None = None  # about those, if the user must act


class TorrentClient(Protocol):
    """Each kind of client subclasses this. A ban is named by its subject, as in `ip:1.2.3.4`."""

    options: WatchOptions
    state: ClientState
    drops_one_peer: bool = True  # whether a ban disconnects that peer, and no other

    async def connect(self) -> tuple[str, list[str]]:
        """Returns the client's version and its limits in words. It is called after each fault."""

    async def poll(self) -> PollResult: ...

    async def wasted_bytes(self, torrent: str) -> int | None:
        """Returns how much of the torrent the client threw away, or None if it is gone."""

    async def call_peer(self, torrent: str, peer: Address) -> None:
        """Has the client connect to a peer, if it has forgotten that peer over a ban."""
        return

    def can_ban(self, subject: str) -> bool: ...

    async def enforce(
        self, wanted: Set[str], changed: Set[str], banned_peers: Mapping[str, str]
    ) -> Enforcement:
        """Makes `wanted` our bans, after a poll. `banned_peers` maps addresses to subjects.

        Only the `changed` can have come or gone since the last call that succeeded. After
        `connect`, they include all that are wanted.
        """

    async def lift_all(self) -> bool:
        """Takes out all that we put in, and returns whether there was anything."""

    def manual_bans(self) -> Set[str]:
        """Returns the bans that were not ours at the latest poll."""
        return set()

    async def doubtful_bans(self) -> Set[str]:
        """Returns the bans that we leave to the user, though they may have begun as ours."""
        return set()


def name_some(subjects: Set[str]) -> str:
    """Returns the first few addresses, for a message."""
    names = ", ".join(subject.removeprefix("ip:") for subject in sorted(subjects)[:_NAMED])
    return f"{names} and {len(subjects) - _NAMED:,} more" if len(subjects) > _NAMED else names
