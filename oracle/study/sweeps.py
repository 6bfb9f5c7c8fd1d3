"""The result of a sweep: its curves, table, plot and files."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import Scenario
from ris_cf_env.inputs.scenario_files import scenario_values
from ris_cf_env.model.plain import plain, plain_scenario
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import PathLike, read_json, write_json
from ris_cf_env.support.notices import quietly

from ..benchmark.intervals import Estimate, caution, mean_of
from ..benchmark.players import RANDOM_PHASES
from ..running import output
from ..running.episodes import library_versions
from ..running.latex import Selection, latex_table, select, value_text
from .cells import Cell, Samples, decision_seconds

FORMAT = "ris-cf-env sweep"
FORMAT_VERSION = 4  # 3 added what each curve sees, and the unit. 4 has a report's mean time in place of the median
_POINT_KEYS = ("method", "optimiser", "sees", "scenario", "mean")  # beside a stored point's samples
CACHE = "chunks"
FIELD_WORDS = {
    "num_aps": "number of APs",
    "num_antennas": "antennas per AP",
    "num_ris": "number of surfaces",
    "num_elements": "elements per surface",
    "num_users": "number of users",
    "cell_radius_m": "radius of the users' area (m)",
    "power_dbm": "power of each AP (dBm)",
    "noise_dbm": "noise power (dBm)",
    "bandwidth_mhz": "bandwidth (MHz)",
    "backhaul_mbps": "backhaul of each AP (Mbit/s)",
    "direct_error": "direct error δd (relative)",
    "cascaded_error": "cascaded error δc (relative)",
    "direct_blockage_db": "blockage of the direct links (dB)",
    "weights": "users' weights",
    "area_radius_m": "radius of the area (m)",
    "ap_height_m": "height of the APs (m)",
    "ris_height_m": "height of the surfaces (m)",
    "user_height_m": "height of the users (m)",
    "reference_loss_db": "path loss at 1 m (dB)",
    "direct_exponent": "path-loss exponent of the direct links",
    "ris_exponent": "path-loss exponent of the surfaces' links",
    "rician_factor": "Rician factor",
    "los_range_m": "line-of-sight range (m)",
    "ap_positions_m": "positions of the APs (m)",
    "ris_positions_m": "positions of the surfaces (m)",
    "user_positions_m": "positions of the users (m)",
    "phase_bits": "phase resolution (bits)",
    "min_amplitude": "lowest amplitude of an element",
    "ris_rows": "rows of each surface",
    "outage": "outage target",
    "num_pilots": "soundings of each block",
    "pilot_length": "pilot length (symbols)",
    "pilot_power_dbm": "pilot power (dBm)",
}


def field_words(field: str) -> str:
    """With its unit. A field such as `fading_correlation` is already in words."""
    return FIELD_WORDS.get(field, field.replace("_", " "))


class Curve(NamedTuple):
    cells: list[Cell]  # one per value
    samples: list[Samples]
    sees: str = "channel"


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
    unit: str = "bit/s/Hz"

    def _label(self, name: str) -> str:
        """In `compare`, random_phases has the env's precoder. Here it has an optimiser's, which its label names."""
        cell = self.curves[name].cells[0]
        is_baseline = cell.method == RANDOM_PHASES and cell.optimiser and ":" not in name
        return name.replace(RANDOM_PHASES, f"{RANDOM_PHASES}:{cell.optimiser}") if is_baseline else name

    def _curve(self, name: str) -> Curve:
        """By its key or its label."""
        known = self.curves if name in self.curves else {self._label(key): each for key, each in self.curves.items()}
        return known[one_of("curve", name, known)]

    def rates(self, name: str, worst_case: str | None = None) -> Array:
        """The objective's values (values, draws), in `unit`: the mean over seeds, if the curve has several."""
        curve = self._curve(name)
        case = worst_case or self.worst_case
        if case not in curve.samples[0]:
            raise ValueError(f"worst_case: curve {name!r} has no {case!r} scores; the sweep's are {self.worst_case!r}")
        return np.array([samples[case] for samples in curve.samples])

    def means(self, name: str) -> list[Estimate]:
        """(value, margin) at each value: the 95% interval is value +- margin."""
        rows = zip(self.rates(name), self._curve(name).samples, strict=True)
        return [mean_of(np.transpose(samples.get("seeds", row))) for row, samples in rows]

    def _column(self, name: str) -> list[str]:
        texts = []
        for _, _, samples, mean in self._points(name):
            failures = sum(samples["failed"])
            texts.append(f"{mean.text()}, {failures} failed" if failures else mean.text())
        return texts

    def _table(self) -> tuple[str, list[str], list[Sequence[str]], list[str]]:
        columns = [self._column(name) for name in self.curves]
        rows = zip((f"{self.field}={value}" for value in self.values), *columns, strict=True)
        draws = next(iter(self.curves.values())).cells[0].draws
        sees = [curve.sees for curve in self.curves.values()]
        title = f"{output.reward_label(self.objective, unit=self.unit)}: {draws} draws, 95% intervals"
        return title, ["", *map(self._label, self.curves)], [["sees", *sees], *rows], caution(draws)

    def print(self) -> None:
        output.print_table(*self._table())

    def to_latex(self, *, rows: Selection = None, columns: Selection = None) -> str:
        """The table as a `tabular`, which needs the package booktabs. Its title and notes are comments.

        rows, columns: a list of names, in the order wanted, or a dict from each name to its label, which is plain text.
        The rows are "sees" and the `values`, and the columns are the curves. Without `columns`, the table fits a column
        of IEEEtran: curves that do not fit go on in a further block.
        """
        title, (_, *labels), lines, notes = self._table()
        names = ["sees", *map(value_text, self.values)]
        cells = {name: dict(zip(labels, line[1:], strict=True)) for name, line in zip(names, lines, strict=True)}
        known = {key: self._label(key) for key in self.curves} | {label: label for label in labels}
        headings = select("columns", labels if columns is None else columns, known)
        body = [
            [label, *(cells[name][known[key]] for key in headings)]
            for name, label in select("rows", rows, {name: name for name in names}).items()
        ]
        return latex_table([title, *notes], [field_words(self.field), *headings.values()], body, fit=columns is None)

    def _points(self, name: str) -> Iterator[tuple[Any, Cell, Samples, Estimate]]:
        """A curve's value, cell, samples and mean at each point."""
        curve = self.curves[name]
        return zip(self.values, curve.cells, curve.samples, self.means(name), strict=True)

    def to_dict(self) -> dict[str, Any]:
        curves: dict[str, list[Any]] = {name: [] for name in self.curves}
        for name, curve in self.curves.items():
            for _, cell, samples, mean in self._points(name):
                point: dict[str, Any] = {"method": cell.method, "optimiser": cell.optimiser, "sees": curve.sees}
                point |= {"scenario": plain_scenario(cell.scenario), "mean": mean.plain()}
                curves[name].append(point | samples)
        return plain({key: value for key, value in vars(self).items() if key != "curves"}) | {"curves": curves}

    @classmethod
    def load(cls, path: PathLike, panel: str | None = None) -> "Sweep":
        """Read sweep.json, or the folder that holds it. A figure's file holds several sweeps: name its `panel`."""
        path = Path(path, "sweep.json") if Path(path).is_dir() else path
        panels = read_json(path, FORMAT, FORMAT_VERSION).get("panels")
        if not panels or not isinstance(panels, dict):
            raise ValueError(f"{path} holds no sweep")
        if panel is None and len(panels) == 1:
            (panel,) = panels
        stored = panels[one_of("panel", panel, panels)]
        try:
            curves = {name: _stored_curve(points) for name, points in stored["curves"].items()}
            values = [math.inf if value == "inf" else value for value in stored["values"]]
            sweep = cls(**stored | {"curves": curves, "values": values})
            sweep._table()  # whatever else is missing fails now
        except (LookupError, TypeError, AttributeError, ValueError, StopIteration) as error:
            raise ValueError(f"{path}: damaged sweep: {error!r}") from None
        return sweep


def _stored_curve(points: list[dict[str, Any]]) -> Curve:
    """Before format 3, only an optimiser of ours is known to have seen the channel."""
    samples = [{key: value for key, value in point.items() if key not in _POINT_KEYS} for point in points]
    with quietly():
        cells = [
            Cell(Scenario(**scenario_values(p["scenario"])), p["method"], p["optimiser"], len(p["failed"]))
            for p in points
        ]
    return Curve(cells, samples, points[0].get("sees", "channel" if cells[0].optimiser else "unknown"))


def draw_sweep(axes: Any, sweep: Sweep, with_sees: bool = False) -> None:
    numeric = all(isinstance(value, int | float) and math.isfinite(value) for value in sweep.values)
    places = sweep.values if numeric else range(len(sweep.values))
    methods = [curve.cells[0].method for curve in sweep.curves.values()]
    colours = output.colours_of(methods)
    styles = output.line_styles(colours[method] for method in methods)
    for (name, curve), style in zip(sweep.curves.items(), styles, strict=True):
        means, margins = np.nan_to_num(sweep.means(name)).T
        failures = sum(sum(samples["failed"]) for samples in curve.samples)
        label = output.legend_text(output.shortened(sweep._label(name)))
        if with_sees:
            label += f" (sees {curve.sees})"
        if failures:
            label += f" ({failures} solver failures)"
        axes.plot(places, means, label=label, **style)
        axes.fill_between(places, means - margins, means + margins, color=style["color"], alpha=0.1, linewidth=0)
    if not numeric:
        axes.set_xticks(places, map(value_text, sweep.values))
    elif all(isinstance(value, int) for value in sweep.values):
        axes.locator_params(axis="x", integer=True)
    axes.set_xlabel(field_words(sweep.field))
    axes.set_ylabel(output.reward_label(sweep.objective, unit=sweep.unit), parse_math=False)
    axes.grid(alpha=0.3)


def sweep_figure(sweep: Sweep) -> Any:
    figure = output.new_figure(output.COLUMN_WIDTH, 3)
    axes = figure.subplots()
    draw_sweep(axes, sweep, with_sees=True)
    output.legend_below(figure, axes)
    return figure


def save_results(stem: Path, figure: Any, title: str, content: dict[str, Any], panels: Mapping[str, Sweep]) -> None:
    """Write `stem`.png, .pdf, .json with every draw and setting, and .csv with the means, if there are any."""
    every = [samples for sweep in panels.values() for curve in sweep.curves.values() for samples in curve.samples]
    header = {"format": FORMAT, "format_version": FORMAT_VERSION, "versions": library_versions()}
    header["releases"] = sorted({release for samples in every for release in samples.get("release", [])})
    stored = {name: sweep.to_dict() for name, sweep in panels.items()}
    write_json(f"{stem}.json", header | content | {"panels": stored}, None)
    output.save_pdf_and_png(figure, stem, title)
    if panels:
        _write_means(f"{stem}.csv", panels)


def _write_means(path: str, panels: Mapping[str, Sweep]) -> None:
    rows = []
    for panel, sweep in panels.items():
        for name, curve in sweep.curves.items():
            for value, cell, samples, mean in sweep._points(name):
                average, margin = mean.plain()
                row = {
                    "panel": panel,
                    "curve": name,
                    "optimiser": cell.optimiser,
                    "field": sweep.field,
                    "value": value,
                    "mean": average,
                    "margin": margin,
                    "seconds": decision_seconds(samples),
                    "failures": sum(samples["failed"]),
                    "draws": cell.draws,
                    "seed": sweep.seed,
                    "format_version": FORMAT_VERSION,
                    "label": sweep._label(name),
                    "sees": curve.sees,
                    "unit": sweep.unit,
                }
                rows.append(row)
    objective = next(iter(panels.values())).objective
    header = [objective if key == "mean" else key for key in rows[0]]
    output.write_csv(path, header, [list(row.values()) for row in rows])
