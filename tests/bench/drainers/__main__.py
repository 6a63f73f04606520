"""Bytes lost to drainers and honest peers hurt, beside a model of PeerBanHelper's default rules.

python -m tests.bench.drainers [SCENE]... [--row N] [--size MB] [--speed MB] [--seed N] [--trace]

Both defences meet the same peers for three days of virtual time, so the figures are the same on
any machine. Bytes lost are all that a drainer is sent in that time. An honest peer is hurt if a ban
turns it away for over a minute, or if it does not finish.
"""

from argparse import ArgumentParser, Namespace
from fnmatch import fnmatch

from protocols.drain.look import Look
from tests.bench.drainers import tables
from tests.bench.drainers.client import CLIENTS, START
from tests.bench.drainers.ours import OurWatcher
from tests.bench.drainers.peerbanhelper import PeerBanHelperModel
from tests.bench.drainers.plays import MAIN_CLIENT, SEEDS, SIZES, SPEEDS, Play, miss, plays_of, run
from tests.bench.drainers.scenes import GB, MB, SCENES


class TracingWatcher(OurWatcher):
    """A TracingWatcher prints what it sees and does."""

    def judge(self, looks: list[Look]) -> set[str]:
        earlier = len(self.stops)
        banned = super().judge(looks)
        at = f"{self._client.now - START:9.1f} s"
        for look in looks:
            for one in look.connections:
                figures = f"sent {one.sent / MB:.1f} MB, shows {one.progress * look.size / MB:.1f}"
                print(at, look.torrent, one.name, figures, "BANNED" * (one.address in banned))
        for evidence, _ in self.stops[earlier:]:
            print(at, evidence.outcome.upper(), evidence.subject, evidence.reason)
        return banned


def main(options: Namespace) -> None:
    scenes = [
        one
        for one in SCENES
        if one.row in options.row and any(fnmatch(one.name, name) for name in options.scenes)
    ]
    sizes, speeds = [n * MB for n in options.size], [n * MB for n in options.speed]
    plays = plays_of(scenes, sizes, speeds, options.seed, options.client or MAIN_CLIENT)
    ours = TracingWatcher if options.trace else OurWatcher
    matches = [tables.Match(one, run(one, ours), run(one, PeerBanHelperModel)) for one in plays]
    is_whole = scenes == SCENES

    def label(play: Play) -> str:
        is_by_row = is_whole and not options.each
        return tables.ROWS[play.scene.row] if is_by_row else play.scene.name

    print(tables.losses(matches, label), tables.harm(matches, label), sep="\n")
    results = [(one.play, one.ours) for one in matches]
    if is_whole and not options.client:
        plays = [p for name in CLIENTS for p in plays_of(SCENES, [GB], [10 * MB], SEEDS, name)]
        others = [(one, run(one, OurWatcher)) for one in plays]
        print("At 1 GB and 10 MB/s, by client:", tables.by_client(others), sep="\n\n")
        results += [pair for pair in others if pair[0].client != MAIN_CLIENT]
    if options.misses or not is_whole:
        for play, result in results:
            if why := miss(play, result):
                print(f"{play}: {why}")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scenes", nargs="*", default=["*"], help="names, with * for any text")
    parser.add_argument("--row", nargs="+", type=int, choices=tables.ROWS, default=tables.ROWS)
    parser.add_argument("--size", nargs="+", type=int, default=[n // MB for n in SIZES], help="MB")
    parser.add_argument("--speed", nargs="+", type=int, default=[n // MB for n in SPEEDS])
    parser.add_argument("--seed", nargs="+", type=int, default=SEEDS)
    parser.add_argument("--client", choices=CLIENTS)
    parser.add_argument("--each", action="store_true", help="give each scene its own line")
    parser.add_argument("--misses", action="store_true", help="list the plays that break a promise")
    parser.add_argument("--trace", action="store_true", help="print each look and verdict")
    main(parser.parse_args())
