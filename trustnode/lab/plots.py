"""The results of simulations as pictures."""

import re
from collections.abc import Sequence
from math import nan
from pathlib import Path

from protocols.errors import InvalidInput
from trustnode.lab.simulate import Result, by_scenario

try:
    from matplotlib import colormaps
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator
except ImportError:
    raise InvalidInput("plots need matplotlib: pip install matplotlib") from None

_PANELS = {
    "success": "Good downloads",
    "trust_error": "Trust error (root mean square)",
    "false_alarms": "False alarms",
    "misses": "Misses",
}


def write_plots(results: Sequence[Result], folder: Path) -> list[Path]:
    """An overview of all results, and each scenario cycle by cycle."""
    groups = by_scenario(results)
    figures = {"overview": _overview(groups)}
    for group in groups:
        name = re.sub(r"[^\w-]+", "-", group[0].scenario.name)[:80].strip("-") or "market"
        while name in figures:
            name += "_"
        figures[name] = _cycles(group)
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=110)
    return [folder / f"{name}.png" for name in figures]


def _overview(groups: list[list[Result]]) -> Figure:
    columns = ["all-knowing", *(result.model.name for result in groups[0])]
    cells = [
        [group[0].mean("all_knowing") or 0, *(result.mean("success") or 0 for result in group)]
        for group in groups
    ]
    size = (max(2 + 0.75 * len(columns), 6), 1.6 + 0.4 * len(groups))
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots()
    axes.imshow(cells, cmap="RdYlBu", vmin=0, vmax=1, aspect="auto")
    for y, row in enumerate(cells):
        for x, cell in enumerate(row):
            ink = "black" if 0.15 < cell < 0.82 else "white"
            axes.text(x, y, f"{100 * cell:.1f}", ha="center", va="center", color=ink)
    axes.set_xticks(range(len(columns)), columns, rotation=30, ha="right", parse_math=False)
    axes.set_yticks(range(len(groups)), [g[0].scenario.name for g in groups], parse_math=False)
    axes.set_title("Honest peers' good downloads, % over the whole run")
    return figure


def _cycles(group: list[Result]) -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    first = group[0]
    figure.suptitle(f"{first.scenario.name}: mean of {len(first.seeds)} seed(s)", parse_math=False)
    cycles = range(1, first.scenario.cycles + 1)
    marker = "o" if len(cycles) < 3 else ""
    for axes, (metric, title) in zip(figure.subplots(2, 2).flat, _PANELS.items(), strict=True):
        for k, result in enumerate(group):
            values = [nan if value is None else value for value in result.series(metric)]
            style = {"color": colormaps["tab10"](k % 10), "linestyle": "-" if k < 10 else "-."}
            axes.plot(cycles, values, label=result.model.name, marker=marker, **style)
        if metric == "success":
            axes.plot(cycles, first.series("all_knowing"), "k--", label="all-knowing")
            axes.plot(cycles, first.series("blind"), "k:", label="blind")
            figure.legend(loc="outside right center")
        axes.set(title=title, xlabel="cycle", ylim=(-0.02, 1.02))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
    return figure
