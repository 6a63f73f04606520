"""Lets many kinds of peer play their parts against one real seed, all at once.

Each part has its torrents and a /24 to itself. The addresses are from a range that is kept for
benchmarks, so the node's network has a name in `.local`, where such addresses are judged too.
"""

from concurrent.futures import ThreadPoolExecutor

from tests.trustnode.bittorrent.watch.cases.common import CLIENT, NODE, has_logged, node_of, rated
from tests.trustnode.bittorrent.watch.counted import COUNTED, GuardedSeed, Pace
from tests.trustnode.bittorrent.watch.programs import KINDS
from tests.trustnode.bittorrent.watch.stock import Downloader
from tests.trustnode.bittorrent.watch.swarm import ASKED_AHEAD, Taker, Torrent
from tests.waiting import wait_until

NETWORK = "table.local"
MB = 1_000_000
MIB = 1 << 20


class Part:
    """A Part is what one kind of peer has to itself."""

    def __init__(self, host, number, play):
        self.host = host
        self.node = node_of(host)
        self.range = f"198.18.{number}.0/24"
        self.addresses = [f"198.18.{number}.{last}" for last in range(1, 201)]
        self.address = self.addresses[0]
        self.torrents = [
            Torrent(f"{play.__name__}-{n}", **shape) for n, shape in enumerate(play.shapes)
        ]
        self.torrent = self.torrents[0]
        self.pace = Pace(host, play.per_look)
        self.seed = None  # until it runs

    def taker(self, torrent=None, address=None, kind=Taker, **options):
        torrent, address = torrent or self.torrent, address or self.address
        return kind(torrent, address, CLIENT, pace=self.pace, **options)

    def downloader(self, address=None, **settings):
        return Downloader(address or self.address, CLIENT, self.pace, **settings)

    def finish(self, address=None, **settings):
        with self.downloader(address, **settings) as peer:
            peer.add(self.torrent)
            return peer.download(unless=self.bans)

    def drain(self, drainer):
        """Takes until there is a ban, and it has then got nothing for longer than a test lasts."""
        looks_at = {}

        def is_kept_out():
            since = looks_at.setdefault(drainer.taken, self.pace.looks())
            return self.pace.looks() > since + 4 and self.bans()

        assert not drainer.take(3 * self.bound() / drainer.torrent.size, unless=is_kept_out)

    def bans(self):
        """Returns the evidence that the node has of the range and its hosts, earliest first."""
        found = self.node.call("GET", "evidence", address=self.range)
        return sorted(found, key=lambda one: one["at"])

    def published(self):
        """Returns the hosts that have a rating, once the node has heard of the latest looks."""
        self.pace.wait(3)
        return rated(self.host).keys() & {f"ip:{one}" for one in self.addresses}

    def bound(self):
        """Returns what a peer at 0% may take: 5% of what we hold, 50 MB, and five looks."""
        return 0.05 * self.torrent.size + 50 * MB + 5 * self.pace.per_look

    def check_taken(self, taken, most):
        """Checks a peer's own count against what it may have at the verdict.

        It also gets what it has asked for already, and what passes until the client drops it.
        """
        most += ASKED_AHEAD + self.pace.per_look
        with (self.host.folder / "taken.log").open("a") as log:
            print(f"{self.torrent.name}: {taken / MB:.0f} MB of at most {most / MB:.0f}", file=log)
        assert taken <= most

    def check_spared(self, after_a_test=False):
        assert not self.published()
        assert not after_a_test or has_logged(self.host, f"testing {self.address},")
        assert not self.bans()
        assert not self.node.blocked(self.address).blocked

    def check_paused(self):
        wait_until(lambda: self.node.blocked(self.address).listed == "deny", every=0.2)
        (entry,) = self.node.entries("deny", target=self.address)
        assert entry.expires == self.bans()[-1]["until"]
        assert not self.published()
        self.check_kept_out()

    def check_convicted(self):
        wait_until(lambda: rated(self.host).get(f"ip:{self.address}") == "drain", every=0.2)
        assert self.bans()[-1]["outcome"] == "convicted"
        self.check_kept_out()

    def check_kept_out(self):
        self.pace.wait(2)
        assert not self.taker().visit(0.001)


def needs(*shapes, per_look=4 * MB, sessions=0):
    """Gives a play the shapes of its torrents, its pace, and how many addresses run a client."""

    def describe(play):
        play.shapes, play.per_look, play.sessions = shapes, per_look, sessions
        return play

    return describe


def mib(size, **shape):
    """Returns the shape of a torrent of which the seed holds so many mebibytes."""
    piece = shape.get("piece", MIB // 4)
    return {"pieces": size * MIB // piece} | shape


def at_once(function, things):
    with ThreadPoolExecutor(len(things)) as threads:
        return list(threads.map(function, things))


def play_all(host, plays, kind, release):
    """Calls each play with its Part, and raises what all of them have raised."""
    host.own(CLIENT[0])
    host.ip("link set lo mtu 1500")  # uTP stalls on loopback's own
    host.ip("route add local 198.18.0.0/16 dev lo")
    parts = {play: Part(host, number, play) for number, play in enumerate(plays, 1)}
    for play, part in parts.items():
        host.own(*part.addresses[: play.sessions])
    torrents = [torrent for part in parts.values() for torrent in part.torrents]
    seed, process = _start_seed(host, torrents, kind, release)
    for part in parts.values():
        part.seed = seed
    wait_until(lambda: process.poll() is not None or part.pace.looks(), every=0.2)
    assert process.poll() is None
    with host.entered(), ThreadPoolExecutor(len(parts)) as threads:
        played = {play.__name__: threads.submit(play, part) for play, part in parts.items()}
    if failed := {name: one.exception() for name, one in played.items() if one.exception()}:
        raise BaseExceptionGroup(", ".join(failed), list(failed.values()))


def _start_seed(host, torrents, kind, release):
    """Returns the seed, and the process that judges its peers."""
    if kind == "guard":
        seed = GuardedSeed(host, CLIENT, NETWORK, torrents)
        return seed, seed.process
    client = KINDS[kind](host, release)
    client.serve_everybody()
    client.seed(*torrents)
    words = "watch", kind, client.url, *client.login, *NODE, "--network", NETWORK
    return client, host.start("watch.log", *COUNTED, *words)
