"""What a watcher needs of a client, and what can go wrong with one."""

from collections.abc import Set
from typing import NamedTuple, Protocol

from protocols.drain.detector import Look
from protocols.errors import NetworkError, TrustnodeError


class Unreachable(NetworkError):
    """The client does not answer as it should. It may be restarting."""


class Refused(TrustnodeError):
    """The client will not let us in, or is no such client. The user must mend that."""


class LoginRefused(Refused):
    """Trying again as we are would count towards a lockout."""


class About(NamedTuple):
    version: str
    limits: list[str]  # what this version cannot give, in words


class Glance(NamedTuple):
    looks: list[Look]  # at some or all of the torrents that are watched
    torrents: int
    peers: int


class Client(Protocol):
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

    async def enforce(self, wanted: Set[str], intruded: Set[str]) -> None:
        """Make `wanted` our bans. The `intruded` torrents have one of them connected."""

    async def leave(self) -> bool:
        """Take out all that we put in. False if that was nothing."""
