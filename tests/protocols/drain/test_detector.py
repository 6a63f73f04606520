"""Whom the drain detector convicts, and the honest peers that only look guilty."""

from random import Random

import msgspec
import pytest

from protocols.drain import detector as module
from protocols.drain.account import MB
from protocols.drain.claims import ClaimRules
from protocols.drain.detector import Accounts, Detector, Look
from protocols.drain.meter import Carry, Connection
from protocols.limits import DAY

SIZE = 700 * MB
HOST = "203.0.113.7"


class Seed:
    """A client that is looked at twenty times in each copy that it sends."""

    def __init__(self, carry, size=SIZE, judge_private=False):
        self.carry = carry
        self.carried = carry is Carry.BY_ADDRESS  # every connection here has a new port
        self.size = size
        self.detector = Detector(judge_private)
        self.rules = ClaimRules()
        self.now = 0.0
        self.convicted = []
        self.suspected = []
        self.sent = {}  # by address, as libtorrent remembers it
        self._port = 1000

    def look(self, *connections, torrent="t"):
        self.now += 5
        look = Look(torrent, self.size, list(connections), self.carry)
        findings = self.detector.look(look, self.now)
        self.convicted += [host.removeprefix("ip:") for host, _ in findings.convictions]
        self.suspected += self.rules.judge(look, self.detector.accounts, self.now)
        return findings

    def serve(self, *addresses, copies=1.0, claims=lambda share: 0.0, torrent="t", names=()):
        """One connection for each, side by side. `claims` gives the progress for a share taken."""
        self._port += len(addresses)
        began = [self.sent.get((torrent, one), 0) // 1024 * 1024 for one in addresses]
        steps = max(1, round(20 * copies))
        for step in range(steps + 1):
            share = copies * step / steps
            connections = [
                Connection(
                    one, self._port + n, start + int(share * self.size), 0, claims(share), names
                )
                for n, (one, start) in enumerate(zip(addresses, began, strict=True))
            ]
            self.look(*connections, torrent=torrent)
        if self.carried and len(set(addresses)) == len(addresses):
            self.sent |= {(torrent, one.address): one.sent for one in connections}
        self.look(torrent=torrent)

    def restart_us(self):
        saved = msgspec.json.encode(self.detector.prune(self.now))
        self.detector = Detector(False, msgspec.json.decode(saved, type=Accounts))


def truly(share):
    return min(1.0, share)


@pytest.fixture(params=Carry)
def seed(request):
    return Seed(request.param)


@pytest.mark.parametrize(
    ("claims", "limit"), [(lambda _: 0.0, 2.5), (truly, 3.5), (lambda _: 9, 3.5)]
)
@pytest.mark.parametrize("a_visit", [0.02, 0.5, 5])
def test_a_drainer_is_convicted_across_reconnects_and_our_restarts(seed, claims, limit, a_visit):
    seed.serve(HOST, copies=1, claims=claims)
    taken = 1
    while not seed.convicted:
        assert taken <= limit + 0.05
        seed.serve(HOST, copies=a_visit, claims=claims)
        seed.restart_us()
        taken += a_visit
    assert set(seed.convicted) == {HOST}
    assert taken >= limit


def test_a_restart_of_ours_counts_no_open_connection_twice(seed):
    for _ in range(5):
        seed.look(Connection(HOST, 1, 2 * SIZE, 0, 0.0))
        seed.restart_us()
    assert seed.convicted == []


def test_a_restart_of_the_client_loses_nothing(seed):
    for _ in range(3):
        seed.serve(HOST)
        seed.sent.clear()
    assert seed.convicted == [HOST]


def test_small_visits_add_up_between_prunings(seed):
    for _ in range(130):
        seed.serve(HOST, copies=0.02)
        seed.detector.prune(seed.now)
    assert seed.convicted == [HOST]


def test_an_ipv6_host_is_its_64_and_a_mapped_address_its_ipv4(seed):
    for n in range(3):
        seed.serve(f"2001:db8:1:2::{n + 1}")
    seed.serve(HOST, copies=2)
    seed.serve(f"::ffff:{HOST}")
    assert seed.convicted == ["2001:db8:1:2::/64", HOST]


@pytest.mark.parametrize("pattern", ["203.0.113.{}", "2001:db8:0:{:x}::1"])
def test_hosts_of_one_range_are_convicted_together_and_their_neighbours_are_not(seed, pattern):
    seed.serve(pattern.format(100), claims=truly)
    for n in range(1, 7):
        seed.serve(pattern.format(n), copies=0.9)
    assert seed.convicted == []
    seed.serve(pattern.format(7), copies=0.9)
    assert len(set(seed.convicted)) == 7
    seed.convicted.clear()
    seed.serve(pattern.format(101), claims=truly)
    assert seed.convicted == []
    seed.serve(pattern.format(8), copies=0.2)
    assert len(seed.convicted) == 1


def test_a_range_cannot_hide_behind_claimed_progress_for_ever(seed):
    for n in range(64):
        seed.serve(f"203.0.113.{n}", claims=truly)
    assert seed.convicted == []
    seed.serve("203.0.113.64", claims=truly)
    assert len(set(seed.convicted)) == 65


def test_a_range_cannot_hide_in_small_shares(seed):
    for n in range(1, 255):
        seed.serve(f"203.0.113.{n}", copies=0.04)
        seed.restart_us()
        if seed.convicted:
            break
    assert 150 < len(seed.convicted) < 170
    seed.convicted.clear()
    seed.serve("203.0.113.254", claims=lambda share: 0.85 * share)  # its claims lag
    assert seed.convicted == []


@pytest.mark.parametrize("carry", [Carry.NEVER, Carry.BY_PORT])
def test_visits_that_are_over_by_their_first_look_add_up(carry):
    seed = Seed(carry)
    for port in range(3):
        seed.look(Connection(HOST, port, SIZE, 0, 0.0))
    assert seed.convicted == [HOST]


def test_the_same_number_of_hosts_in_different_ranges_is_a_swarm(seed):
    seed.serve(*(f"203.0.{n}.7" for n in range(40)))
    assert seed.convicted == []


def test_a_pardoned_host_starts_afresh(seed):
    seed.serve(HOST, copies=2.6)
    seed.serve(HOST, copies=2)
    assert seed.convicted == [HOST]
    seed.serve(HOST)
    assert seed.convicted == [HOST, HOST]


def shows_nothing(seed):
    seed.serve(HOST)


def counter_runs_ahead_on_a_small_torrent(seed):
    seed.size = MB
    seed.serve(*(f"203.0.113.{n}" for n in range(30)), copies=3.8, claims=lambda share: share / 3.8)


def super_seeds(seed):
    for step in range(1, 20):
        seed.look(Connection(HOST, 1, 0, step * SIZE // 5, 0.01))


def sends_its_bitfield_late(seed):
    seed.serve(HOST, claims=lambda share: 0.0 if share < 0.5 else share)


def is_dual_stack(seed):
    seed.serve(HOST, "2001:db8::7", copies=1.2, claims=truly)


def adds_the_torrent_again_showing_nothing(seed):
    seed.serve(HOST, copies=1.1)
    seed.serve(HOST, copies=1.1)


def adds_it_again_each_week(seed):
    for _ in range(20):
        seed.serve(HOST)
        seed.now += 7 * DAY
        seed.restart_us()


def shares_its_address_at_once(seed):
    seed.serve(*[HOST] * 8, claims=truly)


def shares_its_address_in_turn(seed):
    for _ in range(3):
        seed.serve(HOST, claims=truly)


def reconnects_all_the_time(seed):
    for _ in range(50):
        seed.serve(HOST, copies=0.02)


def takes_many_torrents(seed):
    for n in range(10):
        seed.serve(HOST, torrent=str(n))


def gives_as_much_as_it_takes(seed):
    for step in range(1, 50):
        seed.look(Connection(HOST, 1, step * SIZE // 10, step * SIZE // 10, 0.5))


def is_a_classroom(seed):
    seed.serve(*(f"203.0.113.{n}" for n in range(30)), claims=truly)


def is_a_vpn(seed):
    for n in range(50):
        seed.serve(f"203.0.113.{n}", claims=truly)


def is_a_gateway(seed):
    for _ in range(20):
        seed.serve("172.17.0.1")


@pytest.mark.parametrize(
    "honest",
    [
        shows_nothing,
        counter_runs_ahead_on_a_small_torrent,
        super_seeds,
        sends_its_bitfield_late,
        is_dual_stack,
        adds_the_torrent_again_showing_nothing,
        adds_it_again_each_week,
        shares_its_address_at_once,
        shares_its_address_in_turn,
        reconnects_all_the_time,
        takes_many_torrents,
        gives_as_much_as_it_takes,
        is_a_classroom,
        is_a_vpn,
        is_a_gateway,
    ],
)
def test_an_honest_peer_is_not_convicted(seed, honest):
    honest(seed)
    assert seed.convicted == []


@pytest.mark.parametrize("run", range(20))
def test_never_more_is_counted_than_was_sent(seed, run):
    """Connections come and go unseen, on old ports and new, and counters carry or do not."""
    random = Random(run)
    counter = sent = port = 0
    for _ in range(300):
        if random.random() < 0.3:
            port += (moved := random.random() < 0.5)
            carried = seed.carried or (seed.carry is Carry.BY_PORT and not moved)
            counter = counter // 1024 * 1024 if carried and random.random() < 0.8 else 0
            if random.random() < 0.3:
                seed.look(Connection(HOST, port, 0, 0, 0.0))
        step = random.choice([0, 16384, random.randrange(MB)])
        counter += step
        sent += step
        if random.random() < 0.7:
            seed.look(Connection(HOST, port, counter, 0, 0.0))
    assert sent / 3 < seed.detector.accounts["t"][f"ip:{HOST}"].taken <= sent


def test_private_addresses_are_judged_where_the_network_shares_them():
    seed = Seed(Carry.BY_ADDRESS, judge_private=True)
    seed.serve("192.168.1.7", copies=3)
    seed.look(Connection("", 0, 9 * SIZE, 0, 0.0), Connection("x.b32.i2p", 0, 9 * SIZE, 0, 0.0))
    assert seed.convicted == ["192.168.1.7"]


def test_only_a_host_that_gives_is_thanked(seed):
    taker = Connection(HOST, 1, SIZE, 0, 1.0)
    assert seed.look(taker, Connection("198.51.100.5", 1, 0, 40 * MB, 1.0)).givers == [
        "ip:198.51.100.5"
    ]


def test_a_flood_of_hosts_does_not_push_a_drainer_out(seed, monkeypatch):
    monkeypatch.setattr(module, "MAX_ACCOUNTS", 50)
    seed.serve(HOST, copies=2)
    seed.serve(*(f"198.51.{n}.1" for n in range(200)), copies=0.1)
    seed.restart_us()
    assert len(seed.detector.accounts["t"]) == 50
    seed.serve(HOST)
    assert seed.convicted == [HOST]


def test_the_rules_on_claims_act_only_when_asked_and_convict_nobody(seed):
    seed.serve(HOST, names=("dt/torrent v1.0", "-DT0001-"))
    assert seed.suspected == []
    seed.rules = ClaimRules(True, ["-dt*", "Rain 0.0.0"])
    seed.serve("198.51.100.1", names=("dt/torrent v1.0", "-DT0001-"), claims=truly)
    seed.serve("198.51.100.2", names=("Rain 0.0.01", ""), claims=truly)
    seed.serve("198.51.100.3")
    seed.serve("198.51.100.4", claims=lambda share: 0.0 if share < 0.5 else share)
    assert {host for host, _ in seed.suspected} == {"ip:198.51.100.1", "ip:198.51.100.3"}
    assert seed.convicted == []
