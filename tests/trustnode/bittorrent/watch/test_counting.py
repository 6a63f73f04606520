"""What is counted for Transmission's peers, though it shows only the bytes that passed lately."""

from random import Random

import msgspec
import pytest

from protocols.drain.meter import Carry, Connection, Meter
from tests.trustnode.bittorrent.watch.fakes import Peer, Transmission
from trustnode.bittorrent.watch.options import parse_client
from trustnode.bittorrent.watch.transmission import torrents
from trustnode.bittorrent.watch.transmission.counter import ByteCounter

PACES = {  # bytes in the next half second
    "even": lambda second, random: 500_000,
    "wavering": lambda second, random: random.randrange(1_000_000),
    "slowing": lambda second, random: int(1_000_000 / (1 + second / 20)),
    "bursts": lambda second, random: 5_000_000 * (second % 47 < 3),
    "one burst": lambda second, random: 5_000_000 * (10 < second < 20),
}


class Seed:
    """A Transmission with two peers, in virtual time. It stands in for the RPC too."""

    options = parse_client("transmission", "localhost:9091")

    def __init__(self, version, monkeypatch):
        self.now = 0.0
        self.fake = Transmission(version)
        self.fake.clock = lambda: self.now
        monkeypatch.setattr(torrents, "monotonic", self.fake.clock)
        self.peer = self.fake.connect(Peer("203.0.113.7"))
        self.other = self.fake.connect(Peer("198.51.100.5"))
        self.counted = 0
        self._meter = Meter()
        self.restart_watcher()

    def restart_watcher(self):
        self._poller = torrents.TransmissionPoller(self)

    async def get(self, method, kind, fields):
        return msgspec.convert({"torrents": [self.fake.shown("t")]}, kind)

    async def serve(self, pace, seconds, rests):
        random = Random(1)
        end = self.now + seconds
        while self.now < end:
            for _ in range(int(2 * random.choice(rests))):
                self.now += 0.5
                self.peer.sent += pace(self.now, random)
                self.other.sent += 3_000_000
                self.fake.shown("t")
            (look,) = (await self._poller.poll()).looks
            self.counted += self._meter.read(look.connections[:1], look.carry).sent
            assert self.counted <= self.peer.sent


@pytest.mark.parametrize("pace", PACES)
@pytest.mark.parametrize(
    ("version", "rests", "least"),
    [
        ("4.1.4", [2], 0.95),
        ("4.1.4", [0.5, 2, 8], 0.85),
        ("4.0.6", [2], 0.99),
        ("3.00", [0.5, 2, 2, 2], 0.85),
    ],
)
async def test_a_count_is_near_the_truth_and_never_above(monkeypatch, pace, version, rests, least):
    seed = Seed(version, monkeypatch)
    await seed.serve(PACES[pace], 200, rests)
    assert seed.counted >= least * seed.peer.sent


@pytest.mark.parametrize("pace", PACES)
async def test_a_watcher_that_restarts_counts_no_byte_twice(monkeypatch, pace):
    seed = Seed("4.1.4", monkeypatch)
    for _ in range(12):
        await seed.serve(PACES[pace], 10, [2])
        seed.restart_watcher()
    assert 0 < seed.counted <= seed.peer.sent


def test_a_peer_that_comes_back_at_the_same_port_adds_to_its_count():
    peer = "203.0.113.7", 6881
    counter = ByteCounter()
    meter = Meter()
    counted = 0
    for second, (recent, total) in enumerate([(50, 50), (100, 100), (0, 100), (100, 200)]):
        counts = counter.update({peer: recent}, total, second - 60, second)
        counted += meter.read([Connection(*peer, counts[peer], 0, 0.0)], Carry.NEVER).sent
    assert counted == 200


def test_a_sum_that_does_not_age_adds_no_more_than_the_torrent_sent():
    """As when Transmission's clock is set back."""
    peer = "203.0.113.7", 6881
    counter = ByteCounter()
    for second in range(600):
        counts = counter.update({peer: 1000}, 5000, second - 60, second)
    assert counts[peer] == 1000
