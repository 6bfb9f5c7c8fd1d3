"""Under `delay`: `stale` designs for the old estimate, and `predict` and `fingerprinting` for a forecast."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ris_cf_env import Problem, problem_from_observation
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.single import current_observation, flat_observations, steps_taken
from ris_cf_env.model.drop import error_levels
from ris_cf_env.support.arrays import Array

from ..fast.driver import DEFAULT_STARTS
from ..fast.solver import run_fast
from ..solution import Choice, Design, Request, checked_starts, switching_anchor
from .acting import believed_request, choose_action
from .fingerprinting import MOST_NUMBERS, located_forecast, map_size
from .forecast import Forecast, forecast
from .sampled import SampledProblem

DEPTH = 10  # of the forecast: 14 gains under 0.1%. The cost goes with its fourth power, which a part of a start cuts
_SHALLOWEST = 4  # which leaves two blocks of a whole cascaded channel
ERROR_IN_RADIUS = 0.5  # of the prediction's root-mean-square error: a radius stands for the worst case, not the mean


def check_delayed(settings: Settings) -> None:
    if not settings.delay:
        raise ValueError("stale, predict and fingerprinting are for estimates that are old: set delay, or use fast")


def check_fingerprinting(settings: Settings) -> None:
    check_delayed(settings)
    if settings.site is None:
        raise ValueError("fingerprinting needs a site's paths: set site, or use predict")
    if (size := map_size(settings.site, settings.scenario)) > MOST_NUMBERS:
        raise ValueError(
            f"fingerprinting would need a map of {size:,} numbers, and allows {MOST_NUMBERS:,}: use predict"
        )


def _request(problem: Problem, core: Any, seed: int, starts: float | None) -> Request:
    """An observation shows the last phases wherever they matter, so they are no secret."""
    return believed_request(core, replace(problem, outage=core.scenario.outage), core.previous_phases, seed, starts)


def act_on_stale(env: Any, *, seed: int = 0, starts: float | None = None) -> Choice:
    core = env.unwrapped
    return choose_action(_request(problem_from_observation(current_observation(core)), core, seed, starts), core)


def predicted_problem(predicted: Forecast, observation: Array, error_share: float = 0.0) -> Problem:
    """The observation's Problem with the predicted channel, and that share of the prediction's error in its radii."""
    last = problem_from_observation(observation)
    unit = np.sqrt(last.noise / last.power.max())
    energy = predicted.direct.error_energy + predicted.reflected.error_energy
    error = error_share * unit * np.sqrt(energy / last.direct[0].size)
    radius = unit * predicted.last.radius[0]
    return replace(
        last,
        direct=unit[:, None, None] * predicted.direct.mean.conj(),
        cascaded=(unit[:, None, None] * predicted.cascaded).reshape(last.cascaded.shape),
        direct_radius=last.direct_radius + np.hypot(radius, error) - radius,
    )


def _designs_for_draws(core: Any, predicted: Forecast, seed: int, starts: float) -> list[tuple[float, Design]]:
    """Each with its mean rate. The first start is from the last phases, which are the method's own.

    The ascent cannot turn discrete or lossy elements, so those get `fast`'s phases and it refines only the precoder.
    """
    scenario = core.scenario
    previous = core.previous_phases
    problem = SampledProblem(predicted, error_levels(scenario), switching_anchor(scenario.switching_cost, previous))
    if scenario.phase_bits is not None or scenario.min_amplitude < 1:
        believed = predicted_problem(predicted, flat_observations(core)[-1], ERROR_IN_RADIUS)
        return [problem.refine(run_fast(_request(believed, core, seed, starts)).design)]
    others = np.random.default_rng(seed).uniform(-np.pi, np.pi, (math.ceil(starts) - 1, len(previous)))
    effort = math.sqrt(min(starts, 1))  # a part of a start cuts the forecast too
    return [problem.search(phases, effort, draw) for draw, phases in enumerate([previous, *others])]


def act_on_prediction(env: Any, *, seed: int = 0, starts: float | None = None) -> Choice:
    """With a part of one start, the prediction is cheaper too."""
    core = env.unwrapped
    starts = checked_starts(starts) or DEFAULT_STARTS
    depth = max(round(DEPTH * min(starts, 1) ** 0.25), _SHALLOWEST)
    return _act_on(forecast(core.settings, flat_observations(core), depth), core, seed, starts)


def act_by_fingerprinting(env: Any, *, seed: int = 0, starts: float | None = None) -> Choice:
    """Once the env has forgotten the episode's first observation, this is `predict`."""
    core = env.unwrapped
    if steps_taken(core) >= len(flat_observations(core)):
        return act_on_prediction(env, seed=seed, starts=starts)
    return _act_on(located_forecast(core), core, seed, checked_starts(starts) or DEFAULT_STARTS)


def _act_on(predicted: Forecast, core: Any, seed: int, starts: float) -> Choice:
    settings = core.settings
    joint = settings.control == "joint"  # elsewhere the env's precoder sees the present, and needs no margin
    if joint and settings.site is not None and settings.objective == "sum_rate":
        values, designs = zip(*_designs_for_draws(core, predicted, seed, starts), strict=True)
        return Choice(core.encode(*designs[np.argmax(values)]), {"starts": list(values)})
    problem = predicted_problem(predicted, flat_observations(core)[-1], ERROR_IN_RADIUS if joint else 0.0)
    return choose_action(_request(problem, core, seed, starts), core)
