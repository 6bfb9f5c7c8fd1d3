"""`manifold`: WMMSE precoding, in turn with Riemannian conjugate gradients on the phases.

Guo, Liang, Chen and Larsson, "Weighted Sum-Rate Maximization for Reconfigurable Intelligent Surface Aided Wireless
Networks", IEEE TWC 2020: their alternating optimisation. With the precoder held, the phasors climb the weighted sum
rate itself. They stay on the manifold where each has length one, which is a product of circles.
"""

from dataclasses import replace

import numpy as np

from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from ..solution import Request, Result
from .alternation import solve_by_alternation
from .downlink import Beamforming, Downlink, Received
from .wmmse import best_beams, solve_wmmse

_STEPS = 4  # of conjugate gradients, between two precoders
_FIRST_TURN = 0.5  # radians: the most that any element turns in the first trial of a line search
_ARMIJO = 0.1  # the share of the slope's promise that a step must earn
_MOST_HALVINGS = 30


def _tangent(vector: Array, phasors: Array) -> Array:
    """The part of `vector` along the circles. It makes a gradient Riemannian, and transports an old direction."""
    return vector - (vector * phasors.conj()).real * phasors


def _retract(phasors: Array) -> Array:
    return phasors / abs(phasors)


def _inner(first: Array, second: Array) -> float:
    return float(np.vdot(first, second).real)


def conjugate_gradients(downlink: Downlink, point: Beamforming) -> Beamforming:
    through = downlink.through(point.beams)
    direct = downlink.direct @ point.beams
    reflected = through.reshape(downlink.elements, direct.size)

    def score(phasors: Array) -> tuple[float, Received]:
        reception = Received.of(direct + (phasors @ reflected).reshape(direct.shape))
        return downlink.objective(reception, phasors), reception

    phasors = point.phasors
    value, reception = score(phasors)
    direction = gradient = _tangent(downlink.gradient(reception, through), phasors)
    turn = _FIRST_TURN
    for _ in range(_STEPS):
        slope = _inner(gradient, direction)
        if slope <= 0:
            break

        # Armijo's rule.
        for _ in range(_MOST_HALVINGS):
            size = turn / abs(direction).max()
            trial = _retract(phasors + size * direction)
            trial_value, reception = score(trial)
            if trial_value >= value + _ARMIJO * size * slope:
                break
            turn /= 2
        else:
            break
        phasors, value = trial, trial_value
        turn *= 2

        # Polak and Ribière's direction.
        last = gradient
        gradient = _tangent(downlink.gradient(reception, through), phasors)
        kept = _inner(gradient, gradient - _tangent(last, phasors)) / _inner(last, last)
        direction = gradient + max(kept, 0) * _tangent(direction, phasors)
    return point._replace(phasors=phasors)


def solve_manifold(request: Request) -> Result:
    """Discrete phases are no manifold. So it finds continuous ones, rounds them, and designs the precoder again."""
    bits = request.problem.phase_bits
    if not bits or request.phases is not None:
        return solve_by_alternation(request, best_beams, conjugate_gradients)
    found = solve_manifold(replace(request, problem=replace(request.problem, phase_bits=None)))
    phases = round_phases(found.design.phases, bits)
    rounded = solve_wmmse(replace(request, phases=phases, initial=None, starts=1))
    designs = [rounded.design] if request.initial is None else [rounded.design, request.initial]
    status = rounded.status if found.status == "ok" else found.status
    return Result(max(designs, key=request.value), found.history, status)
