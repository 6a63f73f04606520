"""Judges one host, by its accounts of all our torrents.

A host's *lag* is what it has taken and not shown, in allowances, so that it adds up over torrents.
An honest program may hide its progress, but it sends a true bitfield when it connects. So a host
that lags is *tested*: dropped for a moment, and judged by what it comes back with.

A *conviction* needs what no honest crowd at one address would do. All else earns only a *pause*.
"""

from heapq import nlargest

from attrs import Factory, define

from protocols.drain.account import MB, Account
from protocols.drain.evidence import Evidence, Outcome, PeerStanding
from protocols.limits import DAY, HOUR

FIRST_TEST = 0.5  # allowances of lag. No sooner, since libtorrent takes a minute to come back
STEP = 0.15  # more, before a test is judged: the bitfield may come late
LIMIT = 0.9  # at which the verdict falls. The rest is for what passes between two looks
MAX_TESTS = 4  # in a row, for a host that comes back on one torrent and then on another
CREDIT = 3  # bytes that it may hide for each that it has proved, so that tests grow rarer
DROP_WITHIN = 20.0  # seconds, after which the client has failed to drop it
RELAPSES = 3  # which convict. After one or two, others may have been waiting at its address
PAUSE = 2 * HOUR  # the first. Each strike doubles it, up to a day
STRIKES = 5  # which convict
SHOWN = 8  # dealings and tests, in evidence


@define
class Suspect:
    host: str
    accounts: dict[str, Account] = Factory(dict)  # by torrent

    tests: list[float] = Factory(list)  # when the latest were made
    dropping_since: float | None = None  # until we see that it has gone
    unanswered: int = 0  # tests since it last passed one
    lag_at_test: float = 0.0
    proved: float = 0.0  # bytes
    restarts_at_limit: int = 0  # how many it had made when they reached the limit

    stopped_at: float = 0.0  # when it was last paused or convicted
    was_lagging: bool = False  # then
    paused_until: float = 0.0
    strikes: int = 0  # pauses, after each of which it came back within a day and began again
    restarts_at_pause: int = 0
    programs: set[str] = Factory(set)  # that it has taken with, since its first strike

    def lag(self, now: float) -> float:
        return sum(one.lag(now, CREDIT * self.proved) for one in self.accounts.values())

    def standing(self, account: Account, now: float) -> PeerStanding:
        if now < max(self.paused_until, self.stopped_at + DROP_WITHIN):
            return "stopped"
        if self.dropping_since is not None or account.test:
            return "tested"
        if account.lag(now, CREDIT * self.proved):
            return "lagging"
        return "honest" if account.shown or account.given or self.proved else "new"

    def has_gone(self, now: float) -> None:
        """Notes that a connection has ended. If we were dropping the host, its test begins."""
        if self.dropping_since is not None:
            self.dropping_since = None
            self.unanswered += 1
            self.tests = [*self.tests, now][-SHOWN:]

    def has_passed(self, proved: float) -> None:
        """Believes the host of the torrents that it has left, too."""
        self.proved += proved
        self.unanswered = 0
        self.lag_at_test = 0.0
        for account in self.accounts.values():
            if not (account.is_connected or account.test):
                account.unshown = 0.0

    def give_up_dropping(self) -> None:
        self.dropping_since = None
        for account in self.accounts.values():
            account.test = None

    def judge(
        self, account: Account, neighbours: float, can_drop: bool, now: float
    ) -> Evidence | None:
        """Judges the host, which has just taken more of this account, or begins to drop it.

        `neighbours` is the lag of the other hosts in its range.
        """
        if self.strikes and len(self.programs) < 2:
            self.programs.add(account.program)
        if self.dropping_since is not None or now < self.stopped_at + DROP_WITHIN:
            return None
        if not can_drop and account.unshown_here > min(2 * account.copy, _one_more(account)):
            reason = f"it took {_copies(account.unshown_here, account)} on one connection"
            return self.stop("convicted", f"{reason}, and showed none of it", now)
        verdict = self._judge_lag(neighbours, now) if can_drop else None
        if verdict or self.dropping_since is not None:
            return verdict
        if account.has_taken_too_much and not (account.test and account.test.has_failed):
            return self._pause(f"it took {_copies(account.taken, account)}", now)
        return self._judge_restarts(account, can_drop, now)

    def stop(self, outcome: Outcome, reason: str, now: float, seconds: float = 0.0) -> Evidence:
        """Returns the evidence, and lets the host start afresh, so that a pardon can last."""
        evidence = self.evidence(outcome, reason, now, seconds)
        self.was_lagging = self.lag(now) > 0
        self.stopped_at = now
        self.paused_until = now + seconds
        self.unanswered = self.restarts_at_limit = 0
        self.lag_at_test = self.proved = 0.0
        for account in self.accounts.values():
            account.settle(copies=1 if outcome == "paused" else 0)
        return evidence

    def evidence(self, outcome: Outcome, reason: str, now: float, seconds: float) -> Evidence:
        largest = nlargest(SHOWN, self.accounts.values(), lambda one: one.sent)
        return Evidence(
            subject=self.host,
            outcome=outcome,
            reason=reason,
            at=now,
            until=now + seconds if outcome == "paused" else None,
            lost=sum(one.write_off() for one in self.accounts.values()),
            dealings=[one.dealing(self.host) for one in largest],
            tests=self.tests,
        )

    def _judge_lag(self, neighbours: float, now: float) -> Evidence | None:
        own = self.lag(now)
        lag = own + neighbours
        if not own or lag < FIRST_TEST:
            self.unanswered, self.lag_at_test = 0, 0.0
            return None
        if lag < self.lag_at_test + STEP or (self.unanswered >= 2 and lag < LIMIT):
            return None
        failed = [
            (a.failures, a.test.looks) for a in self._tested() if a.test and a.test.has_failed
        ]
        failures, looks = max(failed, default=(0, 0))
        took = f"it took {sum(max(0, one.unshown) for one in self.accounts.values()) / MB:,.0f} MB"
        if failures:
            if looks < 2 or lag < LIMIT:
                return None
            return self.stop("convicted", f"{took}, and twice came back with none of it", now)
        if self.unanswered >= (MAX_TESTS if failed else 2):
            return self._pause(f"{took} that it did not show, and passed no test", now)
        self._drop(now)
        self.lag_at_test = lag
        return None

    def _judge_restarts(self, account: Account, can_drop: bool, now: float) -> Evidence | None:
        """Tests a host that keeps starting again. One of a crowd would come back with its part."""
        discarded = sum(a.discarded * a.fading(now) / a.allowance for a in self.accounts.values())
        if discarded < LIMIT or not account.discarded:
            return None
        reason = f"it started a torrent {account.restarts + 1} times"
        if account.relapses >= RELAPSES:
            return self.stop("convicted", f"{reason}, and kept coming back with nothing", now)
        self.restarts_at_limit = self.restarts_at_limit or account.restarts
        is_testable = can_drop and not account.has_passed
        had_its_test = not is_testable or account.restarts > self.restarts_at_limit
        if account.restarts >= 3 and had_its_test and not account.relapses:
            return self._pause(reason, now)
        if is_testable and not account.test and account.progress.claimed > account.margin:
            self._drop(now)
        return None

    def _tested(self) -> list[Account]:
        return [one for one in self.accounts.values() if one.test]

    def _drop(self, now: float) -> None:
        self.dropping_since = now
        for account in self.accounts.values():
            if account.is_connected:
                account.begin_test(now)

    def _pause(self, reason: str, now: float) -> Evidence:
        """Pauses the host, or convicts it if one program has come back after each pause."""
        if now > self.paused_until + DAY:
            self.strikes, self.programs = 0, set()
        restarts = sum(one.restarts for one in self.accounts.values())
        # One that only goes on with its second download has done nothing new.
        if not self.strikes or restarts != self.restarts_at_pause or self.lag(now):
            self.strikes += 1
        self.restarts_at_pause = restarts
        if self.strikes >= STRIKES and len(self.programs) == 1:
            self.strikes = 0
            return self.stop("convicted", f"{reason}, after {STRIKES - 1} pauses for the same", now)
        return self.stop("paused", reason, now, min(DAY, PAUSE * 2 ** min(self.strikes - 1, 4)))


def _one_more(account: Account) -> float:
    return account.copy + account.allowance


def _copies(amount: float, account: Account) -> str:
    return f"{amount / max(1, account.held):,.1f} copies of a torrent"
