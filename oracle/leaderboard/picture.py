"""The leaderboard as a picture: share against time, with the rivals as a curve."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import compress
from typing import Any

import numpy as np

from ..benchmark.players import HEURISTIC
from ..benchmark.plots import time_axis
from ..running.output import PAGE_WIDTH, colours_of, legend_text, line_styles, new_figure, shortened
from .entry import AGENT, ENTRANT, Entry, is_published
from .summary import RUNS_DIFFER, Caveats

_TICKS = (0, 50, 80, 90, 95, 98, 100, 105)
_EVEN_WITHIN = 2.0  # points of the best known
_COLUMNS = 3
_LINE_CHARACTERS = 115  # across the figure
_LINE_HEIGHT = 0.2  # inches
_RIVALS = "the rivals' settings"


def useful_settings(rows: Mapping[str, Entry]) -> list[Entry]:
    """The rivals that no quicker one beats, from the quickest."""
    curve = sorted((entry for entry in rows.values() if entry.is_rival), key=lambda entry: entry.seconds)
    shares = np.array([entry.share.value for entry in curve])
    return list(compress(curve, shares >= np.maximum.accumulate(shares)))


def styles_of(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    colours = colours_of(names)
    return dict(zip(colours, line_styles(colours.values()), strict=True))


@contextmanager
def panels(tasks: Sequence[str], labels: tuple[str, str], notes: Sequence[str] = ()) -> Iterator[tuple[Any, list[Any]]]:
    """A figure as wide as a page, and axes for each task. What is drawn on them gets one legend."""
    columns = len(tasks) if len(tasks) <= _COLUMNS else min(_COLUMNS, math.ceil(len(tasks) / 2))
    lines = math.ceil(len(tasks) / max(columns, 1))
    figure = new_figure(PAGE_WIDTH, 0.9 + 2.3 * lines)
    every = [figure.add_subplot(lines, columns, place, title=task) for place, task in enumerate(tasks, 1)]
    yield figure, every
    handles = {label: line for axes in every for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    across = max(1, _LINE_CHARACTERS // (max(map(len, handles), default=0) + 6))
    figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=across, frameon=False)
    under = [labels[0], *textwrap.wrap(" ".join(notes), _LINE_CHARACTERS)]
    figure.supylabel(labels[1], fontsize="medium")
    figure.legends[0].set_title("\n".join(map(legend_text, under)))  # a `supxlabel` would lie on the legend
    figure.legends[0].get_title().set_multialignment("center")
    figure.set_figheight(figure.get_figheight() + _LINE_HEIGHT * (len(under) + len(handles) / across))


def _is_drawn(entry: Entry) -> bool:
    """Of our methods, only the heuristic and the published ones."""
    is_wanted = entry.kind in (AGENT, ENTRANT) or entry.name == HEURISTIC or is_published(entry)
    return is_wanted and entry.learns and entry.seconds > 0


def share_against_time(tasks: Mapping[str, Mapping[str, Entry]]) -> Any:
    """tasks: each one's rows, by name. A marker is hollow if a note applies to it."""
    points = {task: list(filter(_is_drawn, rows.values())) for task, rows in tasks.items()}
    curves = {task: useful_settings(rows) for task, rows in tasks.items()}
    marked = [entry for task in tasks for entry in points[task]]
    rivals = [entry for task in tasks for entry in curves[task]]
    caveats = Caveats([*rivals, *marked], timed=True)
    styles = styles_of([entry.name for entry in sorted(marked, key=lambda entry: entry.kind != ENTRANT)])
    labels = ("time per decision (ms)", "share of the best known (%), stretched near 100")
    with panels(list(tasks), labels, [RUNS_DIFFER, *caveats.notes]) as (figure, every):
        for axes, task in zip(every, tasks, strict=True):
            times = [1e3 * entry.seconds for entry in curves[task]]
            heights = [100 * entry.share.value - 100 for entry in curves[task]]
            axes.plot(times, heights, ".-", color="black", label=caveats.marked(_RIVALS, rivals))
            for entry in points[task]:
                style = styles[entry.name] | {"linestyle": "none", "markersize": 7, "alpha": 0.7}
                style["markerfacecolor"] = "white" if caveats.of(entry) else style["color"]
                label = caveats.marked(shortened(entry.name), (each for each in marked if each.name == entry.name))
                heights.append(100 * entry.share.value - 100)
                axes.errorbar(1e3 * entry.seconds, heights[-1], 100 * entry.share.margin, color=style["color"])
                axes.plot(1e3 * entry.seconds, heights[-1], label=legend_text(label), **style)
            axes.axhline(0, color="black", linestyle=":", linewidth=1, zorder=0)
            axes.set_yscale("symlog", linthresh=_EVEN_WITHIN, linscale=0.45)
            axes.set_yticks([tick - 100 for tick in _TICKS], map(str, _TICKS))
            axes.set_ylim(1.5 * min([*heights, -_EVEN_WITHIN]), max([1, *(1.6 * height for height in heights)]))
            time_axis(axes)
    return figure
