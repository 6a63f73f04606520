"""What a watcher needs of a client, and what can go wrong with one."""

from collections.abc import Callable, Mapping, Set
from typing import NamedTuple, Protocol

from protocols.drain.detector import Look
from protocols.errors import NetworkError, TrustnodeError
from trustnode.watch.record import Record

_NAMED = 5  # subjects in one message


class Unreachable(NetworkError):
    """The client does not answer as it should. It may be restarting."""


class Refused(TrustnodeError):
    """The client will not let us in, or is no such client. The user must mend that."""


class LoginRefused(Refused):
    """Trying again as we are would count towards a lockout."""


class Replaced(Exception):
    """The client's traits have changed, so its URL may now lead to another one."""


class Instance(NamedTuple):
    """What tells a client from others of its kind."""

    traits: tuple[str, ...]  # settings that seldom change
    bans: Set[str]  # what it holds
    recorded: Callable[[Record], Set[str]]  # what it would hold, if that record were its own


class About(NamedTuple):
    version: str
    limits: list[str]  # what this version cannot give, in words


class Glance(NamedTuple):
    looks: list[Look]  # at some or all of the torrents that are watched
    torrents: int
    peers: int
    private_peers: Set[str] = frozenset()  # addresses, on some or all of the private torrents


class Enforced(NamedTuple):
    lifted: Set[str]  # the bans that were taken out
    loose: Set[str] = frozenset()  # blocked peers that stay connected
    advice: str | None = None  # about those, if the user must act


class Client(Protocol):
    record: Record

    async def connect(self) -> About: ...

    async def glance(self) -> Glance: ...

    async def wasted(self, torrent: str) -> int | None:
        """Bytes of it that were thrown away, as corrupt or otherwise. None if it is gone."""

    def holds(self, subject: str) -> bool:
        """Whether it can ban this address or range."""

    async def users_bans(self) -> Set[str]:
        """The subjects that the user has banned by hand."""

    async def doubtful_bans(self) -> Set[str]:
        """Subjects whose ban we leave to the user, though it may have begun as ours."""

    async def enforce(self, wanted: Set[str], intruders: Mapping[str, Set[str]]) -> Enforced:
        """Make `wanted` our bans. `intruders` has each torrent's connected, blocked peers."""

    async def leave(self) -> bool:
        """Take out all that we put in. False if that was nothing."""

    async def close(self) -> None:
        """Undo what must not outlast the watcher. The bans stay."""


def listed(subjects: Set[str]) -> str:
    """Returns the first few addresses, for a message."""
    names = ", ".join(subject.removeprefix("ip:") for subject in sorted(subjects)[:_NAMED])
    return f"{names} and {len(subjects) - _NAMED:,} more" if len(subjects) > _NAMED else names
