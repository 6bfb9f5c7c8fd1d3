"""A report's plots: a bar for each row beside share against time, and the distribution of the users' rates."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array

from ..running.output import COLOURS, colours_of, legend_text, new_figure, printable, save_figure
from .intervals import Estimate
from .players import HOLD, RANDOM_ACTION, RANDOM_PHASES

BLIND_ROWS = (RANDOM_PHASES, RANDOM_ACTION, HOLD)
_CURVE_COLOUR = COLOURS["fast"]
_LONGEST_LABEL = 44
_MARKERS = "osD^vPX<>p*h"
_QUANTILES = np.linspace(0, 1, 401)


class Bar(NamedTuple):
    label: str
    sees: str
    reward: Estimate
    share: Estimate
    seconds: float

    @property
    def text(self) -> str:
        if self.sees == "unknown":
            return _short(self.label)
        return f"{_short(self.label)} (sees {self.sees})"


def milliseconds(seconds: float) -> str:
    """To two or three figures, and nothing for a row with no time."""
    value = 1e3 * seconds
    if math.isnan(value):
        return ""
    if value < 1:
        return f"{value:.2f}"
    return f"{value:.1f}" if value < 100 else f"{value:.0f}"


def _short(label: str) -> str:
    """Long names, such as paths, differ at either end."""
    half = _LONGEST_LABEL // 2
    return printable(label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[-half:]}")


def _colours(rows: Mapping[str, Bar], curve: Sequence[str]) -> dict[str, str]:
    """A rival's settings all take its colour. Their names begin with its own."""
    settings = {name: COLOURS.get(name.partition("_")[0], _CURVE_COLOUR) for name in curve if name not in COLOURS}
    return settings | colours_of(name for name in rows if name not in settings)


def time_axis(axes: Any) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.3, high * 1.3)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)


def _draw_bars(axes: Any, rows: Mapping[str, Bar], styles: Mapping[str, dict[str, Any]], label: str) -> None:
    values, margins = np.nan_to_num([row.reward for row in rows.values()]).T
    axes.barh(range(len(rows)), values, xerr=margins, color=[styles[name]["color"] for name in rows], capsize=3)
    for place, (name, row) in enumerate(rows.items()):
        share = "" if math.isnan(row.share.value) else f"   {row.share.percent()}%"
        end = max(values[place] + margins[place], 0)
        axes.annotate(f"{values[place]:.2f}{share}", (end, place), (6, 0), textcoords="offset points", va="center")
        if not math.isnan(row.seconds):  # the marker beside a row's name is the other panel's legend
            axes.plot(-0.025, place, transform=axes.get_yaxis_transform(), clip_on=False, **styles[name])
    axes.set_yticks(range(len(rows)), [row.text for row in rows.values()], parse_math=False)
    axes.tick_params(axis="y", length=0, pad=20)
    low = min((values - margins).min(), 0)
    high = max((values + margins).max(), 1e-9)
    axes.set(xlim=(1.03 * low, high + 0.55 * (high - low)), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel(label, parse_math=False)


def _draw_times(axes: Any, rows: Mapping[str, Bar], styles: Mapping[str, dict[str, Any]], curve: Sequence[str]) -> None:
    """The random rows are left out, since they would squeeze the others into one line."""
    has_shares = not any(math.isnan(row.share.value) for row in rows.values())
    heights = {name: 100 * np.array(row.share) if has_shares else np.array(row.reward) for name, row in rows.items()}
    curve = [name for name in curve if name not in BLIND_ROWS]
    if curve:
        times, values = np.array([(1e3 * rows[name].seconds, heights[name][0]) for name in curve]).T
        useful = values >= np.maximum.accumulate(values)  # no quicker setting is better
        axes.plot(times[useful], values[useful], color=_CURVE_COLOUR)
    for name in (name for name in rows if name not in BLIND_ROWS):
        value, margin = np.nan_to_num(heights[name])
        if math.isnan(rows[name].seconds):
            axes.axhline(value, color=styles[name]["color"], linestyle=":")
        else:
            axes.errorbar(1e3 * rows[name].seconds, value, margin, **styles[name])
    axes.set(xlabel="time per decision (ms)", ylabel="share (%)" if has_shares else "reward")
    title = "against time; the line joins the rivals" if len(curve) > 1 else "against time"
    axes.set_title(title, fontsize="medium")
    if any(line.get_marker() != "None" for line in axes.lines):
        time_axis(axes)


def draw_report(path: Path, rows: Mapping[str, Bar], oracle: str, curve: Sequence[str], title: str, label: str) -> None:
    figure = new_figure(13, max(3.8, 1.4 + 0.4 * len(rows)))
    colours = _colours(rows, curve)
    markers = zip(rows, cycle(_MARKERS))
    styles = {name: {"color": colours[name], "marker": marker, "markersize": 8} for name, marker in markers}
    bars, times = figure.subplots(1, 2, width_ratios=(5, 4))
    _draw_bars(bars, rows, styles, label)
    bars.set_title(f"mean, and its share of {_short(oracle)}'s", fontsize="medium", parse_math=False)
    _draw_times(times, rows, styles, curve)
    figure.suptitle(printable(title), parse_math=False)
    save_figure(figure, path)


def draw_rates(
    path: Path, rows: Mapping[str, Bar], rates: Mapping[str, Array], curve: Sequence[str], title: str
) -> None:
    """Each row's cumulative distribution, over users, steps and seeds. Not the settings that only draw the curve."""
    figure = new_figure(9, 5)
    axes = figure.subplots()
    colours = _colours(rows, curve)
    shown = [name for name in rows if name not in curve or name in COLOURS]
    for name, style in zip(shown, cycle(("-", "--", "-.", ":"))):
        quantiles = np.quantile(rates[name], _QUANTILES, method="inverted_cdf")
        axes.plot(quantiles, _QUANTILES, style, color=colours[name], label=legend_text(rows[name].text))
    axes.set(xlabel="a user's worst-case rate (bit/s/Hz)", ylabel="fraction of users at or below it", ylim=(0, 1))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right", fontsize="small")
    figure.suptitle(":\n".join(printable(title).rsplit(": ", 1)), fontsize="medium", parse_math=False)
    save_figure(figure, path)
