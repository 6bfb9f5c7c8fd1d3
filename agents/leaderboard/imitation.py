"""What the oracle's labels are worth: the cloned networks as a table, and as a plot beside PPO."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from oracle.benchmark.intervals import Estimate
from oracle.benchmark.players import HEURISTIC, RANDOM_PHASES
from oracle.running.output import COLOURS, colours_of, legend_below, line_styles, new_figure, save_figure

from ..training.plans import CLONES, CLONING, LABELS
from ..training.recipes import finished_runs
from .curves import read_curve
from .standings import UNTRAINED, Standing
from .tables import Standings, Table

_PPO = ("stock", "shared")
_LEVELS = {  # by row: the label, colour and line
    HEURISTIC: ("heuristic", COLOURS[HEURISTIC], "--"),
    UNTRAINED: ("ours, untrained", "black", "-."),
    RANDOM_PHASES: ("random phases", COLOURS[RANDOM_PHASES], ":"),
}


def cloned_shares(standing: Standing) -> dict[int, dict[str, Estimate]]:
    """By the dataset's number of samples, and then by method."""
    if standing.clones is None:
        return {}
    rows = standing.clones.rows
    shares = defaultdict[int, dict[str, Estimate]](dict)
    for name, (policy,) in standing.cloned.items():
        shares[policy.training["samples"]][name.rpartition("_")[0]] = rows[name].share
    return dict(sorted(shares.items()))


def cloning_table(standings: Standings) -> Table:
    """Each task's largest dataset."""
    lines = []
    for task, standing in standings.items():
        if shares := cloned_shares(standing):
            samples = max(shares)
            teacher = next(iter(CLONING[task].values()))["dataset"].method
            cells = {method: share.percent().replace(" ", "") for method, share in shares[samples].items()}
            lines.append([task, teacher, f"{samples:,}", *(cells.get(method, "") for method in CLONES)])
    return Table(["Task", "Teacher", "Samples", *(clone.label for clone in CLONES.values())], lines)


def _draw_task(axes: Any, standing: Standing, runs: dict[str, list[Path]]) -> None:
    colours = colours_of([*CLONES, *_PPO])
    styles = dict(zip(colours, line_styles(colours.values()), strict=True))
    shares = cloned_shares(standing)
    for method, clone in CLONES.items():
        points = [(samples, *each[method]) for samples, each in shares.items() if method in each]
        if points:
            samples, values, margins = np.array(points).T
            axes.errorbar(samples, 100 * values, 100 * margins, label=f"cloned: {clone.label}", **styles[method])
    rows = standing.report.rows
    for method in (method for method in _PPO if method in runs):
        curves = [read_curve(run) for run in runs[method]]
        steps = curves[0]["steps"][1:]  # a logarithmic axis has no step 0
        means = np.mean([curve["policy"][1:] for curve in curves], axis=0)
        axes.plot(steps, means, linewidth=1, **styles[method] | {"marker": None})
        axes.errorbar(steps[-1], *(100 * np.array(rows[method].share)), label=LABELS[method], **styles[method])
    for name, (label, colour, line) in _LEVELS.items():
        axes.axhline(100 * rows[name].share.value, color=colour, linestyle=line, linewidth=0.8, label=label, zorder=1)
    axes.set(xscale="log", xlabel="labelled samples, or PPO's steps", ylabel="share of the marks (%)")


def draw_imitation(standings: Standings, runs: Path, path: Path) -> bool:
    """A panel for each task with datasets of several sizes. Without any, it draws nothing and says False."""
    tasks = [task for task, standing in standings.items() if len(cloned_shares(standing)) > 1]
    if not tasks:
        return False
    figure = new_figure(9, 3.6)
    for place, task in enumerate(tasks, 1):
        axes = figure.add_subplot(1, len(tasks), place, title=task)
        _draw_task(axes, standings[task], finished_runs(runs, task))
    legend_below(figure, axes)
    save_figure(figure, path)
    return True
