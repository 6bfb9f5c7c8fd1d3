"""The paper's figures, as a table of sweeps over both scenarios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ris_cf_env import Scenario, episode_seed
from ris_cf_env.envs.settings import PRESETS
from ris_cf_env.model.drop import Drop
from ris_cf_env.model.plain import plain_scenario

from ..optimisers.methods import NO_RIS
from ..optimisers.solving import solve
from ..running.output import COLOURS, PAGE_WIDTH, RATE_LABEL, legend_below, line_styles, new_figure
from .cells import Cell, decision_seconds, measure
from .sweeps import CACHE, Curve, Sweep, draw_sweep, save_results

Key = TypeVar("Key")
Panels = Mapping[str, Sweep]
Curves = Mapping[str, tuple[str, dict[str, Any]]]  # label: method, and the scenario values that set the curve apart
PROPOSED = "proposed"  # the method that `optimiser` names
_TITLES = {"paper": "the paper's table", "blocked": "direct links 20 dB weaker"}


def _side_by_side(panels: Panels) -> Any:
    figure = new_figure(PAGE_WIDTH, 3.4)
    for axes, (preset, sweep) in zip(figure.subplots(1, 2), panels.items(), strict=True):
        draw_sweep(axes, sweep)
        axes.set_title(_TITLES[preset])
    legend_below(figure, axes)
    return figure


def _convergence(panels: Panels) -> Any:
    """At the largest error: each convex optimiser's own objective by iteration, and each design's exact score."""
    figure = new_figure(PAGE_WIDTH, 6.6)
    for (progress, cost), (preset, sweep) in zip(figure.subplots(2, 2).T, panels.items(), strict=True):
        styles = line_styles(COLOURS[curve.cells[-1].method] for curve in sweep.curves.values())
        for (name, curve), style in zip(sweep.curves.items(), styles, strict=True):
            samples = curve.samples[-1]
            style["label"] = name
            if longest := max(map(len, samples["trace"])):
                padded = [np.pad(trace, (0, longest - len(trace)), mode="edge") for trace in samples["trace"]]
                progress.plot(np.mean(padded, axis=0), **style)
            mean = sweep.means(name)[-1]
            cost.errorbar(decision_seconds(samples), mean.value, np.nan_to_num(mean.margin), capsize=3, **style)
        progress.set(
            title=f"{_TITLES[preset]}, δ = {sweep.values[-1]}",
            xlabel="AO iteration, before refinement",
            ylabel="own objective (bit/s/Hz)",
        )
        progress.locator_params(axis="x", integer=True)
        cost.set(xscale="log", xlabel="time per channel (s)", ylabel=f"exact {RATE_LABEL}")
        for axes in (progress, cost):
            axes.grid(alpha=0.3)
    legend_below(figure, cost)
    return figure


@dataclass(frozen=True)
class Figure:
    title: str
    variable: str
    values: Sequence[float]
    curves: Curves
    also: Callable[[Any], dict[str, Any]] = lambda _: {}  # other fields that follow the variable
    base: dict[str, Any] = field(default_factory=dict)
    draws: int = 100
    quick_draws: int = 4
    worst_case: str = "bound"
    draw: Callable[[Panels], Any] = _side_by_side


def _plain_curves(*methods: str) -> Curves:
    return {method: (method, {}) for method in methods}


BASELINES = ("non_robust", "random_phases", NO_RIS, "small_cell", "centralised")
_SCHEMES = _plain_curves(PROPOSED, *BASELINES)
_ERRORS = (0, 0.02, 0.04, 0.06, 0.08, 0.09, 0.1)
FIGURES = {
    "3": Figure(
        "Convergence and the S-procedure",
        "direct_error",
        (0.02, 0.1),
        {
            f"{method}, {c} Mbit/s": (method, {"backhaul_mbps": c})
            for method in ("ao", "s_procedure", "fast", "fast_exact")
            for c in (200, 100)
        },
        also=lambda error: {"cascaded_error": error},
        base={"num_antennas": 2, "num_elements": 10, "num_ris": 2},
        draws=12,
        quick_draws=1,
        worst_case="exact",
        draw=_convergence,
    ),
    "4": Figure("Transmit power", "power_dbm", (10, 15, 20, 25, 30, 35, 40), _SCHEMES),
    "5": Figure("Backhaul capacity", "backhaul_mbps", (20, 40, 60, 80, 100, 150, 200, 300, 400), _SCHEMES),
    "6a": Figure("Error of the direct channels", "direct_error", (0, 0.02, 0.04, 0.06, 0.08, 0.1), _SCHEMES),
    "6b": Figure("Error of the cascaded channels", "cascaded_error", _ERRORS, _SCHEMES),
    "7": Figure(
        "Number of elements",
        "num_elements",
        (8, 16, 32, 48, 64),
        {
            f"{method}, δc = {error}": (method, {"cascaded_error": error})
            for method in (PROPOSED, "random_phases")
            for error in (0.04, 0.02, 0)
        }
        | {NO_RIS: (NO_RIS, {})},
    ),
    "8": Figure(
        "64 elements, split among surfaces",
        "num_ris",
        (1, 2, 4, 8, 16),
        {f"{PROPOSED}, users within {radius} m": (PROPOSED, {"cell_radius_m": radius}) for radius in (100, 50, 10)},
        also=lambda surfaces: {"num_elements": 64 // surfaces},
    ),
    "optimisers": Figure(
        "Both optimisers on one sweep",
        "cascaded_error",
        (0, 0.04, 0.09),
        _plain_curves("fast", "ao", "random_phases:fast", "random_phases:ao", "no_ris:fast", "no_ris:ao"),
        draws=20,
        quick_draws=1,
    ),
}


def make_topology(folder: Path, seed: int) -> None:
    from ris_cf_env.envs.drawing import draw_map

    figure = new_figure(PAGE_WIDTH, 5.2)
    drops = {}
    for axes, (preset, values) in zip(figure.subplots(1, 2), PRESETS.items(), strict=True):
        drop = Drop(Scenario(**values), np.random.default_rng(episode_seed("evaluation", seed, 0)))
        links = solve(drop.first_problem(), "fast").evaluation.links
        draw_map(axes, drop, links)
        axes.set_title(_TITLES[preset])
        places = {f"{name}_m": getattr(drop, name).tolist() for name in ("aps", "surfaces", "users")}
        drops[preset] = places | {"links": links.tolist(), "scenario": plain_scenario(drop.scenario)}
    title = "Fig. 2: one drop, and the links that fast chooses"
    save_results(folder / "fig2", figure, title, {"seed": seed, "drops": drops}, {})


@dataclass(frozen=True)
class FigureOptions:
    """The settings that all figures of one command share."""

    folder: Path
    quick: bool
    draws: int | None
    seed: int
    optimiser: str
    workers: int | None
    scheduler: str | None

    def count(self, spec: Figure) -> int:
        return self.draws or (spec.quick_draws if self.quick else spec.draws)

    def _cells(self, spec: Figure, values: Mapping[str, Any]) -> dict[str, list[Cell]]:
        """By curve, one for each value of the variable."""
        points = [{spec.variable: value} | spec.also(value) for value in spec.values]
        cells = {}
        for label, (method, own) in spec.curves.items():
            name = self.optimiser if method == PROPOSED else method
            scenarios = [Scenario().replace(**values, **spec.base, **own, **point) for point in points]
            cells[label] = [Cell.parse(each, name, self.optimiser, self.count(spec)) for each in scenarios]
        return cells

    def panels(self, spec: Figure, scenarios: Mapping[Key, Mapping[str, Any]], label: str) -> dict[Key, Sweep]:
        """The figure's sweep under each set of scenario values."""
        cells = {key: self._cells(spec, values) for key, values in scenarios.items()}
        every = (cell for panel in cells.values() for row in panel.values() for cell in row)
        found = measure(every, self.seed, self.folder / CACHE, self.workers, self.scheduler, label)
        sweeps = {}
        for key, panel in cells.items():
            curves = {name: Curve(row, [found[cell] for cell in row]) for name, row in panel.items()}
            sweeps[key] = Sweep(spec.variable, list(spec.values), curves, self.seed, spec.worst_case)
        return sweeps


def make_figure(key: str, options: FigureOptions) -> Panels:
    spec = FIGURES[key]
    in_paper = key != "optimisers"
    heading = f"Fig. {key}: {spec.title}" if in_paper else spec.title
    stem = f"fig{key}" if in_paper else key
    panels = options.panels(spec, PRESETS, heading)
    figure = spec.draw(panels)
    details = f"draws: {options.count(spec)}; 95% intervals"
    if any(method == PROPOSED for method, _ in spec.curves.values()):
        details += f"; every curve by {options.optimiser}"
    save_results(options.folder / stem, figure, f"{heading} ({details})", {"title": heading}, panels)
    return panels
