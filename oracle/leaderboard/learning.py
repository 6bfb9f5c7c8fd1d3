"""The ordinary agents' learning curves, and what a teacher's labels are worth beside them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..benchmark.players import HEURISTIC, RANDOM_PHASES
from ..running.output import COLOURS
from .entry import AGENT, CLONE, Entry
from .picture import panels, styles_of

Tasks = Mapping[str, Mapping[str, Entry]]  # each one's rows, by name
UNTRAINED = "untrained network"
_MARKER_SPACING = 5  # validations
_LEVEL_LINES = {"fast": "-", HEURISTIC: "--", UNTRAINED: "-.", RANDOM_PHASES: ":", "random_action": ":"}


def of_kind(rows: Mapping[str, Entry], kind: str) -> list[Entry]:
    return [entry for entry in rows.values() if entry.kind == kind]


def _draw_level(axes: Any, name: str, height: float) -> None:
    axes.axhline(height, color=COLOURS.get(name, "black"), linestyle=_LEVEL_LINES[name], lw=1, label=name, zorder=1)


def learning_curves(tasks: Tasks) -> Any:
    """A panel for each task with ordinary agents, or None."""
    agents = {task: found for task, rows in tasks.items() if (found := of_kind(rows, AGENT))}
    if not agents:
        return None
    styles = styles_of(sorted(agent.name for found in agents.values() for agent in found))
    labels = ("training steps (thousands); a band spans the seeds", "validation reward (% of fast's)")
    with panels(list(agents), labels) as (figure, every):
        for axes, found in zip(every, agents.values(), strict=True):
            for agent in found:
                steps = np.array(agent.training["curve"]["steps"]) / 1000
                shares = np.array(agent.training["curve"]["seeds"])
                style = styles[agent.name]
                axes.plot(steps, shares.mean(axis=0), label=agent.name, markevery=_MARKER_SPACING, **style)
                axes.fill_between(steps, shares.min(axis=0), shares.max(axis=0), color=style["color"], alpha=0.2, lw=0)
            levels = [agent.training["curve"]["levels"] for agent in found]
            for name in levels[0]:
                _draw_level(axes, name, float(np.mean([each[name] for each in levels])))
    return figure


def imitation_curves(tasks: Tasks) -> Any:
    """A panel for each task with datasets of several sizes, or None."""
    curves = {task: defaultdict[str, list[Any]](list) for task in tasks}
    for task, rows in tasks.items():
        for clone in of_kind(rows, CLONE):
            curves[task][f"cloned: {clone.training['network']}"].append((clone.training["samples"], *clone.share))
    drawn = [task for task in tasks if any(len(points) > 1 for points in curves[task].values())]
    if not drawn:
        return None
    agents = {task: of_kind(tasks[task], AGENT) for task in drawn}
    styles = styles_of([name for task in drawn for name in (*curves[task], *(agent.name for agent in agents[task]))])
    with panels(drawn, ("labelled samples, or an agent's steps", "share of the best known (%)")) as (figure, every):
        for axes, task in zip(every, drawn, strict=True):
            for name, points in curves[task].items():
                samples, values, margins = np.array(sorted(points)).T
                axes.errorbar(samples, 100 * values, 100 * margins, label=name, **styles[name])
            for agent in agents[task]:
                steps = agent.training["curve"]["steps"][1:]  # a logarithmic axis has no step 0
                means = np.mean(agent.training["curve"]["seeds"], axis=0)[1:]
                axes.plot(steps, means, linewidth=1, **styles[agent.name] | {"marker": None})
                axes.errorbar(steps[-1], *(100 * np.array(agent.share)), label=agent.name, **styles[agent.name])
            for name in (HEURISTIC, UNTRAINED, RANDOM_PHASES):
                if name in tasks[task]:
                    _draw_level(axes, name, 100 * tasks[task][name].share.value)
            axes.set_xscale("log")
    return figure
