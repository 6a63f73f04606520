"""Orders of events that libtorrent produces, one by one."""

import pytest

from trustnode.bittorrent.guard.blame import BLOCK, SUSPICION, Blame
from trustnode.bittorrent.guard.ratings import BATCH, EARNED, MAX_BAD, PERIOD, DueRatings

PIECE, BLOCKS = ("torrent", 0), frozenset({0, 1})


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def blame(clock):
    return Blame(clock)


def play(blame, script):
    """`?0P` asks P for block 0, `0P` is its arrival, and the rest are verdicts."""
    for step in script.split():
        if step == "fail":
            blame.failed(PIECE, BLOCKS)
        elif step == "pass":
            blame.passed(PIECE)
        elif step == "drop":
            blame.forget()
        elif step.startswith(("ban", "smart")):
            (blame.banned if step[0] == "b" else blame.smart_banned)("torrent", step[-1])
        else:
            (blame.requested if step[0] == "?" else blame.arrived)(PIECE, int(step[-2]), step[-1])


@pytest.mark.parametrize(
    ("script", "guilty"),
    [
        pytest.param("?0P ?1P 0P 1P fail", "P", id="sole sender"),
        pytest.param("?0P ?1P fail 0P 1P", "P", id="news of the blocks comes late"),
        pytest.param("?0H ?1H ?0P ?1P 0P 1P fail", "P", id="endgame"),
        pytest.param("?0H ?1P 0H fail 1P", "", id="mixed, and the poisoner's block comes late"),
        pytest.param("?0H ?1P 0H 1P fail banH", "", id="a ban is no proof"),
        pytest.param("?0H ?1P 0H 1P fail ?0H ?1H 0H 1H pass smartP", "P", id="smart-ban"),
        pytest.param("?0H ?1P 0H 1P fail banH smartH", "", id="a banned peer comes back"),
        pytest.param("?0H ?1P 0H 1P fail smartH smartP", "", id="smart-ban misfires"),
        pytest.param("?0H ?1P 0H 1P fail ?0P ?1P 0P 1P fail smartH", "P", id="and on a bystander"),
        pytest.param("smartH", "", id="banned in an earlier run"),
        pytest.param("?1H 1H fail 0H", "", id="block 0 was on the disk from an earlier run"),
        pytest.param("?1H 1H fail ?0H ?1H 0H 1H pass", "", id="and the piece is fetched again"),
        pytest.param("?0H ?1P 0H 1P fail 0H 1H pass", "", id="open requests serve the retry"),
        pytest.param("?0P ?1P drop 0H ?0H ?1H 1H fail 0P", "", id="alerts were dropped"),
        pytest.param("fail", "", id="a recheck"),
    ],
)
def test_who_is_convicted(blame, script, guilty):
    play(blame, script)
    blame.review(0)
    assert blame.convicted == list(guilty)


@pytest.mark.parametrize(
    ("script", "blocks"),
    [
        ("pass", {}),
        ("?0A ?1B 0A 1B pass", {"A": 1, "B": 1}),
        ("?0A ?1A pass", {"A": 2}),
        ("?0A ?1A pass 0A 1A pass", {"A": 2}),
        ("?0A ?1A ?1B pass 0A 1B", {"A": 1, "B": 1}),
        ("?0A ?1A ?1B pass", {"A": 1}),
    ],
)
def test_who_is_credited(blame, script, blocks):
    play(blame, script)
    assert {name: record.good_bytes // BLOCK for name, record in blame.records.items()} == blocks


def test_a_suspect_is_cleared_by_anothers_conviction_or_by_time(blame, clock):
    play(blame, "?0H ?1P 0H 1P fail ?0G ?1Q 0G 1Q fail")
    assert not any(map(blame.is_clear, "HPGQ"))
    play(blame, "?0P ?1P 0P 1P fail")
    assert list(filter(blame.is_clear, "HPGQ")) == ["H"]
    clock.now += SUSPICION + 1
    assert list(filter(blame.is_clear, "HPGQ")) == ["H", "G", "Q"]


def test_a_suspect_is_cleared_by_much_good_data_though_nobody_is_convicted(blame):
    play(blame, "?0H ?1P 0H 1P fail ?0H ?1P 0H 1P pass " + "?0H ?1H 0H 1H pass " * 3)
    assert not any(map(blame.is_clear, "HP"))
    play(blame, "?0H ?1H 0H 1H pass")
    assert list(filter(blame.is_clear, "HP")) == ["H"]


def serve(blame, *addresses, blocks=1):
    for address in addresses * blocks:
        blame.requested(PIECE, 0, address)
        blame.passed(PIECE)


def test_ratings_are_batched(blame, clock):
    ratings, hosts = DueRatings(blame, False, clock), [f"203.0.113.{n}" for n in range(BATCH + 5)]
    given = []
    for _ in range(20):
        serve(blame, *hosts)
        given.append(len(ratings.good()))
    assert given == [BATCH, 5] + [0] * 18
    assert sum(bool(ratings.bad(hosts[0])) for _ in range(20)) == MAX_BAD
    clock.now += PERIOD
    serve(blame, hosts[1])
    assert ratings.good() == [f"ip:{hosts[1]}"]


def share_a_failure_with_a_convict(blame, address):
    for block, sender in enumerate((address, "P")):
        blame.requested(PIECE, block, sender)
        blame.arrived(PIECE, block, sender)
    play(blame, "fail ?0P ?1P 0P 1P fail")


def test_after_a_failed_piece_a_few_good_blocks_earn_no_rating(blame, clock):
    ratings = DueRatings(blame, False, clock)
    share_a_failure_with_a_convict(blame, "203.0.113.3")
    serve(blame, "203.0.113.1", blocks=1000)
    serve(blame, "203.0.113.2")
    serve(blame, "203.0.113.3", blocks=EARNED // BLOCK - 1)
    assert ratings.good() == ["ip:203.0.113.1", "ip:203.0.113.2"]
    serve(blame, "203.0.113.3")
    assert ratings.good() == ["ip:203.0.113.3"]


def test_the_seeder_of_a_tiny_download_is_rated_despite_a_failed_piece(blame, clock):
    share_a_failure_with_a_convict(blame, "203.0.113.1")
    serve(blame, "203.0.113.1", blocks=2)
    assert DueRatings(blame, False, clock).good() == ["ip:203.0.113.1"]


@pytest.mark.parametrize("private", [False, True])
def test_what_is_rated(blame, clock, private):
    serve(blame, "2001:db8::1", "2001:db8::2", "0.0.0.0", "10.0.0.1", "100.64.0.1", "fe80::1")
    local = ["ip:10.0.0.1", "ip:100.64.0.1", "ip:fe80::1"] * private
    assert DueRatings(blame, private, clock).good() == ["ip:2001:db8::/64", *local]
