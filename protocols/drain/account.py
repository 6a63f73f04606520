"""Accounts for what one host has taken of one torrent, and for what it has shown in return.

A claim of progress is easily forged. So it can excuse a few copies, and it never convicts.
"""

from math import inf

from attrs import Factory, define

from protocols.drain.evidence import Dealing
from protocols.drain.look import Look
from protocols.drain.meter import ByteCounts, Connection, Meter
from protocols.drain.progress import Progress, ProgressChange
from protocols.limits import DAY, HOUR

MB = 1_000_000
GB = 1000 * MB
IN_FLIGHT = 4 * MB  # by which a client's counter runs ahead of an honest peer
CLAIM_ROUNDING = 0.0001  # of the torrent: Transmission shows progress to four places
SMALLEST_COPY = 20 * MB
FORGIVEN = 7 * DAY  # in which one copy is forgiven
PASS = 0.25  # of what is due. A drop loses what socket buffers hold, which can be most of it
HALF_LIFE = 3 * DAY  # of lag
IDLE = HOUR  # a shorter break earns no forgiveness
ANSWER_WITHIN = HOUR  # whoever comes later after a drop may be somebody else, so it cannot fail


@define
class PendingTest:
    """A PendingTest follows a host that we have dropped, until it shows what it has."""

    at: float
    due: float  # bytes that its next bitfield must explain
    is_fair: bool  # it had taken enough to have a whole piece, and has not come too late
    program: str  # that was dropped
    back_at: float | None = None
    gained: float = 0.0
    looks: int = 0  # at which it has taken more since

    @property
    def has_failed(self) -> bool:
        return self.is_fair and self.looks > 0 and not self.gained


@define
class Account:
    """Amounts are in bytes. A *run* lasts from one restart of the host's progress to the next."""

    first_seen: float
    at: float  # when bytes last passed
    name: str = ""  # of the torrent
    size: int = 0
    held: int = 0
    piece: int = 0
    program: str = ""
    meter: Meter = Factory(Meter)
    progress: Progress = Factory(Progress)

    sent: int = 0  # in all
    written_off: int = 0  # of those, what has been reported as lost
    given: int = 0  # since it last counted as a giver
    taken: float = 0.0  # less what it gave back, and what time has forgiven
    pace: int = 0  # the most taken between two looks, once a connection has filled its buffers

    run: float = 0.0  # taken in this run
    shown: float = 0.0  # progress gained in this run
    unshown: float = 0.0  # taken, and not explained by progress
    unshown_here: float = 0.0  # the same, on its present connection

    restarts: int = 0
    first_run: float = 0.0  # if it was given up unfinished
    discarded: float = 0.0  # by later runs that were given up early

    test: PendingTest | None = None
    failures: int = 0  # tests in a row, after which its progress stood still
    is_one_program: bool = True  # in all of those
    empty_returns: int = 0  # times in a row that it left unfinished, and came back with no more
    is_shared: bool = False  # a restart has brought part of the torrent: it was somebody else

    @property
    def copy(self) -> int:
        return max(self.held, SMALLEST_COPY)

    @property
    def allowance(self) -> float:
        """Returns the bytes by which a host that shows nothing must be convicted."""
        return min(0.05 * self.held, GB) + 50 * MB

    @property
    def margin(self) -> float:
        """Returns the bytes that a host can take before its progress must show any of them."""
        return IN_FLIGHT + 2 * self.piece + CLAIM_ROUNDING * self.size

    @property
    def is_connected(self) -> bool:
        return bool(self.meter.open)

    @property
    def is_failing_alone(self) -> bool:
        """Says whether the program that was dropped has itself come back to each failed test."""
        return self.is_one_program and bool(self.test and self.test.program == self.program)

    @property
    def has_taken_too_much(self) -> bool:
        """Says whether it is past one copy plus two more or 5 GB, and what honest peers waste."""
        forgiven = self.first_run if self.restarts == 1 else 0.0
        return self.taken - forgiven > self.copy + 1.01 * min(2 * self.copy, 5 * GB) + 2 * IN_FLIGHT

    @property
    def has_started_too_often(self) -> bool:
        """Says whether it has thrown away more than three people would, with up to 2 GB each."""
        return self.discarded > (0 if self.restarts >= 3 else 2.1 * GB)

    @property
    def matters(self) -> bool:
        """Says whether the account is worth saving."""
        counts = [*self.meter.open.values(), *(last for _, last in self.meter.ended)]
        return max([self.taken, *(one.sent for one in counts)]) > MB

    def enter(
        self, look: Look, connections: list[Connection], now: float
    ) -> tuple[ByteCounts, float | None]:
        """Enters the host's connections in a look.

        Returns the bytes that have passed, and those that it has proved by passing a test.
        """
        if connections:
            self.name, self.size, self.piece = look.name, look.size, look.piece
            self.held = max(self.held, look.held)
        passed = sent, received = self.meter.read(connections, look.carry)
        if self.test and not (self.test.back_at or connections):
            self.meter.ended.clear()  # libtorrent forgets the counts of a peer that it bans
        claims = {one.name: min(1.0, one.progress) * look.size for one in connections}
        # A host that hides its progress may well be sent more in one look than it has to show.
        margin = self.margin if self.unshown_here <= self.margin else inf
        change = self.progress.read(claims, sent, margin)
        if connections and (sent or not self.sent):
            self.program = connections[-1].program
        if sent or received:
            self._age(now)
            self.sent += sent
            self.given += received
            self.taken = max(0.0, self.taken + sent - received)
        if self.test and not self.test.looks and now - self.test.at > ANSWER_WITHIN:
            self.test.is_fair = False
        if change.has_restarted:
            self._restart(sent, change.gained)
        else:
            self._go_on(sent - received, change, len(connections))
        return passed, self._read_answer(sent, change, now)

    def begin_test(self, now: float) -> None:
        self.failures = self.failures + 1 if self.test and self.test.has_failed else 0
        self.is_one_program = not self.failures or self.is_failing_alone
        due = min(self.unshown_here, self.unshown)
        self.test = PendingTest(now, due, self.unshown > self.margin, self.program)

    def lag(self, now: float) -> float:
        """Returns the part of its allowance that it has taken and not shown."""
        if self.unshown <= self.margin and (self.is_connected or self.shown):
            return 0.0
        # On a fast link, even a true claim is many megabytes behind.
        excess = self.unshown - min(self.shown, self.allowance)
        return max(0.0, excess) * self.fading(now) / self.allowance

    def fading(self, now: float) -> float:
        """Returns what is left of its lag, after the time that it has been idle."""
        return float(0.5 ** (self._idle(now) / HALF_LIFE))

    def owed(self, now: float) -> float:
        """Returns `taken`, less what time has forgiven since bytes last passed."""
        return max(0.0, self.taken - self.copy * self._idle(now) / FORGIVEN)

    def write_off(self) -> int:
        """Returns the bytes that it has not kept, less those that were returned before."""
        kept = int(min(self.shown, self.progress.claimed))
        lost = max(0, self.sent - kept - self.written_off)
        self.written_off += lost
        return lost

    def settle(self, copies: int) -> None:
        """Clears its lag and all but so many copies, so that no byte earns two bans."""
        self.taken = min(self.taken, copies * self.copy)
        self.unshown = self.unshown_here = self.discarded = self.first_run = 0.0
        self.test = None
        self.failures = self.empty_returns = 0

    def dealing(self, host: str) -> Dealing:
        return Dealing(
            host=host,
            torrent=self.name,
            held=self.held,
            sent=self.sent,
            progress=self.progress.claimed / max(1, self.size),
            program=self.program,
            first_seen=self.first_seen,
            last_seen=self.at,
        )

    def _idle(self, now: float) -> float:
        return now - self.at if now - self.at > IDLE else 0.0

    def _age(self, now: float) -> None:
        self.taken = self.owed(now)
        self.unshown *= self.fading(now)
        self.discarded *= self.fading(now)
        self.at = now

    def _go_on(self, taken: int, change: ProgressChange, connections: int) -> None:
        self.run = max(0.0, self.run + taken)
        self.shown += change.gained - change.assumed
        self.unshown += taken - change.gained
        if change.has_reconnected:  # a bitfield explains the past, and earns nothing in advance
            self.unshown = max(0.0, self.unshown)
            is_empty = not change.gained and 0 < self.unshown_here < self.held / 2
            self.empty_returns = self.empty_returns + 1 if is_empty else 0
            self.unshown_here = taken
        else:
            if self.unshown_here > 0:
                self.pace = max(self.pace, taken)
            self.unshown_here += (taken - change.gained) / max(1, connections)

    def _restart(self, sent: int, gained: float) -> None:
        """Begins a run. What its progress does not explain passed at the end of the last one."""
        last_bytes = sent - gained
        run = self.run + last_bytes
        self.restarts += 1
        if self.restarts == 1:
            self.first_run = run if run < 0.9 * self.held else 0.0
        elif max(run, self.shown) < self.held / 2:
            self.discarded += run
            self.unshown = 0.0
        self.unshown = max(0.0, self.unshown)
        self.unshown_here = 0.0
        self.run = self.shown = gained
        self.test, self.failures = None, 0
        self.is_shared |= self.progress.claimed - gained > self.margin

    def _read_answer(self, sent: int, change: ProgressChange, now: float) -> float | None:
        if not (test := self.test):
            return None
        if change.has_reconnected and not test.back_at:
            test.back_at = now
        test.gained += change.gained
        if test.back_at and sent:
            test.looks += 1
        if not (test.back_at and test.gained) or test.gained < PASS * (test.due - self.margin):
            return None
        self.test, self.failures = None, 0
        self.unshown = 0.0
        return max(0.0, min(test.gained, test.due))
