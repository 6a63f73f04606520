"""The detector's rules, one at a time. test_table.py plays whole swarms."""

from itertools import count
from random import Random

import msgspec
import pytest

from protocols.addresses import network_of
from protocols.drain import detector as module
from protocols.drain.account import GB, MB
from protocols.drain.claims import ClaimRules
from protocols.drain.detector import Detector, DetectorState
from protocols.drain.look import Look
from protocols.drain.meter import Carry, Connection
from protocols.limits import DAY, HOUR

HOST = "203.0.113.7"
STEP = 5 * MB  # between two looks


class Seed:
    def __init__(self, carry=Carry.NEVER, size=GB, can_drop=True, judge_private=False):
        self.carry = carry
        self.size = self.held = size
        self.step = max(STEP, size // 200)
        self.can_drop = can_drop
        self.detector = Detector(judge_private)
        self.rules = ClaimRules()
        self.now = 1e9
        self.verdicts = []
        self.drops = 0
        self._counters = {}  # as libtorrent remembers them
        self._ports = count(1024)

    def look(self, *connections, torrent="t"):
        self.now += 2
        look = Look(torrent, "film", self.size, self.held, 1 << 18, list(connections), self.carry)
        givers = self.detector.enter(look, self.now)
        self.verdicts += self.rules.judge(look, self.detector.suspects, self.now)
        self.verdicts += self.rules.overdue(self.detector.suspects, self.now)
        self.verdicts += self.detector.judge(self.can_drop, self.now)
        return givers

    def visit(self, amount, address=HOST, has=0, shows=False, torrent="t", program="X"):
        """Serves one connection until it has the amount or is cut, and returns what it took."""
        port, verdicts = next(self._ports), len(self.verdicts)
        before = self._counters.get((torrent, address), 0) if self.carry is Carry.BY_ADDRESS else 0
        took = 0
        while took < amount and len(self.verdicts) == verdicts:
            took += min(self.step, amount - took)
            progress = (has + took * shows) / self.size
            peer = Connection(address, port, before + took, 0, progress, (program,))
            self.look(peer, torrent=torrent)
            if self.detector.dropping():
                self.drops += 1
                before = -took  # the ban clears its counter
                break
        self._counters[torrent, address] = before + took
        self.look(torrent=torrent)
        return took

    def download(self, amount=None, **how):
        """Serves a peer that resumes after each drop. Returns False if a verdict stopped it."""
        amount, has, verdicts = amount or self.held, 0, len(self.verdicts)
        while has < amount and len(self.verdicts) == verdicts:
            has += self.visit(amount - has, has=has, **how)
        return has == amount

    def drain(self, a_visit=100 * GB, **how):
        """Serves a peer that keeps nothing until a verdict, and returns what it took."""
        took, verdicts = 0, len(self.verdicts)
        while len(self.verdicts) == verdicts:
            took += self.visit(a_visit, **how)
            assert took < 10 * self.size
        return took

    def outcomes(self):
        return [(one.subject.removeprefix("ip:"), one.outcome) for one in self.verdicts]

    def restart_us(self):
        saved = msgspec.json.encode(self.detector.prune(self.now))
        self.detector = Detector(False, msgspec.json.decode(saved, type=DetectorState))

    def keeps_out(self, address):
        parts = map(network_of, self.detector.paused(self.now))
        return any(network_of(address).subnet_of(part) for part in parts)


@pytest.fixture(params=Carry)
def seed(request):
    return Seed(request.param)


@pytest.mark.parametrize("has", [0, GB // 2, GB])
def test_progress_that_stands_still_is_convicted_with_its_evidence(seed, has):
    began = seed.now
    took = seed.drain(has=has)
    assert 90 * MB <= took <= 100 * MB + 5 * STEP
    (evidence,) = seed.verdicts
    assert (evidence.outcome, evidence.until, len(evidence.tests)) == ("convicted", None, 3)
    assert evidence.lost == pytest.approx(took, abs=2 * STEP)
    (dealing,) = evidence.dealings
    assert (dealing.torrent, dealing.held, dealing.program) == ("film", GB, "X")
    assert dealing.progress == has / GB
    assert began < dealing.first_seen < evidence.tests[0] < dealing.last_seen == evidence.at


def test_a_drainer_is_convicted_across_short_visits_and_our_restarts(seed):
    visits = 0
    while not seed.verdicts:
        visits += 1
        seed.visit(2 * STEP - visits * 2048)
        seed.restart_us()
        assert visits < 15
    assert seed.outcomes() == [(HOST, "convicted")]


def test_a_restart_of_ours_counts_no_open_connection_twice(seed):
    for _ in range(5):
        seed.look(Connection(HOST, 1, GB, 0, 1.0))
        seed.restart_us()
    assert seed.detector.suspects[f"ip:{HOST}"].accounts["t"].taken == GB


def test_a_peer_that_hides_its_progress_is_tested_less_and_less_often():
    seed = Seed(size=50 * GB)
    assert seed.download()
    assert seed.verdicts == []
    assert 2 <= seed.drops <= 5


def test_a_peer_that_shows_its_progress_is_never_dropped(seed):
    for _ in range(3):
        assert seed.download(shows=True)
    assert (seed.drops, seed.verdicts) == (0, [])


def test_a_drop_that_does_not_take_hold_is_no_test(seed):
    for look in range(1, 150):
        seed.look(Connection(HOST, 1, look * STEP, 0, 0.0))
    assert seed.verdicts == []


def test_those_who_come_long_after_a_drop_do_not_answer_its_test(seed):
    for _ in range(6):
        seed.visit(GB)
        seed.now += 2 * HOUR
    assert {outcome for _, outcome in seed.outcomes()} == {"paused"}


def test_a_host_that_never_returns_to_a_torrent_is_paused(seed):
    torrents = map(str, count())
    took = 0
    while not seed.verdicts:
        took += seed.visit(15 * MB, torrent=next(torrents))
    assert seed.outcomes() == [(HOST, "paused")]
    assert took <= 100 * MB + STEP


@pytest.mark.parametrize("size", [50 * MB, GB, 2 * GB])
@pytest.mark.parametrize(("programs", "step"), [("AAA", 3 * MB), ("ABC", 3 * MB), ("ABC", 30 * MB)])
def test_three_who_hide_their_progress_may_take_each_others_place(size, programs, step):
    seed = Seed(size=size)
    seed.step = step
    parts = [seed.visit(size, program=program) for program in programs]
    for has, program in zip(parts, programs, strict=True):
        while has < size:
            has += seed.visit(size - has, has=has, program=program)
            assert seed.verdicts == []


def test_a_drainer_that_keeps_changing_its_name_is_convicted_after_four_tests(seed):
    for name in "ABCDE":
        seed.visit(GB, program=name)
    assert seed.outcomes() == [(HOST, "convicted")]


def test_a_fixed_claim_does_not_hide_lag_that_is_spread(seed):
    hosts = (f"203.0.113.{n}" for n in range(1, 255) if not seed.verdicts)
    assert sum(seed.visit(10 * MB, host, has=GB // 2) for host in hosts) <= 200 * MB


def test_what_a_host_has_proved_counts_once_for_all_torrents(seed):
    seed.download(60 * MB)
    torrents = (str(n) for n in range(100) if not seed.verdicts)
    assert sum(seed.visit(140 * MB, torrent=name) for name in torrents) <= 300 * MB


def test_lag_fades_while_a_host_stays_away(seed):
    for _ in range(20):
        seed.visit(10 * MB)
        seed.now += 4 * DAY
    assert (seed.drops, seed.verdicts) == (0, [])


def test_a_pardoned_host_starts_afresh(seed):
    seed.drain()
    seed.now += 60
    assert seed.drain() >= 90 * MB
    assert [one.lost for one in seed.verdicts] == pytest.approx([95 * MB] * 2, rel=0.2)


def test_an_ipv6_host_is_its_64_and_a_mapped_address_its_ipv4(seed):
    for n in range(1, 5):
        seed.visit(GB, f"2001:db8:1:2::{n}")
    seed.visit(GB, HOST)
    seed.drain(address=f"::ffff:{HOST}")
    assert seed.outcomes() == [("2001:db8:1:2::/64", "convicted"), (HOST, "convicted")]
    assert seed.drops == 6


def test_a_copy_is_what_we_hold():
    seed = Seed(size=50 * GB)
    seed.held, seed.step = 64 * MB, STEP
    assert seed.drain() < 64 * MB


def test_a_host_that_takes_a_little_again_and_again_is_paused():
    seed = Seed()
    assert seed.drain(30 * MB, shows=True) <= 30 * MB + 100 * MB
    assert (seed.drops, seed.outcomes()) == (0, [(HOST, "paused")])


def test_three_people_may_each_pick_2_gb_of_a_pack():
    seed = Seed(size=50 * GB)
    assert [seed.download(2 * GB, shows=True) for _ in range(4)] == [True, True, True, False]


@pytest.mark.parametrize(
    ("who", "last"), [("one", "convicted"), ("other programs", "paused"), ("with a part", "paused")]
)
def test_pauses_grow_and_convict_only_one_program_that_keeps_coming_back(who, last):
    seed = Seed()
    for person in count():
        has = 100 * MB * (who == "with a part" and person == 5)
        program = str(person) if who == "other programs" else "X"
        if seed.visit(GB - has, has=has, shows=True, program=program) < GB - has:
            if person > 14:
                break
            seed.now = seed.verdicts[-1].until
            seed.restart_us()
    assert [(one.until - one.at) / HOUR for one in seed.verdicts[:4]] == [2, 4, 8, 16]
    assert seed.verdicts[-1].outcome == last


def test_a_pause_that_was_lifted_does_not_lengthen_the_next(seed):
    for _ in range(2):
        seed.drain(GB, shows=True)
        seed.now += 60
    assert [one.until - one.at for one in seed.verdicts] == [2 * HOUR] * 2


def test_a_second_download_of_a_large_torrent_ends_in_spite_of_its_pauses():
    seed = Seed(size=50 * GB)
    seed.download(shows=True)
    has = 0
    while has < seed.size:
        has += seed.visit(seed.size - has, has=has, shows=True)
        seed.now += 2 * HOUR
    assert {one.until - one.at for one in seed.verdicts} == {2 * HOUR}


def test_a_week_forgives_a_copy(seed):
    for _ in range(6):
        assert seed.download(shows=True)
        seed.now += 7 * DAY
        seed.restart_us()


def test_what_a_host_gives_back_is_not_lag(seed):
    for step in range(1, 50):
        seed.look(Connection(HOST, 1, step * GB // 10, step * GB // 10, 0.5))
        assert not seed.detector.dropping()
    assert seed.verdicts == []


def test_a_client_that_cannot_drop_a_peer_pauses_one_that_keeps_coming_back_with_nothing():
    seed = Seed(can_drop=False)
    assert seed.drain(30 * MB) <= 100 * MB
    assert seed.outcomes() == [(HOST, "paused")]


def test_a_pause_earns_no_further_copies_for_a_host_that_has_shown_none():
    seed = Seed(can_drop=False)
    assert 3 * GB < seed.drain(GB) < 3.1 * GB
    seed.now += 2 * HOUR
    assert seed.drain(GB) < 30 * MB


def test_a_client_that_cannot_drop_a_peer_convicts_only_beyond_a_copy():
    seed = Seed(can_drop=False)
    for _ in range(3):
        assert seed.download(address="198.51.100.5")
    assert GB < seed.drain() < 1.15 * GB
    assert (seed.drops, seed.outcomes()) == (0, [(HOST, "convicted")])


@pytest.mark.parametrize(
    ("pattern", "name"), [("203.0.113.{}", "203.0.113.0/24"), ("2001:db8:0:{}::1", "2001:db8::/56")]
)
def test_a_range_that_lags_is_paused_but_for_its_honest_hosts(seed, pattern, name):
    seed.download(100 * MB, address=pattern.format(90), shows=True)
    took = sum(seed.visit(GB, pattern.format(n)) for n in range(1, 30) if not seed.verdicts)
    assert took <= 100 * MB + STEP
    assert seed.outcomes() == [(name, "paused")]
    seed.restart_us()
    assert seed.keeps_out(pattern.format(91))
    assert not seed.keeps_out(pattern.format(90))
    seed.now += 2 * HOUR
    assert seed.download(address=pattern.format(91), shows=True)
    assert not seed.keeps_out(pattern.format(92))
    seed.visit(GB, pattern.format(92))
    assert seed.verdicts[-1].until == pytest.approx(seed.now + 4 * HOUR, abs=10)


def test_a_range_cannot_hide_behind_claimed_progress_for_ever():
    seed = Seed(size=20 * MB)
    for n in range(65):
        assert seed.verdicts == []
        seed.download(address=f"203.0.113.{n}", shows=True)
    assert seed.outcomes() == [("203.0.113.0/24", "paused")]


def test_hosts_of_different_ranges_do_not_add_up(seed):
    for n in range(40):
        seed.visit(15 * MB, f"203.0.{n}.7")
    assert (seed.drops, seed.verdicts) == (0, [])


@pytest.mark.parametrize("run", range(20))
def test_never_more_is_counted_than_was_sent(seed, run):
    """Connections come and go unseen, on old ports and new, and counters carry or do not."""
    seed.can_drop = False
    random = Random(run)
    counter = sent = port = 0
    for _ in range(300):
        if random.random() < 0.3:
            port += (moved := random.random() < 0.5)
            carried = seed.carry is Carry.BY_ADDRESS or (seed.carry is Carry.BY_PORT and not moved)
            counter = counter // 1024 * 1024 if carried and random.random() < 0.8 else 0
            if random.random() < 0.3:
                seed.look(Connection(HOST, port, 0, 0, 0.0))
        step = random.choice([0, 16384, random.randrange(MB)])
        counter += step
        sent += step
        if random.random() < 0.7:
            seed.look(Connection(HOST, port, counter, 0, 0.0))
    assert sent / 3 < seed.detector.uploaded <= sent


def test_private_addresses_are_judged_only_where_the_network_shares_them():
    seed = Seed()
    assert seed.visit(GB, "172.17.0.1") == GB
    seed = Seed(judge_private=True)
    seed.drain(address="192.168.1.7")
    seed.look(Connection("", 0, 9 * GB, 0, 0.0), Connection("x.b32.i2p", 0, 9 * GB, 0, 0.0))
    assert (seed.outcomes(), seed.detector.dropping()) == ([("192.168.1.7", "convicted")], [])


def test_only_a_host_that_gives_is_thanked(seed):
    taker = Connection(HOST, 1, GB, 0, 1.0)
    assert seed.look(taker, Connection("198.51.100.5", 1, 0, 40 * MB, 1.0)) == ["ip:198.51.100.5"]


def test_connected_peers_have_a_standing(seed):
    peers = [(1, 90, 0.0), (2, 50, 0.05), (3, 10, 0.0), (4, 1, 0.0), (5, 0, 0.0)]
    for part in (0.1, 1):
        seed.look(
            *(
                Connection(f"203.0.{n}.7", 1, int(part * sent * MB), 0, part * claim)
                for n, sent, claim in peers
            )
        )
    standings = [one.standing for one in seed.detector.connected(4, seed.now)]
    assert standings == ["tested", "honest", "lagging", "new"]


def test_a_flood_of_hosts_does_not_push_a_drainer_out(seed, monkeypatch):
    monkeypatch.setattr(module, "MAX_ACCOUNTS", 50)
    took = seed.visit(GB)
    seed.look(*(Connection(f"198.51.{n}.1", 1, 3 * MB, 0, 0.0) for n in range(200)))
    seed.restart_us()
    assert len(seed.detector.suspects) == 50
    assert took + seed.drain() <= 100 * MB + STEP


@pytest.mark.parametrize(
    ("names", "is_paused"),
    [
        (("dt/torrent v1.00", ""), True),
        (("", "-HP0001-"), True),
        (("Rain 0.0.0", "-RN0.0.0"), True),
        (("Rain 2.1.0", "-RN2.1.0"), False),
        (("qBittorrent/5.1.0", "-qB5100-"), False),
    ],
)
def test_a_known_drainer_is_paused_at_the_first_look(seed, names, is_paused):
    for _ in range(2):
        seed.look(Connection(HOST, 1, 0, 0, 0.0, names))
    assert seed.outcomes() == [(HOST, "paused")] * is_paused


def test_checking_progress_pauses_a_host_that_lags_for_a_minute_even_if_it_has_left():
    seed = Seed(size=50 * MB)
    seed.rules = ClaimRules((), progress=True)
    seed.visit(GB, program="dt/torrent")
    seed.download(address="198.51.100.5")
    seed.download(address="192.0.2.9", shows=True)
    seed.now += 60
    seed.look()
    assert seed.outcomes() == [(HOST, "paused"), ("198.51.100.5", "paused")]
