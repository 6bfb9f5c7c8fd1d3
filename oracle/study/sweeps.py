"""A Scenario field against methods, on shared draws."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import Scenario, episode_seed
from ris_cf_env.inputs.scenario_files import ScenarioLike, scenario_values
from ris_cf_env.model.parameters import FIELDS, plain_values
from ris_cf_env.model.score import WORST_CASES
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of, whole
from ris_cf_env.support.files import PathLike, check_writable, write_json

from ..benchmark.intervals import Estimate, mean_of
from ..running.episodes import library_versions
from ..running.output import COLOURS, RATE_LABEL, new_figure, save_figure, write_csv
from .cells import Cell, Samples, measure

FORMAT, FORMAT_VERSION = "ris-cf-env sweep", 1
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

    def rates(self, name: str, worst_case: str | None = None) -> Array:
        """(values, draws) in bit/s/Hz."""
        curve = self.curves[one_of("curve", name, self.curves)]
        return np.array([samples[worst_case or self.worst_case] for samples in curve.samples])

    def means(self, name: str) -> list[Estimate]:
        """(value, margin) at each value: the 95% interval is value +- margin."""
        return [mean_of(row) for row in self.rates(name)]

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
        return plain_values(
            {"field": self.field, "values": self.values, "seed": self.seed, "worst_case": self.worst_case}
        ) | {"curves": curves}


def draw_sweep(axes: Any, sweep: Sweep) -> None:
    numeric = all(isinstance(value, int | float) and math.isfinite(value) for value in sweep.values)
    places, methods = sweep.values if numeric else range(len(sweep.values)), list[str]()
    for name, curve in sweep.curves.items():
        method = curve.cells[0].method
        line, marker = _STYLES[methods.count(method) % len(_STYLES)]
        methods.append(method)
        means, margins = np.nan_to_num(sweep.means(name)).T
        failures = sum(sum(samples["failed"]) for samples in curve.samples)
        label = name + (f" ({failures} solver failures)" if failures else "")
        axes.plot(places, means, linestyle=line, marker=marker, markersize=4, color=COLOURS[method], label=label)
        axes.fill_between(places, means - margins, means + margins, color=COLOURS[method], alpha=0.1, linewidth=0)
    if not numeric:
        axes.set_xticks(places, [str(value) for value in sweep.values])
    elif all(isinstance(value, int) for value in sweep.values):
        axes.locator_params(axis="x", integer=True)
    axes.set(xlabel=_AXIS_LABELS.get(sweep.field, sweep.field), ylabel=RATE_LABEL)
    axes.grid(alpha=0.3)


def shared_legend(figure: Any, axes: Any) -> None:
    """Below the plots, with the optimiser of every curve in its label or in the title."""
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False, handlelength=3)


def save_results(stem: Path, figure: Any, content: dict[str, Any], panels: Mapping[str, Sweep]) -> None:
    """Write `stem`.png, .pdf, .json with every draw and setting, and .csv with the means, if there are any."""
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "versions": library_versions()}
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
        columns = "panel curve optimiser field value sum_rate margin seconds failures draws seed format_version"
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


def sweep(
    field: str,
    values: Sequence[Any],
    methods: Sequence[str] = ("fast", "random_phases", "no_ris"),
    *,
    scenario: ScenarioLike = None,
    draws: int = 100,
    seed: int = 0,
    optimiser: str = "fast",
    worst_case: str = "bound",
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    verbose: bool = True,
) -> Sweep:
    """Solve `draws` problems with every method at every value of a Scenario field.

    methods: those of `solve`; "centralised" for the base station; "fast_exact" to design for the exact worst case. A
        baseline runs on `optimiser` unless it names its own, as in "no_ris:ao".
    worst_case: how the designs are scored.
    out: a folder for sweep.json, .csv, .png and .pdf, and for the finished chunks that let the same call resume.
    """
    one_of("scenario field", field, FIELDS)
    one_of("worst_case", worst_case, WORST_CASES)
    episode_seed("evaluation", seed, whole("draws", draws, 1, 10**8))
    methods = [methods] if isinstance(methods, str) else methods
    if not len(values) or not len(methods):
        raise ValueError("values and methods must each hold at least one entry")
    scenarios = [Scenario().replace(**scenario_values(scenario) | scenario_values({field: value})) for value in values]
    cells = {name: [Cell.parse(each, name, optimiser, int(draws)) for each in scenarios] for name in methods}
    if out is not None:
        check_writable(out)
    cache, label = None if out is None else Path(out, CACHE), field if verbose else None
    found = measure((cell for row in cells.values() for cell in row), int(seed), cache, workers, scheduler, label)
    result = assemble(field, [getattr(each, field) for each in scenarios], cells, found, int(seed), worst_case)
    if out is not None:
        figure = new_figure(7, 5)
        draw_sweep(axes := figure.subplots(), result)
        shared_legend(figure, axes)
        axes.set_title(
            f"{draws} draws, 95% intervals, scored by {worst_case}; baselines by {optimiser}", fontsize="medium"
        )
        save_results(Path(out, "sweep"), figure, {}, {"sweep": result})
    return result
