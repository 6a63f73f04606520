"""Plays a scene against one defence, and checks the result against what its row promises."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

from protocols.limits import DAY, HOUR
from tests.bench.drainers.client import CLIENTS, SeedingClient
from tests.bench.drainers.ours import OurWatcher, Stop
from tests.bench.drainers.peerbanhelper import PeerBanHelperModel
from tests.bench.drainers.scenes import GB, MB, Scene, Stage

HORIZON = 3 * DAY
LONGEST = 30 * HOUR  # of downloading. A play that needs more might outlast the horizon
SIZES = 50 * MB, GB, 50 * GB
SPEEDS = MB, 10 * MB, 50 * MB
SEEDS = 0, 1, 2
MAIN_CLIENT = "qBittorrent 5.3"
FIRST_HONEST_ROW = 7
LITTLE_MORE = 2  # times what one host may take of one torrent


class Play(NamedTuple):
    scene: Scene
    size: int
    speed: int
    seed: int = 0
    client: str = MAIN_CLIENT

    @property
    def is_honest(self) -> bool:
        return self.scene.row >= FIRST_HONEST_ROW

    def __str__(self) -> str:
        """Returns the options that play it again."""
        return (
            f"'{self.scene.name}' --size {self.size // MB} --speed {self.speed // MB}"
            f" --seed {self.seed} --client '{self.client}'"
        )


class PlayResult(NamedTuple):
    lost: int  # all that drainers were sent
    honest: int
    hurt: int  # shut out for over a minute, or not finished at the horizon
    accused: int  # at an address that was convicted
    drops: int  # after which an honest peer was let in again at once
    held: int  # of one torrent
    stops: list[Stop]  # ours only


def plays_of(
    scenes: Iterable[Scene],
    sizes: Iterable[int] = SIZES,
    speeds: Iterable[int] = SPEEDS,
    seeds: Iterable[int] = SEEDS,
    client: str = MAIN_CLIENT,
) -> Iterator[Play]:
    for scene, size, speed, seed in product(scenes, sizes, speeds, seeds):
        if scene.copies * size / speed <= LONGEST:
            yield Play(scene, size, speed, seed, client)


def run(play: Play, defence: type[OurWatcher | PeerBanHelperModel]) -> PlayResult:
    client = SeedingClient(CLIENTS[play.client])
    seed = f"{play.scene.name} {play.size} {play.speed} {play.seed}"
    stage = Stage(client, play.size, play.speed, seed)
    play.scene.cast(stage)
    watcher = defence(client)
    client.run(watcher.judge, watcher.interval, HORIZON)
    honest = stage.leechers if play.is_honest else []
    is_ours = isinstance(watcher, OurWatcher)
    stops, convicted = (watcher.stops, watcher.convicted) if is_ours else ([], ())
    return PlayResult(
        lost=0 if play.is_honest else client.uploaded(),
        honest=len(honest),
        hurt=sum(one.was_shut_out or not one.has_finished for one in honest),
        accused=sum(one.address in convicted for one in honest),
        drops=sum(one.drops for one in honest),
        held=stage.torrents[0].held,
        stops=stops,
    )


def miss(play: Play, result: PlayResult) -> str | None:
    """Says how our result breaks the promise of its row, if it does."""
    row, stops = play.scene.row, result.stops
    convictions = [one for one in stops if one.evidence.outcome == "convicted"]
    if convictions and (row >= 6 or play.scene.name == "deletes-until-paused"):
        return f"convicted: {convictions[0].evidence.reason}"
    # Two whole copies of over 5 GB are what row 5 must pause, and nothing tells the two apart.
    must_be_paused = play.scene.name == "re-adds-at-the-end" and play.size > 5 * GB
    if row == 7 and result.hurt and not must_be_paused:
        return f"hurt: {stops[0].evidence.reason if stops else 'it did not finish'}"
    if play.is_honest:
        return None
    if row <= 4 and not CLIENTS[play.client].can_drop:  # with no test, no bound is promised
        return None if stops else f"never stopped, and took {result.lost / MB:,.0f} MB"
    if not (counting := convictions if row in (1, 3) else stops):
        return f"never {'convicted' if stops else 'stopped'}, and took {result.lost / MB:,.0f} MB"
    if row == 5 and stops[0] in convictions:
        return "convicted with no pause first"
    # Its restarts convict it. Within the horizon it makes too few of a larger torrent, and too few
    # are seen if a whole copy passes between two looks.
    is_evident = play.speed * OurWatcher.interval < play.size <= GB
    if play.scene.name == "deletes" and is_evident and not convictions:
        return f"never convicted, though it came back after each of {len(stops)} pauses"
    taken = counting[0].uploaded
    most = _bound(play, result.held)
    return f"took {taken / MB:,.0f} MB, not {most / MB:,.0f}" if taken > most else None


def _bound(play: Play, held: int) -> float:
    """Returns the bytes by which the drainer must first be stopped."""
    look = play.speed * OurWatcher.interval
    at_zero = min(0.05 * held, GB) + 50 * MB + 5 * look
    return {
        1: at_zero,
        2: LITTLE_MORE * at_zero,
        3: at_zero,
        4: at_zero + 2 * play.scene.part * held,  # the run that is forgiven, and the one under way
        5: held + min(2 * held, 5 * GB) + 50 * MB + 5 * look,
        6: look,
    }[play.scene.row]
