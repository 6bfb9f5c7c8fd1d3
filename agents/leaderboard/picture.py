"""The leaderboard as a picture: share against time, with the optimiser as a curve."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from oracle.benchmark.plots import BLIND_ROWS, time_axis
from oracle.benchmark.suite import BEST_KNOWN
from oracle.running.output import COLOURS, POLICY_COLOUR, new_figure, save_figure

from ..training.plans import LABELS
from .standings import TRAINED, Standing
from .tables import SHIPPED, Standings, rows_by_heading

_STYLES = {
    "heuristic": (COLOURS["heuristic"], "s"),
    "stock PPO": ("#AA4499", "v"),
    "shared PPO": ("#882255", "<"),
    SHIPPED: (POLICY_COLOUR, "o"),
    "hybrid": ("#117733", "P"),
    "lmmse": ("#999933", "X"),
    "ao": (COLOURS["ao"], "^"),
    "fast": (COLOURS["fast"], "D"),
}
_TICKS = (0, 50, 80, 90, 95, 98, 100, 105)
_EVEN_WITHIN = 2.0  # points of the mark


def _draw_task(axes: Any, standing: Standing) -> None:
    report = standing.report
    every = report.rows
    rows = rows_by_heading(standing) | {label: every[name] for name, label in LABELS.items() if name in every}
    curve = [every[name] for name in report.curve if name not in BLIND_ROWS]
    times, gaps = np.array([(1e3 * row.seconds, 100 * row.share.value - 100) for row in curve]).T
    useful = gaps >= np.maximum.accumulate(gaps)  # no quicker setting is better
    axes.plot(
        times[useful], gaps[useful], ".-", color="black", markersize=9, label="rivals, by their settings", zorder=3
    )
    for name, (colour, marker) in _STYLES.items():
        if name in rows and name != report.rival:
            label = "fast, where it is not the rival" if name == "fast" else name
            gap = 100 * rows[name].share.value - 100
            axes.plot(1e3 * rows[name].seconds, gap, marker, color=colour, markersize=9, mec="white", label=label)
            gaps = np.append(gaps, gap)
    axes.axhline(0, color=COLOURS[BEST_KNOWN], linestyle=":", linewidth=1, zorder=0)
    axes.set_yscale("symlog", linthresh=_EVEN_WITHIN, linscale=0.45)
    axes.set_yticks([tick - 100 for tick in _TICKS], map(str, _TICKS))
    axes.set_ylim(1.5 * min(*gaps, -_EVEN_WITHIN), max(1, 1.6 * max(gaps)))
    if "knowledge" in report.settings["env_arguments"]:
        axes.text(0.02, 0.97, "only fast sees the channel", transform=axes.transAxes, va="top", size="small")
    time_axis(axes)


def draw_leaderboard(standings: Standings, coverage: str, path: Path) -> None:
    columns = min(3, len(standings))
    lines = math.ceil(len(standings) / columns)
    figure = new_figure(max(3.7 * columns, 9), 1.1 + 2.4 * lines)
    handles: dict[str, Any] = {}
    for place, (task, standing) in enumerate(standings.items(), 1):
        title = f"{task}: policy sees {standing.report.sees[TRAINED]}; rival {standing.report.rival}"
        axes = figure.add_subplot(lines, columns, place)
        _draw_task(axes, standing)
        axes.set_title(title, size="small")
        handles |= {label: line for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=5, frameon=False)
    figure.supxlabel(f"time per decision (ms); {coverage}", fontsize="medium")
    figure.supylabel("share of the marks (%), stretched near 100", fontsize="medium")
    save_figure(figure, path)
