"""One picture for each paper."""

from itertools import cycle
from math import ceil
from pathlib import Path

from protocols.errors import InvalidInput
from trustnode.lab.reproduce.outcome import Panel

try:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
except ImportError:
    raise InvalidInput("figures need matplotlib: pip install matplotlib") from None


def draw(panels: list[Panel], path: Path) -> Path:
    columns = min(len(panels), 3)
    rows = ceil(len(panels) / columns)
    figure = Figure(figsize=(4.2 * columns, 3.8 * rows), layout="constrained")
    for k, panel in enumerate(panels, 1):
        _draw_panel(figure.add_subplot(rows, columns, k), panel)
    figure.savefig(path, dpi=80)
    return path


def _draw_panel(axes: Axes, panel: Panel) -> None:
    styles = cycle(("-", "--", ":", "-."))  # so that curves which coincide all show
    for label, values in panel.curves.items():
        steps = panel.x or range(1, len(values) + 1)
        marker = "o" if len(values) <= 10 else ""
        (line,) = axes.plot(steps, values, next(styles), label=label, marker=marker, markersize=4)
        if label in panel.published:
            x, y = panel.published[label]
            axes.plot(x, y, "*", color=line.get_color(), markersize=12, label=f"{label}, published")
    axes.set(title=panel.title, xlabel=panel.x_label, ylabel=panel.y_label)
    if panel.log:
        axes.set_yscale("log")
    else:
        top = axes.get_ylim()[1]
        axes.set_ylim(-0.02 * top, 1.02 * top)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", ncols=2, loc="upper center", bbox_to_anchor=(0.5, -0.2))
