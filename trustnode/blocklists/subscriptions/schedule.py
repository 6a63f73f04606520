"""Says when a list is tried again, and when it has failed for so long that it stops blocking."""

from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from msgspec import Struct
from msgspec.structs import replace

from protocols.errors import NetworkError, TrustnodeError
from protocols.limits import DAY, HOUR
from trustnode.blocklists.subscriptions.sources import is_url

EXPIRY_DAYS = 30

# Seconds between checks, and after a first failure; each further one doubles that, up to a limit.
_URL_PAUSES = 6 * HOUR, 300.0, 6 * HOUR
_FILE_PAUSES = 5.0, 5.0, 300.0

_LONGEST_WAIT = 7 * DAY  # that a server can ask for, so that one wrong header does not end a list
_LONG_OFF = 10 * DAY  # without a try; the node was then off, and its network may not be up yet


class ServerBusy(NetworkError):
    """A server has refused with a Retry-After header."""

    def __init__(self, cause: str, retry_after: str) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class RefreshState(Struct, frozen=True):
    location: str  # with any password
    checked_at: float = 0.0
    problem: str | None = None
    failures: int = 0  # in a row
    failing_since: float | None = None  # the time of the first of those
    expired: bool = False  # they have gone on for so long that the copy blocks nothing
    retry_at: float = 0.0  # the server has asked us not to call before this time
    encoding: str | None = None  # if the user has named one

    def must_wait(self, now: float) -> bool:
        return self.checked_at <= now < self.retry_at

    def is_due(self, now: float) -> bool:
        """Says whether the pause since the last try is over, or the clock has been set back."""
        usual, first, longest = _URL_PAUSES if is_url(self.location) else _FILE_PAUSES
        pause = min(first * 2 ** min(self.failures - 1, 10), longest) if self.failures else usual
        return not (self.checked_at <= now < self.checked_at + pause or self.must_wait(now))

    def after_failure(self, error: TrustnodeError, now: float, started_at: float) -> "RefreshState":
        """Returns the state of a list that has just failed, on a node that runs since `started_at`.

        The days are counted from the first failure, so a list does not expire just because the
        node was off. Nor does the first try after a long time off decide.
        """
        since = min(self.failing_since or now, now)
        was_off = self.checked_at < min(started_at, now - _LONG_OFF)
        retry_at = asked_to_wait_until(error, now)
        problem = str(error)
        if retry_at > now:
            problem += f", so we wait until {datetime.fromtimestamp(retry_at, UTC):%F %T} UTC"
        return replace(
            self,
            checked_at=now,
            problem=problem,
            failures=self.failures + 1,
            failing_since=since,
            expired=self.expired or (now - since >= EXPIRY_DAYS * DAY and not was_off),
            retry_at=retry_at,
        )


def asked_to_wait_until(error: Exception, now: float) -> float:
    """Reads the error's Retry-After, which holds seconds or a date. Returns 0 if it has none."""
    header = error.retry_after if isinstance(error, ServerBusy) else ""
    with suppress(ValueError, OverflowError):
        if header.isdecimal():
            return now + min(float(header), _LONGEST_WAIT)
        date = parsedate_to_datetime(header)
        return min(date.replace(tzinfo=date.tzinfo or UTC).timestamp(), now + _LONGEST_WAIT)
    return 0.0
