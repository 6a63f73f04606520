"""When a list is tried again, and when it has failed for so long that it stops blocking."""

from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime

from protocols.errors import NetworkError, TrustnodeError
from protocols.limits import DAY
from trustnode.subscribing.folder import Record
from trustnode.subscribing.sources import is_url

EXPIRY_DAYS = 30

# Seconds between checks, and after a first failure; each further one doubles that, up to a limit.
_URL_REST = 6 * 3600.0
_URL_RETRY = 300.0
_FILE_REST = 5.0
_FILE_RETRY_LIMIT = 300.0

_LONGEST_WAIT = 7 * DAY  # that a server can ask for, so that one wrong header does not end a list
_LONG_OFF = 10 * DAY  # without a try; the node was then off, and its network may not be up yet


class ServerBusy(NetworkError):
    """A refusal that came with a Retry-After header."""

    def __init__(self, cause: str, retry_after: str) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


def must_wait(record: Record, now: float) -> bool:
    """Whether the server has asked us not to call yet."""
    return record.checked_at <= now < record.retry_at


def is_due(record: Record, now: float) -> bool:
    """It is, too, if the clock has been set back."""
    doubling = 2 ** min(record.failures - 1, 10)
    if is_url(record.location):
        rest = min(_URL_RETRY * doubling, _URL_REST) if record.failures else _URL_REST
    else:
        rest = min(_FILE_REST * doubling, _FILE_RETRY_LIMIT) if record.failures else _FILE_REST
    return not (record.checked_at <= now < record.checked_at + rest or must_wait(record, now))


def after_failure(old: Record, error: TrustnodeError, now: float, started_at: float) -> Record:
    """The record of a list that has just failed, on a node that has run since `started_at`.

    The days are counted from the first failure, so a list does not expire just because the node
    was off. Nor does the first try after a long time off decide.
    """
    since = min(old.failing_since or now, now)
    was_off = old.checked_at < min(started_at, now - _LONG_OFF)
    expired = old.expired or (now - since >= EXPIRY_DAYS * DAY and not was_off)
    problem = str(error)
    retry_at = asked_to_wait_until(error, now)
    if retry_at > now:
        problem += f", so we wait until {datetime.fromtimestamp(retry_at, UTC):%F %T} UTC"
    return Record(old.location, now, problem, old.failures + 1, since, expired, retry_at)


def asked_to_wait_until(error: Exception, now: float) -> float:
    """By the error's Retry-After, which holds seconds or a date. Without one it is 0."""
    header = error.retry_after if isinstance(error, ServerBusy) else ""
    with suppress(ValueError, OverflowError):
        if header.isdecimal():
            return now + min(float(header), _LONGEST_WAIT)
        date = parsedate_to_datetime(header)
        return min(date.replace(tzinfo=date.tzinfo or UTC).timestamp(), now + _LONGEST_WAIT)
    return 0.0
