"""Judges one host, by its accounts of all our torrents.

A host's *lag* is what it has taken and not shown, in allowances, so that it adds up over torrents.
An honest program may hide its progress, but it sends a true bitfield when it connects. So a host
that lags is *tested*: dropped for a moment, and judged by what it comes back with.

A *conviction* needs what no honest crowd at one address would do. All else earns only a *pause*.
"""

from heapq import nlargest

from attrs import Factory, define

from protocols.drain.account import MB, Account, PendingTest
from protocols.drain.evidence import Evidence, Outcome, PeerStanding
from protocols.limits import DAY, HOUR

FIRST_TEST = 0.5  # allowances of lag. No sooner, since libtorrent takes a minute to come back
STEP = 0.125  # more, before a test is judged: the bitfield may come late
LIMIT = 0.9  # at which the verdict falls. The rest is for what passes between two looks
MAX_TESTS = 3  # in a row, before the verdict. Of three people at one address, one must then return
LATE = 5.0  # seconds that the last test waits for a bitfield, if the allowance has room for that
CREDIT = 3  # bytes that it may hide for each that it has proved, so that tests grow rarer
DROP_WITHIN = 20.0  # seconds, after which the client has failed to drop it
PAUSE = 2 * HOUR
STRIKES = 5  # which convict a host that shows progress,
RESTARTS = 10  # if it has also started again so often since the first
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

    stopped_at: float = 0.0  # when it was last paused or convicted
    was_lagging: bool = False  # then
    paused_until: float = 0.0
    strikes: int = 0  # pauses, after each of which it came back within a day and did it again
    restarts_at_strike: int = 0  # at the first
    programs: set[str] = Factory(set)  # that it has taken with, since its first strike

    def lag(self, now: float) -> float:
        accounts = self.accounts.values()
        credit = CREDIT * self.proved / max((one.allowance for one in accounts), default=1)
        return max(0.0, sum(one.lag(now) for one in accounts) - credit)

    def standing(self, account: Account, now: float) -> PeerStanding:
        if now < self.stopped_at + DROP_WITHIN:
            return "stopped"
        if self.dropping_since is not None or account.test:
            return "tested"
        if account.lag(now) and self.lag(now):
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
        if now < self.paused_until:  # the user has lifted its pause, so that is no strike
            self.paused_until, self.strikes = now, 0
        if can_drop:
            verdict = self._judge_lag(neighbours, now)
        else:
            verdict = self._judge_untested(account, neighbours, now)
        is_in_test = self.dropping_since is not None or (account.test and account.test.has_failed)
        return verdict if verdict or is_in_test else self._judge_waste(account, now)

    def stop(self, outcome: Outcome, reason: str, now: float, seconds: float = 0.0) -> Evidence:
        """Returns the evidence, and lets the host start afresh, so that a pardon can last."""
        evidence = self._note_stop(outcome, reason, now, seconds)
        self.unanswered = 0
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
        """Tests the host as its lag grows, and gives the verdict at the limit."""
        own = self.lag(now)
        lag = own + neighbours
        if not own or lag < FIRST_TEST:
            self.unanswered, self.lag_at_test = 0, 0.0
            return None
        if lag < self.lag_at_test + STEP or (self.unanswered >= MAX_TESTS and lag < LIMIT):
            return None
        accounts = self.accounts.values()
        failing = [(one, one.test) for one in accounts if one.test and one.test.has_failed]
        # If other programs answer in its place, they may be people who were waiting at its address.
        guilty = [
            (a, t) for a, t in failing if a.failures >= (1 if a.is_failing_alone else MAX_TESTS)
        ]
        if guilty and lag >= LIMIT:
            if all(_may_wait(one, test, own, now) for one, test in guilty):
                return None
            times = max(one.failures for one, _ in guilty) + 1
            reason = f"{self._took()}, and came back with none of it from {times} tests"
            return self.stop("convicted", reason, now)
        if self.unanswered >= MAX_TESTS + bool(failing):  # one more may convict it
            self.unanswered = MAX_TESTS - 1  # its lag stands, and after the pause it has one test
            reason = f"{self._took()} that it did not show, and passed no test"
            return self._note_stop("paused", reason, now, self._strike(True, now))
        self.dropping_since, self.lag_at_test = now, lag
        for account in accounts:
            if account.is_connected:
                account.begin_test(now)
        return None

    def _judge_untested(self, account: Account, neighbours: float, now: float) -> Evidence | None:
        """Judges the lag of a host that the client cannot drop, by what the host does unasked."""
        if account.unshown_here > account.copy + min(account.copy, account.allowance):
            reason = f"it took {_copies(account.unshown_here, account)} on one connection"
            return self.stop("convicted", f"{reason}, and showed none of it", now)
        if account.empty_returns >= 2 and (own := self.lag(now)) and own + neighbours >= LIMIT:
            reason = f"{self._took()}, and kept coming back with none of it"
            return self._note_stop("paused", reason, now, self._strike(True, now))
        return None

    def _judge_waste(self, account: Account, now: float) -> Evidence | None:
        """Pauses a host that shows progress and throws it away, as a crowd would seem to."""
        accounts = self.accounts.values()
        discarded = sum(one.discarded * one.fading(now) / one.allowance for one in accounts)
        if account.has_taken_too_much:
            reason = f"it took {_copies(account.taken, account)}"
        elif discarded >= LIMIT and account.has_started_too_often:
            reason = f"it started a torrent {account.restarts + 1} times"
        else:
            return None
        restarts = sum(one.restarts for one in accounts)
        # One that only goes on with its second download has done nothing new.
        seconds = self._strike(account.restarts > 1 or self.lag(now) > 0, now)
        is_alone = len(self.programs) == 1 and not account.is_shared
        if is_alone and self.strikes >= STRIKES and restarts - self.restarts_at_strike >= RESTARTS:
            pauses, self.strikes = self.strikes - 1, 0
            return self.stop("convicted", f"{reason}, after {pauses} pauses for the same", now)
        if account.unshown > account.copy and not account.shown:  # so it earns no further copies
            return self._note_stop("paused", reason, now, seconds)
        return self.stop("paused", reason, now, seconds)

    def _took(self) -> str:
        return f"it took {sum(max(0, one.unshown) for one in self.accounts.values()) / MB:,.0f} MB"

    def _strike(self, is_new: bool, now: float) -> float:
        """Counts a new offence, and returns how long the pause lasts."""
        if not self.strikes or now > self.paused_until + DAY:
            self.strikes, self.programs = 1, set()
            self.restarts_at_strike = sum(one.restarts for one in self.accounts.values())
        elif is_new:
            self.strikes += 1
        return pause_for(self.strikes)

    def _note_stop(self, outcome: Outcome, reason: str, now: float, seconds: float) -> Evidence:
        self.was_lagging = self.lag(now) > 0
        self.stopped_at, self.paused_until = now, now + seconds
        self.lag_at_test = self.proved = 0.0
        return self.evidence(outcome, reason, now, seconds)


def pause_for(strikes: int) -> float:
    """Returns the seconds of a pause, which double with each strike up to a day."""
    return min(DAY, PAUSE * 2.0 ** min(strikes - 1, 4))


def _may_wait(account: Account, test: PendingTest, lag: float, now: float) -> bool:
    """Says whether to wait another look for a late bitfield, however fast the host takes.

    It gets two looks, and more while that still ends within its allowance and five looks.
    """
    has_room = lag < LIMIT + 3.5 * account.pace / account.allowance
    return test.looks < 2 or (has_room and now < (test.back_at or now) + LATE)


def _copies(amount: float, account: Account) -> str:
    return f"{amount / max(1, account.held):,.1f} copies of a torrent"
