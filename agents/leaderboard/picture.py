"""The leaderboard as a picture: share against time, with the optimiser as a curve."""

import math
from pathlib import Path
from typing import Any

from oracle.benchmark.plots import time_axis
from oracle.benchmark.suite import BEST_KNOWN
from oracle.running.output import COLOURS, POLICY_COLOUR, new_figure, save_figure

from ..training.plans import LABELS
from .standings import Standing
from .tables import SHIPPED, Standings, rows_by_heading, useful_settings

_STYLES = {
    "heuristic": (COLOURS["heuristic"], "s"),
    "wmmse": ("#117733", "P"),
    "stock PPO": ("#AA4499", "v"),
    "shared PPO": ("#882255", "<"),
    "ao": (COLOURS["ao"], "^"),
    SHIPPED: (POLICY_COLOUR, "o"),
}
_TICKS = (0, 50, 80, 90, 95, 98, 100, 105)
_EVEN_WITHIN = 2.0  # points of the mark
_COLUMNS = 2  # so that the text is still readable at a page's width


def _draw_task(axes: Any, standing: Standing) -> None:
    report = standing.report
    every = report.rows
    rows = rows_by_heading(standing) | {label: every[name] for name, label in LABELS.items() if name in every}
    curve = [every[name] for name in useful_settings(report)]
    times = [1e3 * row.seconds for row in curve]
    drawn = [100 * row.share.value - 100 for row in curve]
    axes.plot(times, drawn, ".-", color="black", markersize=9, label="the rivals' settings")
    for name, (colour, marker) in _STYLES.items():
        if name in rows:
            drawn.append(100 * rows[name].share.value - 100)
            axes.plot(1e3 * rows[name].seconds, drawn[-1], marker, color=colour, markersize=10, mec="white", label=name)
    axes.axhline(0, color=COLOURS[BEST_KNOWN], linestyle=":", linewidth=1, zorder=0, label="the marks")
    axes.set_yscale("symlog", linthresh=_EVEN_WITHIN, linscale=0.45)
    axes.set_yticks([tick - 100 for tick in _TICKS], map(str, _TICKS))
    axes.set_ylim(1.5 * min(*drawn, -_EVEN_WITHIN), max(1, 1.6 * max(drawn)))
    time_axis(axes)


def draw_leaderboard(standings: Standings, coverage: str, path: Path) -> None:
    columns = min(_COLUMNS, len(standings))
    lines = math.ceil(len(standings) / columns)
    figure = new_figure(8, 1.2 + 2.4 * lines)
    handles: dict[str, Any] = {}
    for place, (task, standing) in enumerate(standings.items(), 1):
        axes = figure.add_subplot(lines, columns, place, title=f"{task} (best rival: {standing.report.rival})")
        _draw_task(axes, standing)
        handles |= {label: line for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(list(handles.values()), list(handles), loc="outside upper center", ncols=4, frameon=False)
    figure.supxlabel(f"time per decision (ms); {coverage}", fontsize="medium")
    figure.supylabel("share of the marks (%), stretched near 100", fontsize="medium")
    save_figure(figure, path)
