"""L-BFGS on the phases and the parameters of `zero_forcing`, for designs that each keep to their own links."""

import math  # noqa: I001

import numpy as np

from ...support.arrays import Array
from ..compiler.grids import Grid, as_real, lane_count, real_grid, row_of, zero
from ..compiler.jit import hot, inlined, kernel
from ..compiler.lane_functions import larger, log
from ..compiler.lanes import Lanes, lane_of, tiny
from ..scoring.overload import new_cuts
from ..types import Network
from .lbfgs import clear_memory, make_lbfgs, new_memory
from .objectives import LEAST_DUAL, update_multipliers
from .rates import precoder_gradient, silence_idle_streams, smooth_objective
from .records import Designs, Stage, Surfaces
from .reflection import Reflection, backward_phases, new_reflection, reflect
from .workspace import (
    BACKHAUL_DUAL, RATE, SERVED, USER_DUAL, Workspace, allocate, load_links, new_workspace, store_precoder,
    true_score,
)  # fmt: skip
from .zero_forcing import (
    MAX_SHARE, POWER_DUAL, ZeroForcing, backward_beam, backward_scale, fill_grams, mark_served_users,
    new_zero_forcing, parameter_layout, scale_to_power_limit, zero_force,
)  # fmt: skip

Setting = tuple[Workspace, ZeroForcing, Reflection, Surfaces, Grid, Stage, bool]
_ORIGIN, _SCALE, _POINT = range(3)  # of the frame, in which the ascent's variables t stand for origin + scale * t
_SCALES = {"amplitudes": 1.0, "regularisers": 4.0, "ap_weights": 1.5, "link_weights": 3.0, "power_angle": 1.0}
_POWER_ANGLE = 1.4  # short of full power, where its gradient vanishes


@hot
def _forward(setting: Setting, variables: Grid) -> Lanes:
    """Fill the point and its zero-forcing beams, and return the charge for its phases."""
    work, zf, reflection, surfaces, frame, _, _ = setting
    x, charge = row_of(frame, _POINT), zero(frame)
    for i in range(zf.layout.size + reflection.elements):
        x[i] = frame[_ORIGIN, i] + frame[_SCALE, i] * as_real(variables, 0)[i]
    if reflection.elements:
        charge = reflect(work, reflection, surfaces, x, zf.layout.size)
        fill_grams(work, zf)
    zero_force(work, zf, x)
    return charge


@inlined
def _objective(setting: Setting, variables: Grid, derivatives: Grid) -> Lanes:
    work, zf, reflection, surfaces, frame, stage, max_min = setting
    charge, x, gradient = _forward(setting, variables), row_of(frame, _POINT), as_real(derivatives, 0)
    scale_to_power_limit(work, zf, x, stage.smoothing)
    value = smooth_objective(work, stage, max_min)
    precoder_gradient(work, stage.l0_width)
    backward_scale(work, zf, x, gradient)
    for place in range(work.lookup[SERVED, work.users]):
        backward_beam(work, zf, place, gradient, reflection.by_rows, reflection.elements > 0)
    if reflection.elements:
        backward_phases(work, reflection, surfaces, zero(x), gradient, zf.layout.size)
    for i in range(zf.layout.size + reflection.elements):
        gradient[i] *= frame[_SCALE, i]
    gradient[zf.layout.size + reflection.elements] = 0.0  # the last pair may have a spare half
    return value - charge


_PAIRS = 10  # that L-BFGS remembers
_run_lbfgs = make_lbfgs(_objective, _PAIRS)


@hot
def _load_designs(work: Workspace, reflection: Reflection, frame: Grid, designs: Designs, first: int) -> None:
    users, aps = work.users, work.aps
    for i in range(users * aps * work.antennas):
        reflection.fixed[i] = work.rows[i]
    for lane in range(lane_count(frame)):
        c = min(first + lane, len(designs.links) - 1)
        for i in range(designs.points.shape[1]):
            frame[_ORIGIN, i, lane], frame[_SCALE, i, lane] = designs.points[c, i], designs.scales[c, i]
        for k in range(users):
            work.user[USER_DUAL, k, lane] = designs.duals[c, k]
        for n in range(aps):
            work.ap[BACKHAUL_DUAL, n, lane] = designs.duals[c, users + n]
            work.ap[POWER_DUAL, n, lane] = designs.duals[c, users + aps + n]


@hot
def _store_design(work: Workspace, variables: Grid, lane: int, designs: Designs, c: int) -> None:
    for i in range(designs.points.shape[1]):
        designs.points[c, i] += designs.scales[c, i] * as_real(variables, 0)[0, i, lane]
    for k in range(work.users):
        designs.duals[c, k], designs.capacities[c, k] = work.user[USER_DUAL, k, lane], work.user[RATE, k, lane]
    for n in range(work.aps):
        designs.duals[c, work.users + n] = work.ap[BACKHAUL_DUAL, n, lane]
        designs.duals[c, work.users + work.aps + n] = work.ap[POWER_DUAL, n, lane]


@kernel
def _ascend(
    networks: Network, surfaces: Surfaces, designs: Designs, stages: Array, max_min: bool
) -> tuple[Array, Array]:
    (count, users, width), aps, elements = designs.precoders.shape, designs.links.shape[1], len(surfaces.anchor)
    cursor, like, length = np.empty(1, np.int64), surfaces.anchor, (designs.points.shape[1] + 1) // 2
    cursor[0] = 0
    for _ in range(2):  # the first pass only measures
        block = allocate(cursor)
        work, zf = new_workspace(like, cursor, users, aps, width), new_zero_forcing(like, cursor, users, aps, width)
        reflection = new_reflection(like, cursor, users, width, elements)
        frame, memory = real_grid(like, cursor, _POINT + 1, 2 * length), new_memory(like, cursor, _PAIRS, length + 1)
    scores, cuts, x = np.empty(count), new_cuts(aps, users), row_of(frame, _POINT)
    for first in range(0, count, lane_count(x)):
        load_links(work, networks, designs.links, first)
        _load_designs(work, reflection, frame, designs, first)
        mark_served_users(work, zf)
        fill_grams(work, zf)
        for i in range(length):
            memory.x[i] = 0.0
        clear_memory(memory, _PAIRS, length)
        for row in range(len(stages)):
            evaluations, smoothing, l0_width, margin_width, norm_width, max_step = stages[row]
            stage = Stage(int(evaluations), smoothing, l0_width, margin_width, norm_width, max_step)
            setting = work, zf, reflection, surfaces, frame, stage, max_min
            _run_lbfgs(setting, stage.evaluations, stage.max_step, memory, length)
            charge = _forward(setting, memory.x)
            scale_to_power_limit(work, zf, x, stage.smoothing)
            smooth_objective(work, stage, max_min)
            update_multipliers(work, stage.smoothing, max_min)
            for n in range(aps):
                work.ap[POWER_DUAL, n] = larger(log(work.ap[MAX_SHARE, n] + tiny(x)), zero(x) + LEAST_DUAL)
        scale_to_power_limit(work, zf, x, 0.0)
        silence_idle_streams(work)
        for c in range(first, min(first + lane_count(x), count)):
            lane, links, b = c - first, designs.links[c], c * len(networks.rows) // count
            store_precoder(work, lane, links, designs.precoders[c])
            _store_design(work, memory.x, lane, designs, c)
            scores[c] = true_score(work, lane, links, networks.backhaul[b], networks.weights[b], max_min, cuts)
            scores[c] -= lane_of(charge, lane)
    return scores, block


def ascend(networks: Network, surfaces: Surfaces, designs: Designs, stages: tuple[Stage, ...], max_min: bool) -> Array:
    """Improve `designs` in place, through one or more `stages`, and return their true scores less their phases' charge.

    The designs share the networks evenly, in order. `max_min` maximises the lowest rate, not the sum.
    """
    return _ascend(networks, surfaces, designs, np.array(stages, float), max_min)[0]


def parameter_scales(users: int, aps: int) -> Array:
    """About one over the root of the curvature along each parameter."""
    layout = parameter_layout(users, aps)
    return np.repeat([_SCALES[name] for name in layout._fields[:-1]], np.diff(layout))


def default_parameters(count: int, users: int, aps: int) -> tuple[Array, Array]:
    """Parameters for equal powers and mild regularisation, and duals that favour no limit."""
    layout = parameter_layout(users, aps)
    parameters, duals = np.zeros((count, layout.size)), np.zeros((count, users + 2 * aps))
    parameters[:, layout.power_angle], duals[:, -aps:] = _POWER_ANGLE, -math.log(aps)
    return parameters, duals
