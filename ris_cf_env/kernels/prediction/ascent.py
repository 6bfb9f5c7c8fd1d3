"""The ascent of `mean_rate` on the phases and the precoder, and the choice of links between its stages."""

from collections.abc import Sequence

import numpy as np

from ...support.arrays import Array
from ..basics import copy
from ..compiler.across import SINGLE_LANES, as_grid, sum_lanes
from ..compiler.grids import Grid, real_grid, zero
from ..compiler.jit import hot, kernel
from ..compiler.lane_functions import phasor
from ..compiler.lanes import conj
from ..design.workspace import allocate
from .lbfgs import ROWS, make_ascent
from .mean_rate import mean_of_received, mean_rate
from .power import backward_limit, limit_power
from .preconditioner import ORIGIN, PHASE, SCALE, Scaling, backward_beams, fill_beams, fill_scaling, new_scaling
from .records import Draws, LinkStage, RateWork, SampledDesign, new_work
from .rows import clear
from .streams import fill_received

Setting = tuple[Draws, RateWork, Scaling, SampledDesign, LinkStage]
_FREE = 1e-3  # nats: a link that costs less backhaul than this is always opened
_STRONG = 0.1  # a link with a larger share stays open, untried


@hot
def _evaluate(setting: Setting, beams: Array) -> float:
    """At the scaling's PHASE. Leaves the gradient by the beams in `by_precoder`."""
    draws, work, scaling, point, stage = setting
    anchor = as_grid(draws.anchor)
    earned = zero(scaling.phases)
    for i in range(len(draws.anchor) * draws.anchor.shape[1]):
        work.phasors[i] = phasor(scaling.phases[PHASE, i])
        work.by_turn[i] = conj(anchor[i]) * work.phasors[i]
        earned += work.by_turn[i].real
    limit_power(beams, point.links, draws.amplitude, work.precoder)
    value = mean_rate(draws, work, point.links, stage)
    backward_limit(beams, point.links, draws.amplitude, work.by_precoder)
    return value + sum_lanes(earned)


@hot
def _objective(setting: Setting, variables: Grid, gradient: Grid) -> float:
    """The phases' variables come first."""
    draws, work, scaling, point, _ = setting
    phases = scaling.phases
    cells = len(draws.anchor) * draws.anchor.shape[1]
    for i in range(cells):
        phases[PHASE, i] = phases[ORIGIN, i] + phases[SCALE, i] * variables[i]
    fill_beams(point.beams, variables, cells, scaling)
    value = _evaluate(setting, scaling.beams)
    backward_beams(work.by_precoder, scaling.factors, gradient, cells)
    for i in range(cells):
        gradient[i] = -work.by_turn[i].imag * phases[SCALE, i]
    return value


_run_lbfgs = make_ascent(_objective)


@hot
def _choose_links(draws: Draws, work: RateWork, links: Array, stage: LinkStage) -> None:
    """Close the weak links of the last precoder. Then open those that are worth their backhaul, strongest first."""
    aps, users = links.shape
    fill_received(draws, work)
    shares = work.shares
    for n in range(aps):
        for k in range(users):
            links[n, k] = shares[n, k] > _STRONG
            work.usage[n, k] = links[n, k]
    value = mean_of_received(draws, work, False)
    while True:
        strongest, ap, user = -1.0, -1, -1
        for n in range(aps):
            for k in range(users):
                if not links[n, k] and shares[n, k] > strongest:
                    strongest, ap, user = shares[n, k], n, k
        if strongest < 0:
            return
        shares[ap, user], work.usage[ap, user] = -1.0, 1.0
        opened = mean_of_received(draws, work, False)
        links[ap, user] = value - opened < _FREE + stage.link_worth * strongest
        work.usage[ap, user] = links[ap, user]
        value = opened if links[ap, user] else value


@hot
def _load_phases(phases: Array, cells: int, scaling: Scaling) -> None:
    clear(scaling.phases, (PHASE + 1) * len(phases) * cells)
    for surface in range(len(phases)):
        for m in range(phases.shape[1]):
            i, lane = surface * cells + m // SINGLE_LANES, m % SINGLE_LANES
            scaling.phases[ORIGIN, i, lane] = scaling.phases[PHASE, i, lane] = phases[surface, m]


@hot
def _store_point(scaling: Scaling, cells: int, point: SampledDesign) -> None:
    copy(scaling.beams, point.beams)
    for surface in range(len(point.phases)):
        for m in range(point.phases.shape[1]):
            point.phases[surface, m] = scaling.phases[PHASE, surface * cells + m // SINGLE_LANES, m % SINGLE_LANES]


@kernel
def _ascend(draws: Draws, point: SampledDesign, stages: Array, turning: bool) -> tuple[float, Array, Array]:
    width = point.beams.shape[1]
    element_cells = draws.anchor.shape[1]
    cells = len(draws.anchor) * element_cells + -(-2 * point.beams.size // SINGLE_LANES)
    cursor = np.empty(1, np.int64)
    cursor[0] = 0
    for _ in range(2):  # the first pass only measures
        block = allocate(cursor)
        work, scaling = new_work(draws, cursor, width), new_scaling(draws, cursor, width)
        vectors = real_grid(draws.anchor, cursor, ROWS, cells)
    value = 0.0
    for row in range(len(stages)):
        stage = LinkStage(int(stages[row, 0]), stages[row, 1], stages[row, 2])
        setting = draws, work, scaling, point, stage
        _load_phases(point.phases, element_cells, scaling)
        if row == 0:
            _evaluate(setting, point.beams)
        if not stage.l0_width:
            _choose_links(draws, work, point.links, stage)
        fill_scaling(draws, work, point.links, turning, scaling)
        value = _run_lbfgs(setting, stage.evaluations, vectors, cells)
        _store_point(scaling, element_cells, point)
    return value, work.precoder, block


def ascend(
    draws: Draws, point: SampledDesign, stages: Sequence[LinkStage], turning: bool = True
) -> tuple[float, Array]:
    """Improve `point` in place, and return its value and its precoder (K, D). Only if `turning` do the phases move."""
    return _ascend(draws, point, np.array(stages, float), turning)[:2]
