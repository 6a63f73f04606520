"""Sums up plays in Markdown. Each pair of figures is ours, and then the model's."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from statistics import mean
from typing import NamedTuple

from tests.bench.drainers.client import CLIENTS
from tests.bench.drainers.plays import Play, PlayResult, miss
from tests.bench.drainers.scenes import GB, MB

ROWS = {
    1: "Stays at 0%",
    2: "The same, spread over torrents or hosts",
    3: "Takes part of a pack",
    4: "Takes a little and starts again",
    5: "Shows true progress, deletes and takes again",
    6: "A known drainer's name",
    7: "Honest, but looks guilty",
    8: "A crowd at one address or in one range",
}


class Match(NamedTuple):
    play: Play
    ours: PlayResult
    theirs: PlayResult

    @property
    def miss(self) -> str | None:
        return miss(self.play, self.ours)


def losses(matches: list[Match], label: Callable[[Play], str]) -> str:
    """Returns the mean MB that a drainer took, by label and size."""
    drainers = [one for one in matches if not one.play.is_honest]
    sizes = sorted({one.play.size for one in drainers})
    lines = [["MB lost: ours / PeerBanHelper", *map(_size, sizes), "Promise kept"]]
    for name, group in _grouped(drainers, label):
        by_size = [[one for one in group if one.play.size == size] for size in sizes]
        lines.append([name, *map(_lost, by_size), _kept(group)])
    return _markdown(lines)


def harm(matches: list[Match], label: Callable[[Play], str]) -> str:
    """Returns what befell the honest peers, by label. The model accuses nobody in public."""
    honest = [one for one in matches if one.play.is_honest]
    sizes = sorted({one.play.size for one in honest})
    hurt = [f"Hurt at {_size(size)}" for size in sizes]
    lines = [["Ours / PeerBanHelper", "Peers", *hurt, "Brief drops", "Accused by us"]]
    for name, group in [*_grouped(honest, label), ("All", honest)]:
        by_size = [[one for one in group if one.play.size == size] for size in sizes]
        peers, accused = sum(m.ours.honest for m in group), sum(m.ours.accused for m in group)
        hurt = [_pair(some, "hurt") for some in by_size]
        lines.append([name, f"{peers:,}", *hurt, _pair(group, "drops"), f"{accused:,}"])
    return _markdown(lines) if honest else ""


def by_client(results: Iterable[tuple[Play, PlayResult]]) -> str:
    """Returns our own results on each client."""
    clients = defaultdict[str, list[tuple[Play, PlayResult]]](list)
    for play, result in results:
        clients[play.client].append((play, result))
    lines = [["Mean MB lost in row", *"123456", "Hurt", "Accused", "Promise kept"]]
    for name, group in clients.items():
        rows = [[one.lost for play, one in group if play.scene.row == row] for row in range(1, 7)]
        hurt, accused = sum(one.hurt for _, one in group), sum(one.accused for _, one in group)
        kept = f"{sum(not miss(*pair) for pair in group)} of {len(group)}"
        kept = kept if CLIENTS[name].can_drop else "cannot test a peer"
        lines.append([name, *map(_megabytes, rows), f"{hurt:,}", f"{accused:,}", kept])
    return _markdown(lines)


def _grouped(
    matches: list[Match], label: Callable[[Play], str]
) -> Iterator[tuple[str, list[Match]]]:
    for name in dict.fromkeys(label(one.play) for one in matches):
        yield name, [one for one in matches if label(one.play) == name]


def _lost(matches: list[Match]) -> str:
    ours, theirs = [one.ours.lost for one in matches], [one.theirs.lost for one in matches]
    return f"{_megabytes(ours)} / {_megabytes(theirs)}"


def _megabytes(amounts: list[int]) -> str:
    return f"{mean(amounts) / MB:,.0f}" if amounts else "-"


def _pair(matches: list[Match], figure: str) -> str:
    ours = sum(getattr(one.ours, figure) for one in matches)
    return f"{ours:,} / {sum(getattr(one.theirs, figure) for one in matches):,}"


def _kept(matches: list[Match]) -> str:
    return f"{sum(not one.miss for one in matches)} of {len(matches)}"


def _size(size: int) -> str:
    return f"{size / GB:g} GB" if size >= GB else f"{size / MB:g} MB"


def _markdown(lines: list[list[str]]) -> str:
    head, *body = ["| " + " | ".join(cells) + " |" for cells in lines]
    return "\n".join([head, "|---" * len(lines[0]) + "|", *body, ""]) if body else ""
