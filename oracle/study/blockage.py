"""How the paper's claims depend on `direct_blockage_db`: a sensitivity, since the paper names no blockage."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..benchmark.intervals import mean_of, ratio_of
from ..optimisers.methods import NO_RIS
from ..running.output import COLOURS, PAGE_WIDTH, new_figure
from .figures import FIGURES, PROPOSED, Figure, FigureOptions
from .sweeps import Sweep, save_results

Figures = Mapping[str, Sweep]  # of one scenario
DIRECT_ERROR_COST = (-25, -15)  # per cent: what counts as "about 20%"
BLOCKAGES_DB = (0, 5, 10, 15, 16, 17, 18, 19, 20, 25)
COUNTED_DB = (0, 15, 16, 17, 20)  # the presets, and where both numbers hold: testing every claim is slow
_BREAK_EVEN = 0.09  # the paper's δc


def _only(key: str, *curves: str, values: tuple[float, ...] = ()) -> Figure:
    spec = FIGURES[key]
    kept = {name: spec.curves[name] for name in curves or spec.curves}
    return replace(spec, values=values or spec.values, curves=kept)


# The parts of the figures that the two numbers need, and that the claims of Figs. 4 to 8 need.
_FOR_NUMBERS = {"6a": _only("6a", PROPOSED, values=(0, 0.1)), "6b": _only("6b", PROPOSED, NO_RIS)}
FOR_CLAIMS = {
    "4": FIGURES["4"],
    "5": _only("5", PROPOSED, "random_phases", "small_cell", "centralised", values=(20, 40, 60, 300, 400)),
    "6a": _only("6a", PROPOSED, "random_phases", values=(0, 0.1)),
    "6b": _only("6b", PROPOSED, "random_phases", NO_RIS),
    "7": FIGURES["7"],
    "8": _only("8", values=(1, 8)),
}


def _measure(options: FigureOptions) -> dict[int, dict[str, Sweep]]:
    results: dict[int, dict[str, Sweep]] = {db: {} for db in BLOCKAGES_DB}
    for specs, blockages in ((_FOR_NUMBERS, BLOCKAGES_DB), (FOR_CLAIMS, COUNTED_DB)):
        scenarios = {db: {"direct_blockage_db": db} for db in blockages}
        for key, spec in specs.items():
            for db, sweep in options.panels(spec, scenarios, f"Blockage, Fig. {key}").items():
                results[db][key] = sweep
    return results


def _draw(results: Mapping[int, Figures], colour: str) -> Any:
    costs = []
    gains = []
    for figures in results.values():
        without, with_errors = figures["6a"].rates(PROPOSED)
        costs.append(ratio_of(100 * (with_errors - without), without))
        sweep = figures["6b"]
        at = sweep.values.index(_BREAK_EVEN)
        gains.append(mean_of(sweep.rates(PROPOSED)[at] - sweep.rates(NO_RIS)[at]))
    figure = new_figure(PAGE_WIDTH, 3.5)
    left, right = figure.subplots(1, 2)
    left.axhspan(*DIRECT_ERROR_COST, color="grey", alpha=0.2, linewidth=0, label="the paper: about 20% less")
    left.set(title="Cost of direct errors", ylabel="change in rate from δd = 0 to 0.1 (%)")
    right.axhline(0, color="grey", linestyle="--", label="the paper: break-even")
    right.set(title=f"Gain of the surfaces at δc = {_BREAK_EVEN}", ylabel="gain over no RIS (bit/s/Hz)")
    for axes, estimates in ((left, costs), (right, gains)):
        axes.errorbar(list(results), *np.nan_to_num(estimates).T, marker="o", markersize=4, capsize=3, color=colour)
        axes.set(xlabel="blockage of the direct links (dB); the paper has 0")
        axes.grid(alpha=0.3)
        axes.legend(frameon=False, loc="upper left")
    return figure


def make_blockage(options: FigureOptions) -> Mapping[int, Figures]:
    """Write the plot and its numbers. Returns the sweeps at each blockage."""
    results = _measure(options)
    title = "Sensitivity to blockage"
    figure = _draw(results, COLOURS[options.optimiser])
    details = f"draws: {options.count(FIGURES['6a'])}; 95% intervals; by {options.optimiser}"
    panels = {f"{db} dB, Fig. {key}": sweep for db, figures in results.items() for key, sweep in figures.items()}
    save_results(options.folder / "blockage", figure, f"{title} ({details})", {"title": title}, panels)
    return results
