"""A report's plots: a bar for each row beside share against time, and the distribution of the users' rates."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array

from ..running import output
from .intervals import Estimate
from .players import HOLD, RANDOM_ACTION, RANDOM_PHASES

BLIND_ROWS = (RANDOM_PHASES, RANDOM_ACTION, HOLD)
_CURVE_COLOUR = output.COLOURS["fast"]
_USUAL_LABEL = 36  # characters. A longer one widens the figure
_QUANTILES = np.linspace(0, 1, 401)
_MARKER_SPACING = 100  # quantiles


class Bar(NamedTuple):
    label: str
    sees: str
    reward: Estimate
    share: Estimate
    method: str  # of ours; empty for any other row
    seconds: float

    @property
    def text(self) -> str:
        if self.sees == "unknown":
            return output.shortened(self.label)
        return f"{output.shortened(self.label)} (sees {self.sees})"


Bars = Mapping[str, Bar]  # by row
Styles = Mapping[str, dict[str, Any]]  # likewise, the arguments of its marker


def milliseconds(seconds: float) -> str:
    """To two or three figures, and nothing for a row with no time."""
    value = 1e3 * seconds
    if math.isnan(value):
        return ""
    if value < 1:
        return f"{value:.2f}"
    return f"{value:.1f}" if value < 100 else f"{value:.0f}"


def _colours(rows: Bars, curve: Sequence[str]) -> dict[str, str]:
    """A rival's settings all take its colour."""
    settings = {name: output.COLOURS.get(rows[name].method, _CURVE_COLOUR) for name in curve if rows[name].method}
    return settings | output.colours_of(name for name in rows if name not in settings)


def time_axis(axes: Any) -> None:
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.set_xlim(low / 1.3, high * 1.3)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,)))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)


def _draw_bars(axes: Any, rows: Bars, styles: Styles, label: str) -> None:
    values, margins = np.nan_to_num([row.reward for row in rows.values()]).T
    colours = [styles[name]["color"] for name in rows]
    axes.barh(range(len(rows)), values, xerr=margins, color=colours, alpha=0.6, capsize=2)
    for place, (name, row) in enumerate(rows.items()):
        share = "" if math.isnan(row.share.value) else f"   {row.share.percent()}%"
        end = max(values[place] + margins[place], 0)
        text = f"{values[place]:.2f}{share}"
        axes.annotate(text, (end, place), (4, 0), textcoords="offset points", va="center", size="small")
        if not math.isnan(row.seconds):  # the marker beside a row's name is the other panel's legend
            axes.plot(-0.035, place, transform=axes.get_yaxis_transform(), clip_on=False, **styles[name])
    axes.set_yticks(range(len(rows)), [row.text for row in rows.values()], parse_math=False)
    axes.tick_params(axis="y", length=0, pad=17, labelsize="small")
    low = min((values - margins).min(), 0)
    high = max((values + margins).max(), 1e-9)
    axes.set(xlim=(1.03 * low, high + 0.8 * (high - low)), ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel(label, parse_math=False)


def _draw_times(axes: Any, rows: Bars, styles: Styles, curve: Sequence[str], oracle: str, label: str) -> None:
    """Shares, or else rewards. The random rows are left out, since they would squeeze the others into one line."""
    has_shares = not any(math.isnan(row.share.value) for row in rows.values())
    heights = {name: 100 * np.array(row.share) if has_shares else np.array(row.reward) for name, row in rows.items()}
    curve = [name for name in curve if name not in BLIND_ROWS]
    if len(curve) > 1:
        times, values = np.array([(1e3 * rows[name].seconds, heights[name][0]) for name in curve]).T
        useful = values >= np.maximum.accumulate(values)  # no quicker setting is better
        axes.plot(times[useful], values[useful], color=_CURVE_COLOUR, label="the rivals")
    dashes = cycle(reversed(output.LINE_STYLES[1:]))
    for name in (name for name in rows if name not in BLIND_ROWS):
        value, margin = np.nan_to_num(heights[name])
        if math.isnan(rows[name].seconds):
            legend = output.legend_text(rows[name].label)
            axes.axhline(value, color=styles[name]["color"], linestyle=next(dashes), label=legend)
        else:
            axes.errorbar(1e3 * rows[name].seconds, value, margin, **styles[name])
    axes.set_xlabel("time per decision (ms)")
    axes.set_ylabel(f"share of {output.shortened(oracle)} (%)" if has_shares else label, parse_math=False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="small", handlelength=3)
    if any(line.get_marker() != "None" for line in axes.lines):
        time_axis(axes)


def draw_report(stem: Path, rows: Bars, oracle: str, curve: Sequence[str], title: str, label: str) -> None:
    """oracle: in words. label: of the rewards."""
    longest = max(len(row.text) for row in rows.values())
    width = output.PAGE_WIDTH + 0.06 * max(longest - _USUAL_LABEL, 0)
    figure = output.new_figure(width, max(3, 0.8 + 0.26 * len(rows)))
    colours = _colours(rows, curve)
    markers = zip(rows, cycle(output.MARKERS))
    styles = {name: {"color": colours[name], "marker": marker, "markersize": 6} for name, marker in markers}
    bars, times = figure.subplots(1, 2, width_ratios=(5, 4))
    _draw_bars(bars, rows, styles, label)
    bars.set_title("mean and share", fontsize="medium")
    _draw_times(times, rows, styles, curve, oracle, label)
    output.save_pdf_and_png(figure, stem, title)


def draw_rates(stem: Path, rows: Bars, rates: Mapping[str, Array], curve: Sequence[str], title: str) -> None:
    """Each row's cumulative distribution, over users, steps and seeds. Not the settings that only draw the curve."""
    figure = output.new_figure(output.COLUMN_WIDTH, 3)
    axes = figure.subplots()
    colours = _colours(rows, curve)
    shown = [name for name in rows if name not in curve or rows[name].method in (name, "")]
    styles = output.line_styles(colours[name] for name in shown)
    for place, (name, style) in enumerate(zip(shown, styles, strict=True)):
        quantiles = np.quantile(rates[name], _QUANTILES, method="inverted_cdf")
        staggered = (place * _MARKER_SPACING // len(shown), _MARKER_SPACING)
        axes.plot(quantiles, _QUANTILES, markevery=staggered, label=output.legend_text(rows[name].text), **style)
    axes.set(xlabel="a user's worst-case rate (bit/s/Hz)", ylabel="fraction of users at or below it", ylim=(0, 1))
    axes.grid(alpha=0.3)
    output.legend_below(figure, axes)
    output.save_pdf_and_png(figure, stem, title)
