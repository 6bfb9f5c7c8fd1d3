"""`single_ap`: for energy efficiency, wake only the best AP, and run `fast` on its sum rate."""

from dataclasses import replace
from typing import Any

import numpy as np

from ris_cf_env import EnergyEfficiency, Problem
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.objectives import objective_function
from ris_cf_env.model.portable import squares
from ris_cf_env.support.arrays import Array

from .fast.solver import run_fast
from .solution import Design, Solution, env_request

# Tuned on the training stream.
_FIXED_OVER_AMPLIFIER = 3.0  # watts drawn. At the optimum this is about log(SINR) - 1
_USABLE_SNR = 1 / 20  # of a user's with the AP to itself, so that a weak user adds little to an AP's merit
_LEAST_POWER = 1e-6  # of the limit


def counts_energy(settings: Settings) -> bool:
    return isinstance(objective_function(settings.objective), EnergyEfficiency)


def check_single_ap(settings: Settings) -> None:
    if not counts_energy(settings):
        raise ValueError('single_ap is for objective="energy_efficiency": use fast')


def _thrifty_power(problem: Problem, constants: EnergyEfficiency) -> Array:
    """(N,): what each AP would send, if it alone were awake."""
    _, elements, _, antennas = problem.shape
    fixed = antennas * constants.antenna_w + constants.backhaul_w + elements * constants.element_w + constants.fixed_w
    wanted = constants.amplifier_efficiency * fixed / _FIXED_OVER_AMPLIFIER
    return np.clip(wanted, _LEAST_POWER * problem.power, problem.power)


def solve_single_ap(env: Any, *, seed: int = 0, starts: float | None = None) -> Solution:
    request = env_request(env.unwrapped, seed, starts)
    problem = request.problem
    constants = objective_function(request.objective)
    assert isinstance(constants, EnergyEfficiency)
    power = _thrifty_power(problem, constants)
    snr = squares(problem.direct).sum(2) * power / problem.noise[:, None]
    awake = [int(np.prod(1 + _USABLE_SNR * snr, axis=0).argmax())]
    limits: dict[str, Any] = {"power": power[awake], "backhaul": problem.backhaul[awake]}
    alone = replace(problem, direct=problem.direct[:, awake], cascaded=problem.cascaded[:, :, awake], **limits)
    found, history, status = run_fast(replace(request, problem=alone, objective="sum_rate"))
    design = Design(found.phases, np.zeros_like(problem.direct))
    design.precoder[:, awake] = found.precoder
    return Solution(*design, request.evaluate(design), history, status)
