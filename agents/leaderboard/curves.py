"""The learning curves of the stock agents and the shared network, against the heuristic and the oracle."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from oracle.running.output import COLOURS, colours_of, line_styles, new_figure, save_figure
from ris_cf_env.support.arrays import Array

from ..training.plans import LABELS
from ..training.recipes import finished_runs

_COLUMNS = 3
_MARKER_SPACING = 5  # validations
_LEVEL_LINES = {"fast": "-", "heuristic": "--", "random": ":"}
_YARDSTICKS = {"fast": "fast", "heuristic": "heuristic", "random_phases": "random", "random_action": "random"}


def read_curve(run: Path) -> dict[str, Array]:
    """The true "steps", and the "policy" and each yardstick in % of `fast` on the run's own validation episodes."""
    table = np.genfromtxt(run / "curve.csv", delimiter=",", names=True)
    columns = {"reward": "policy"} | {name: name for name in _YARDSTICKS if name in (table.dtype.names or ())}
    if "random_phases" in columns:  # in joint control a random action is not the floor
        columns.pop("random_action", None)
    return {"steps": table["env_steps"]} | {to: 100 * table[name] / table["fast"] for name, to in columns.items()}


def _draw_task(axes: Any, methods: dict[str, list[Path]]) -> None:
    colours = colours_of(LABELS)
    styles = dict(zip(colours, line_styles(colours.values()), strict=True))
    every = []
    for method, runs in methods.items():
        curves = [read_curve(run) for run in runs]
        steps = curves[0]["steps"] / 1000
        shares = np.array([curve["policy"] for curve in curves])
        axes.plot(steps, shares.mean(axis=0), label=LABELS[method], markevery=_MARKER_SPACING, **styles[method])
        axes.fill_between(steps, shares.min(axis=0), shares.max(axis=0), color=colours[method], alpha=0.2, lw=0)
        every += curves
    for name, label in _YARDSTICKS.items():
        if name in every[0]:
            share = np.mean([curve[name][0] for curve in every])
            axes.axhline(share, color=COLOURS[name], linestyle=_LEVEL_LINES[label], linewidth=1, label=label, zorder=1)


def draw_curves(runs: Path, tasks: Sequence[str], path: Path) -> bool:
    """A panel for each task with finished runs in the folder `runs`. Without any, it draws nothing and says False."""
    found = {task: {name: each for name, each in finished_runs(runs, task).items() if name in LABELS} for task in tasks}
    if not (found := {task: methods for task, methods in found.items() if methods}):
        return False
    columns = min(_COLUMNS, len(found))
    lines = math.ceil(len(found) / columns)
    figure = new_figure(max(3.7 * columns, 9), 1.1 + 2.5 * lines)
    handles = dict[Any, Any]()
    for place, (task, methods) in enumerate(found.items(), 1):
        _draw_task(axes := figure.add_subplot(lines, columns, place, title=task), methods)
        handles |= {line.get_label(): line for line in axes.lines}
    names = [name for name in dict.fromkeys([*LABELS.values(), *_YARDSTICKS.values()]) if name in handles]
    figure.legend(
        [handles[name] for name in names], names, loc="outside upper center", ncols=5, frameon=False, handlelength=3.5
    )
    figure.supxlabel("training steps (thousands); a band spans the seeds", fontsize="medium")
    figure.supylabel("validation reward (% of fast's)", fontsize="medium")
    save_figure(figure, path)
    return True
