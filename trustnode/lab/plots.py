"""Draws the lab's results. matplotlib is optional, so it is imported only when it is needed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.util import find_spec
from itertools import cycle
from math import ceil, nan
from pathlib import Path
from typing import TYPE_CHECKING, Any

from overlay.store.datadir import user_path
from protocols.errors import InvalidInput

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKET_PANELS = {
    "success": "Good downloads",
    "trust_error": "Trust error (root mean square)",
    "false_alarms": "False alarms",
    "misses": "Misses",
}


@dataclass(frozen=True)
class Panel:
    title: str
    x_label: str
    y_label: str
    curves: Mapping[str, Sequence[float | None]]
    x: Sequence[float] = ()  # by default the steps, counting from 1
    published: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # a point by curve
    log: bool = False


def plot_folder(path: Path) -> Path:
    """Makes the folder and checks for matplotlib, so that neither fails after a long run."""
    path = user_path(path, "the folder for plots")
    if not find_spec("matplotlib"):
        raise InvalidInput("plots need matplotlib: pip install matplotlib")
    path.mkdir(parents=True, exist_ok=True)
    return path


def draw_panels(panels: Sequence[Panel], path: Path, title: str = "") -> Path:
    from matplotlib.figure import Figure

    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = ceil(len(panels) / columns)
    legend = max(len(panel.curves) for panel in panels) / 12  # inches
    figure = Figure(figsize=(4.6 * columns, (3.6 + legend) * rows), layout="constrained")
    figure.suptitle(title, parse_math=False)
    for number, panel in enumerate(panels, 1):
        _draw_panel(figure.add_subplot(rows, columns, number), panel)
    figure.savefig(path, dpi=90)
    return path


def draw_markets(scenarios: Sequence[Sequence[Mapping[str, Any]]], folder: Path) -> list[Path]:
    """Draws an overview of `simulate`'s results, and each scenario cycle by cycle."""
    paths = [_draw_overview(scenarios, folder / "overview.png")]
    for results in scenarios:
        first = results[0]
        bounds = {"all-knowing": first["series"]["all_knowing"], "blind": first["series"]["blind"]}
        panels = []
        for metric, title in _MARKET_PANELS.items():
            curves = {result["model"]: result["series"][metric] for result in results}
            curves |= bounds if metric == "success" else {}
            panels.append(Panel(title, "cycle", "", curves))
        name = re.sub(r"[^\w-]+", "-", first["scenario"])[:80].strip("-") or "market"
        while folder / f"{name}.png" in paths:
            name += "_"
        title = f"{first['scenario']}: mean of {len(first['runs'])} seed(s)"
        paths.append(draw_panels(panels, folder / f"{name}.png", title))
    return paths


def _draw_panel(axes: "Axes", panel: Panel) -> None:
    styles = cycle(("-", "--", ":", "-."))  # so that curves which coincide all show
    for label, values in panel.curves.items():
        steps = panel.x or range(1, len(values) + 1)
        heights = [nan if value is None else value for value in values]
        marker = "o" if len(values) <= 10 else ""
        (line,) = axes.plot(steps, heights, next(styles), label=label, marker=marker, markersize=4)
        if label in panel.published:
            x, y = panel.published[label]
            axes.plot(x, y, "*", color=line.get_color(), markersize=12, label=f"{label}, published")
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    axes.locator_params("x", integer=not panel.x)
    if panel.log:
        axes.set_yscale("log")
    else:
        top = axes.get_ylim()[1]
        axes.set_ylim(-0.02 * top, 1.02 * top)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.2))


def _draw_overview(scenarios: Sequence[Sequence[Mapping[str, Any]]], path: Path) -> Path:
    from matplotlib.figure import Figure

    columns = ["all-knowing", *(result["model"] for result in scenarios[0])]
    rows = [results[0]["scenario"] for results in scenarios]
    cells = [[row[0]["all_knowing"], *(result["success"] for result in row)] for row in scenarios]
    size = (max(2 + 0.75 * len(columns), 6), 1.6 + 0.4 * len(rows))
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots()
    axes.imshow(cells, cmap="RdYlBu", vmin=0, vmax=1, aspect="auto")
    for y, row in enumerate(cells):
        for x, cell in enumerate(row):
            ink = "black" if 0.15 < cell < 0.82 else "white"
            axes.text(x, y, f"{100 * cell:.1f}", ha="center", va="center", color=ink)
    axes.set_xticks(range(len(columns)), columns, rotation=30, ha="right", parse_math=False)
    axes.set_yticks(range(len(rows)), rows, parse_math=False)
    axes.set_title("Honest peers' good downloads, % over the whole run")
    figure.savefig(path, dpi=110)
    return path
