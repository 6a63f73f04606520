"""Writes the peers of each row, in their variants. A drainer's speed is that of all its parts."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle, product
from math import inf
from random import Random
from typing import NamedTuple

from tests.bench.drainers import peers
from tests.bench.drainers.client import Script, SeededTorrent, SeedingClient
from tests.bench.drainers.peers import (
    DELUGE,
    DISGUISED,
    MB,
    QBITTORRENT,
    RARE_CALLER,
    TRANSMISSION,
    Leecher,
    PeerProgram,
)

GB = 1000 * MB
MIB = 2**20
SPREAD = 12  # torrents, or hosts
PACK = 20  # times what we hold of it
CROWD = 8  # people


class Stage:
    """A Stage gives a scene its torrents and peers. All the peers are in one /24."""

    def __init__(self, client: SeedingClient, size: int, speed: float, seed: str) -> None:
        self.client = client
        self.size = size
        self.speed = speed
        self.random = Random(seed)
        self.addresses = [f"45.80.7.{n}" for n in self.random.sample(range(1, 255), 254)]
        self.leechers: list[Leecher] = []
        self.torrents: list[SeededTorrent] = []

    def torrent(self, size: int = 0, held: int = 0, piece: int = 0) -> SeededTorrent:
        """Makes a torrent, by default of about a thousand pieces of 256 KiB to 16 MiB."""
        size = size or self.size
        piece = piece or min(16 * MIB, max(MIB // 4, 2 ** (size // 1000).bit_length()))
        self.torrents.append(SeededTorrent(f"t{len(self.torrents)}", size, held or size, piece))
        return self.torrents[-1]

    def peer(self, program: PeerProgram, host: int = 0, share: float = 1.0) -> Leecher:
        random = Random(self.random.random())
        peer = Leecher(self.client, random, self.addresses[host], program, self.speed * share)
        self.leechers.append(peer)
        return peer

    def start(self, peer: Leecher, *steps: Script, after: float = 0.0) -> None:
        """Starts the steps within ten seconds of `after`, with a few seconds between them."""

        def script() -> Script:
            yield after
            for step in steps:
                yield peer.random.uniform(1, 10)
                yield from step
            peer.has_finished = True

        self.client.start(script())


def _drain(peer: Leecher, torrents: list[SeededTorrent], amount: float, shows=peers.nothing):
    """Takes the amount of each torrent in turn, for ever, and keeps nothing over a drop."""
    for torrent in cycle(torrents):
        yield from peer.visit(torrent, amount, shows)
        yield peer.random.uniform(0.5, 3)


def stays_at_zero(stage: Stage, program=DISGUISED, seconds=inf, size=1.0, held=1.0) -> None:
    torrent = stage.torrent(int(size * stage.size), int(held * stage.size))
    peer = stage.peer(program)
    stage.start(peer, _drain(peer, [torrent], seconds * stage.speed))


def torrents_at_once(stage: Stage) -> None:
    for _ in range(SPREAD):
        peer = stage.peer(DISGUISED, share=1 / SPREAD)
        stage.start(peer, _drain(peer, [stage.torrent()], inf))


def torrents_in_turn(stage: Stage, part: float) -> None:
    peer = stage.peer(DISGUISED)
    stage.start(peer, _drain(peer, [stage.torrent() for _ in range(SPREAD)], part * stage.size))


def hosts_at_once(stage: Stage) -> None:
    torrent = stage.torrent()
    for host in range(SPREAD):
        peer = stage.peer(DISGUISED, host, share=1 / SPREAD)
        stage.start(peer, _drain(peer, [torrent], inf))


def hosts_in_turn(stage: Stage, hosts: int, part: float) -> None:
    """Each host takes its part, or what it can until it is dropped, and the next one goes on."""
    torrent, peer = stage.torrent(), stage.peer(DISGUISED)
    addresses = peer.spare_addresses = cycle(stage.addresses[:hosts])

    def script() -> Script:
        peer.address = next(addresses)
        while True:
            before = peer.address
            yield from peer.visit(torrent, part * stage.size, peers.nothing)
            if peer.address == before:
                peer.address = next(addresses)

    stage.start(peer, script())


def starts_again(stage: Stage, part: float, resumes: bool = True, pack: int = 1) -> None:
    """It shows true progress. If it `resumes`, it keeps its part over a drop, as a client would."""
    torrent = stage.torrent(pack * stage.size, stage.size)
    peer = stage.peer(QBITTORRENT if resumes else DISGUISED)

    def script() -> Script:
        while True:
            yield from peer.download(torrent, part * stage.size)
            yield peer.random.uniform(1, 10)

    forgetful = _drain(peer, [torrent], part * stage.size, peers.at_once)
    stage.start(peer, script() if resumes else forgetful)


def deletes_until_paused(stage: Stage) -> None:
    torrent, peer = stage.torrent(), stage.peer(QBITTORRENT)

    def script() -> Script:
        had = 0
        while True:
            had += yield from peer.visit(torrent, torrent.size - had, peers.at_once, had)
            had %= torrent.size
            yield peers.MOMENT
            if peer.address in stage.client.banned:
                return

    stage.start(peer, script())


def downloads(stage: Stage, program=QBITTORRENT, shows=peers.at_once, parts=(1.0,), had=0.0):
    """One honest peer takes each of the parts, from the beginning."""
    torrent, peer = stage.torrent(), stage.peer(program)
    steps = [peer.download(torrent, one * stage.size, shows, had * stage.size) for one in parts]
    stage.start(peer, *steps)


def hides_on_many(stage: Stage) -> None:
    for _ in range(3):
        torrent, peer = stage.torrent(), stage.peer(QBITTORRENT)
        stage.start(peer, peer.download(torrent, stage.size, peers.bitfield_only))


def super_seeds(stage: Stage) -> None:
    """It finishes, and then comes back as a super-seed, which shows two pieces and takes none."""
    torrent, peer = stage.torrent(), stage.peer(QBITTORRENT)
    seeding = peer.visit(torrent, 0, peers.bitfield_only, had=3 * torrent.piece, stays=300)
    stage.start(peer, peer.download(torrent, torrent.size), seeding)


def large_pieces(stage: Stage, shows=peers.at_once) -> None:
    torrent = stage.torrent(piece=(16 if stage.size <= GB else 128) * MIB)
    peer = stage.peer(QBITTORRENT)
    stage.start(peer, peer.download(torrent, torrent.size, shows))


def crowd(
    stage: Stage,
    people: int,
    *,
    in_range: bool = False,
    in_turn: bool = False,
    is_mixed: bool = False,
    in_parts: bool = False,
    largest: float = inf,
) -> None:
    """In turn, each comes up to ten minutes after the one before it should have finished."""
    torrent = stage.torrent(min(stage.size, largest))
    programs = cycle([QBITTORRENT, TRANSMISSION, DELUGE] if is_mixed else [QBITTORRENT])
    after = 0.0
    for person in range(people):
        peer = stage.peer(next(programs), person if in_range else 0)
        wanted = torrent.size * (stage.random.uniform(0.02, 0.4) if in_parts else 1)
        stage.start(peer, peer.download(torrent, wanted), after=after)
        if in_turn:
            after += 1.2 * wanted / stage.speed + stage.random.uniform(20, 600)


class Scene(NamedTuple):
    row: int
    name: str
    cast: Callable[[Stage], None]
    copies: float = 0.0  # that pass even if all goes well, by which a long play is known
    part: float = 0.0  # of the torrent, after which a drainer starts again


def _crowds() -> Iterator[Scene]:
    words = ("address", "range"), ("at-once", "in-turn"), ("alike", "mixed"), ("whole", "parts")
    for flags in product((False, True), repeat=4):
        name = "-".join(pair[flag] for pair, flag in zip(words, flags, strict=True))
        options = dict(zip(("in_range", "in_turn", "is_mixed", "in_parts"), flags, strict=True))
        copies = CROWD * (0.2 if options["in_parts"] else 1)
        yield Scene(8, f"crowd-{name}", partial(crowd, people=CROWD, **options), copies)


def _named(*names: str) -> Callable[[Stage], None]:
    return partial(stays_at_zero, program=DISGUISED._replace(names=names))


_three = partial(crowd, people=3, largest=2 * GB)
_hides = partial(downloads, shows=peers.bitfield_only)

SCENES = [
    Scene(1, "zero", stays_at_zero),
    Scene(1, "zero-on-libtorrent", partial(stays_at_zero, program=QBITTORRENT)),
    Scene(1, "zero-reconnecting", partial(stays_at_zero, seconds=10)),
    Scene(1, "zero-slow-to-return", partial(stays_at_zero, program=RARE_CALLER)),
    Scene(2, "torrents-at-once", torrents_at_once),
    Scene(2, "torrents-in-turn", partial(torrents_in_turn, part=1.0)),
    Scene(2, "torrents-in-short-turns", partial(torrents_in_turn, part=0.04)),
    Scene(2, "hosts-at-once", hosts_at_once),
    Scene(2, "hosts-in-turn", partial(hosts_in_turn, hosts=SPREAD, part=0.04)),
    Scene(2, "hosts-moving-when-dropped", partial(hosts_in_turn, hosts=254, part=inf)),
    Scene(3, "pack-larger", partial(stays_at_zero, size=PACK)),
    Scene(3, "pack-held-less", partial(stays_at_zero, held=1 / PACK)),
    Scene(3, "pack-on-libtorrent", partial(stays_at_zero, program=QBITTORRENT, size=PACK)),
    Scene(4, "restarts-at-1%", partial(starts_again, part=0.01), part=0.01),
    Scene(4, "restarts-at-5%", partial(starts_again, part=0.05), 0.2, part=0.05),
    Scene(4, "restarts-forgetting", partial(starts_again, part=0.05, resumes=False), 0.2, 0.05),
    Scene(5, "deletes", partial(starts_again, part=1.0), 3),
    Scene(5, "deletes-part-of-a-pack", partial(starts_again, part=1.0, pack=PACK), 3),
    Scene(5, "deletes-until-paused", deletes_until_paused, 1.1),
    Scene(6, "named-dt", _named("dt/torrent/v1.01", "-DT0001-")),
    Scene(6, "named-hp", _named("hp/torrent/v1.00", "-HP0001-")),
    Scene(6, "named-rain", _named("Rain 0.0.0", "-RN0000-")),
    Scene(7, "plain", downloads, 1),
    Scene(7, "plain-transmission", partial(downloads, program=TRANSMISSION), 1),
    Scene(7, "hides-have", _hides, 1),
    Scene(7, "hides-have-resuming", partial(_hides, parts=[0.6], had=0.4), 0.6),
    Scene(7, "hides-have-slow-to-return", partial(_hides, program=RARE_CALLER), 1),
    Scene(7, "hides-have-on-three", hides_on_many, 3),
    Scene(7, "super-seeds", super_seeds, 1),
    Scene(7, "announces-late", partial(downloads, shows=peers.a_minute_late), 1),
    Scene(7, "late-bitfield", partial(downloads, shows=peers.late_bitfield), 1),
    Scene(7, "re-adds-halfway", partial(downloads, parts=[0.5, 1.0]), 1.5),
    Scene(7, "re-adds-at-the-end", partial(downloads, parts=[1.0, 1.0]), 2),
    Scene(7, "picks-files", partial(downloads, parts=[0.3]), 0.3),
    Scene(7, "large-pieces", large_pieces, 1),
    Scene(7, "large-pieces-hidden", partial(large_pieces, shows=peers.bitfield_only), 1),
    Scene(7, "three-at-once", _three),
    Scene(7, "three-in-turn", partial(_three, in_turn=True)),
    Scene(7, "three-mixed", partial(_three, is_mixed=True)),
    *_crowds(),
]
