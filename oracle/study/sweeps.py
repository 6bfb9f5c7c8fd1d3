"""The result of a sweep: its curves, table, plot and files."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.model.parameters import plain_values
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import write_json

from ..benchmark.intervals import Estimate, mean_of
from ..running.episodes import library_versions
from ..running.output import colours_of, print_table, printable, reward_label, save_figure, write_csv
from .cells import Cell, Samples

FORMAT, FORMAT_VERSION = "ris-cf-env sweep", 2
CACHE = "chunks"
_STYLES = (("-", "o"), ("--", "s"), (":", "^"), ("-.", "D"))
_AXIS_LABELS = {
    "power_dbm": "power of each AP (dBm)",
    "backhaul_mbps": "backhaul of each AP (Mbit/s)",
    "direct_error": "direct error δd (radius / norm)",
    "cascaded_error": "cascaded error δc (radius / norm)",
    "num_elements": "elements per surface",
    "num_ris": "number of surfaces",
}


class Curve(NamedTuple):
    cells: list[Cell]  # one per value
    samples: list[Samples]


@dataclass(frozen=True, eq=False)
class Sweep:
    """Curves over the `values` of one `field`. Draw i has the same seed everywhere, so differences are paired."""

    field: str
    values: list[Any]
    curves: dict[str, Curve]
    seed: int
    worst_case: str
    objective: str = "sum_rate"
    control: str = "phases"  # of the policies and the heuristic

    def rates(self, name: str, worst_case: str | None = None) -> Array:
        """(values, draws) in bit/s/Hz: the mean over seeds, if the curve has several."""
        curve, case = self.curves[one_of("curve", name, self.curves)], worst_case or self.worst_case
        if case not in curve.samples[0]:
            raise ValueError(f"worst_case: curve {name!r} has no {case!r} scores; the sweep's are {self.worst_case!r}")
        return np.array([samples[case] for samples in curve.samples])

    def means(self, name: str) -> list[Estimate]:
        """(value, margin) at each value: the 95% interval is value +- margin."""
        rows = zip(self.rates(name), self.curves[name].samples, strict=True)
        return [mean_of(np.transpose(samples.get("seeds", row))) for row, samples in rows]

    def print(self) -> None:
        columns = [
            [
                mean.text() + f", {sum(samples['failed'])} failed" * any(samples["failed"])
                for mean, samples in zip(self.means(name), curve.samples, strict=True)
            ]
            for name, curve in self.curves.items()
        ]
        rows = zip((f"{self.field}={value}" for value in self.values), *columns, strict=True)
        draws = next(iter(self.curves.values())).cells[0].draws
        print_table(f"{reward_label(self.objective)}: {draws} draws, 95% intervals", ["", *self.curves], rows)

    def to_dict(self) -> dict[str, Any]:
        curves = {
            name: [
                {
                    "method": cell.method,
                    "optimiser": cell.optimiser,
                    "scenario": plain_values(vars(cell.scenario)),
                    "mean": mean.plain(),
                    **samples,
                }
                for cell, samples, mean in zip(*curve, self.means(name), strict=True)
            ]
            for name, curve in self.curves.items()
        }
        return plain_values({key: value for key, value in vars(self).items() if key != "curves"}) | {"curves": curves}


def draw_sweep(axes: Any, sweep: Sweep) -> None:
    numeric = all(isinstance(value, int | float) and math.isfinite(value) for value in sweep.values)
    places, methods = sweep.values if numeric else range(len(sweep.values)), list[str]()
    colours = colours_of(curve.cells[0].method for curve in sweep.curves.values())
    for name, curve in sweep.curves.items():
        method = curve.cells[0].method
        line, marker = _STYLES[methods.count(method) % len(_STYLES)]
        methods.append(method)
        means, margins = np.nan_to_num(sweep.means(name)).T
        failures = sum(sum(samples["failed"]) for samples in curve.samples)
        # Matplotlib reads dollars as mathematics, and leaves a label that starts with "_" out of the legend.
        label = " " * name.startswith("_") + printable(name).replace("$", r"\$")
        label += f" ({failures} solver failures)" if failures else ""
        axes.plot(places, means, linestyle=line, marker=marker, markersize=4, color=colours[method], label=label)
        axes.fill_between(places, means - margins, means + margins, color=colours[method], alpha=0.1, linewidth=0)
    if not numeric:
        axes.set_xticks(places, [str(value) for value in sweep.values])
    elif all(isinstance(value, int) for value in sweep.values):
        axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=_AXIS_LABELS.get(sweep.field, sweep.field), ylabel=reward_label(sweep.objective))
    axes.grid(alpha=0.3)


def shared_legend(figure: Any, axes: Any) -> None:
    """Below the plots, with the optimiser of every curve in its label or in the title."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, handlelength=3)


def save_results(stem: Path, figure: Any, content: dict[str, Any], panels: Mapping[str, Sweep]) -> None:
    """Write `stem`.png, .pdf, .json with every draw and setting, and .csv with the means, if there are any."""
    every = [samples for sweep in panels.values() for curve in sweep.curves.values() for samples in curve.samples]
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "versions": library_versions()}
    header["releases"] = sorted({release for samples in every for release in samples.get("release", [])})
    write_json(
        f"{stem}.json", header | content | {"panels": {name: sweep.to_dict() for name, sweep in panels.items()}}, None
    )
    for suffix in ("png", "pdf"):
        save_figure(figure, f"{stem}.{suffix}")
    rows = [
        [
            panel,
            name,
            cell.optimiser,
            sweep.field,
            value,
            *mean.plain(),
            np.median(samples["seconds"]),
            sum(samples["failed"]),
            cell.draws,
            sweep.seed,
            FORMAT_VERSION,
        ]
        for panel, sweep in panels.items()
        for name, curve in sweep.curves.items()
        for value, cell, samples, mean in zip(sweep.values, *curve, sweep.means(name), strict=True)
    ]
    if rows:
        objective = next(iter(panels.values())).objective
        columns = f"panel curve optimiser field value {objective} margin seconds failures draws seed format_version"
        write_csv(f"{stem}.csv", columns.split(), rows)


def assemble(
    field: str,
    values: Sequence[Any],
    cells: Mapping[str, list[Cell]],
    found: Mapping[Cell, Samples],
    seed: int,
    worst_case: str,
) -> Sweep:
    curves = {name: Curve(row, [found[cell] for cell in row]) for name, row in cells.items()}
    return Sweep(field, list(values), curves, seed, worst_case)
