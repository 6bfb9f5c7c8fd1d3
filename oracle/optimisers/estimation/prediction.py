"""`stale` and `predict`: `fast` on an old estimate as it is, and on the present channel as predicted from old ones.

Each user's direct channel to each AP is predicted by itself, and so is its cascaded channel through each surface.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import j0

from ris_cf_env import Problem, problem_from_observation
from ris_cf_env.envs.observation import read_direct, read_observations
from ris_cf_env.envs.on_site import stride_m
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.single import current_observation, flat_observations
from ris_cf_env.model.drop import error_levels
from ris_cf_env.model.walk import wavelength_m
from ris_cf_env.support.arrays import Array

from ..solution import Choice, checked_starts
from .acting import believed_request, choose_action
from .autoregression import Prior, predict_by_beam, predict_together

_LEAST_NOISE = 1e-5  # of a user's mean power: it keeps the equations solvable
_GIVEN_CORRELATION = 0.9  # the prior for a user's own channels
# Tuned on the training stream.
BLOCKS = 16  # of the direct channels' history
DIRECT_ORDER = 5
CASCADED_ORDER = 4  # a block of these is long to read, so their history is only as long as one fit needs
POOLING = 0.3
SITE_PRIOR_WEIGHT = 0.002
GIVEN_PRIOR_WEIGHT = 1.0


def _prior(settings: Settings, cascaded: bool) -> Prior:
    lags = np.arange(max(DIRECT_ORDER, CASCADED_ORDER) + settings.delay)
    if settings.site is not None:  # paths from all sides
        stride = stride_m(settings.speed_kmh, settings.block_ms) / wavelength_m(settings.site)
        return Prior(j0(2 * np.pi * stride * lags), SITE_PRIOR_WEIGHT)
    if settings.given:
        return Prior(_GIVEN_CORRELATION**lags, GIVEN_PRIOR_WEIGHT)
    scenario = settings.scenario
    fading = scenario.fading_correlation**lags
    if cascaded:  # two hops, each with a line of sight
        fading = ((scenario.rician_factor + fading) / (scenario.rician_factor + 1)) ** 2
    return Prior(fading, math.inf)


def _noise(history: Array, levels: Array) -> Array:
    """(K, 1): the variance of a coefficient's error, for a history (K, links, T, M)."""
    power = np.mean(np.abs(history[:, :, -1]) ** 2, axis=(1, 2), dtype=float)
    return ((levels**2 + _LEAST_NOISE) * power + np.finfo(np.float32).tiny)[:, None]


def _history(blocks: Array, links: int) -> Array:
    """(K, links, T, M), from blocks (T, K, ...)."""
    return np.moveaxis(blocks.reshape(*blocks.shape[:2], links, -1), 0, 2)


def predicted_problem(settings: Settings, observations: Sequence[Array], rough: bool = False) -> Problem:
    """The last flat observation's Problem, with the channel that is expected `delay` blocks later.

    A `rough` prediction saves time with a lower order for the cascaded channels.
    """
    scenario = settings.scenario
    delay = settings.delay
    last = problem_from_observation(observations[-1])
    unit = np.sqrt(last.noise / last.power.max())[:, None, None]
    levels = error_levels(scenario)
    if settings.site is None:  # only there is an estimate the true channel plus noise
        levels = np.zeros_like(levels)

    history = _history(read_direct(observations[-(BLOCKS + delay) :]), scenario.num_aps)
    prior = _prior(settings, cascaded=False)
    direct = unit * predict_by_beam(history, _noise(history, levels[0]), prior, DIRECT_ORDER, delay, POOLING).conj()
    if not last.cascaded.size:
        return replace(last, direct=direct)

    order = CASCADED_ORDER // 2 if rough else CASCADED_ORDER
    history = _history(read_observations(np.array(observations[-(order + delay) :])).cascaded, scenario.num_ris)
    prior = _prior(settings, cascaded=True)
    cascaded = unit * predict_together(history, _noise(history, levels[1]), prior, order, delay)
    return replace(last, direct=direct, cascaded=cascaded.reshape(last.cascaded.shape))


def check_delayed(settings: Settings) -> None:
    if not settings.delay:
        raise ValueError("stale and predict are for estimates that are old: set delay, or use fast")


def _act_on(problem: Problem, core: Any, seed: int, starts: float | None) -> Choice:
    """An observation shows the last phases wherever they matter, so they are no secret."""
    problem = replace(problem, outage=core.scenario.outage)
    return choose_action(believed_request(core, problem, core.previous_phases, seed, starts), core)


def act_on_stale(env: Any, *, seed: int = 0, starts: float | None = None) -> Choice:
    core = env.unwrapped
    return _act_on(problem_from_observation(current_observation(core)), core, seed, starts)


def act_on_prediction(env: Any, *, seed: int = 0, starts: float | None = None) -> Choice:
    """With a part of one start, the prediction is cheaper too."""
    core = env.unwrapped
    rough = (checked_starts(starts) or 1) < 1
    return _act_on(predicted_problem(core.settings, flat_observations(core), rough), core, seed, starts)
