"""`lmmse` and `bayes`: estimate the channel from an episode's observations, and hand the estimate to `fast`."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import Measurements, Problem, Scenario, measurements_from_observation
from ris_cf_env.envs.knowledge import KNOWLEDGE
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.drop import error_levels
from ris_cf_env.model.objectives import RATE_OBJECTIVES
from ris_cf_env.model.outage import error_radii
from ris_cf_env.model.portable import squares
from ris_cf_env.model.problem import LIMITS
from ris_cf_env.support.arrays import Array

from ..baselines import draw_phases
from ..solution import Choice, Request, checked_starts
from .acting import believed_request, choose_action
from .linear import linear_estimator, users_alike
from .mixture import Belief, Conditioner
from .priors import belief_at_positions, position_prior
from .pruning import PrunedPrior
from .soundings import REMEMBERED, Estimator, Soundings, soundings_of

CLASSES = 128  # of the prior over positions
COMPONENTS = 256  # of each class. They cost far less than classes
FEEDBACK_COMPONENTS = 64  # with feedback, every step pays for its classes again
_FEWEST_CLASSES = 4
_MOST_NUMBERS = 2**23  # in one of an estimator's arrays; a large network gets fewer classes
_MOST_ENTRIES = 4096  # of a user's channel, and of its soundings
# Tuned on the training stream.
LEAST_PROBABILITY = 1e-3  # of a class that outlasts a step of feedback
RANDOM_STEPS = 3  # with which lmmse starts an episode of feedback
_UNKNOWN_WORTH = 0.75  # of the energy that bayes cannot predict; the other users' beams null the rest
EXPLORATION = 1.0  # the worth to bayes of the energy that its phases would learn about


class ChannelEstimate(NamedTuple):
    rows: Array  # (K, E + 1, N, antennas): the conjugated direct row, then the cascaded rows
    error_sizes: Array  # (2, K): direct and cascaded


def _error_sizes(levels: Array, energy: Array) -> Array:
    """From the energy (K, E + 1) of each row."""
    return levels * np.sqrt([energy[:, 0], energy[:, 1:].sum(1)])


def lmmse_estimate(settings: Settings, seen: Measurements) -> ChannelEstimate:
    if settings.knowledge.shows_positions:
        rows = belief_at_positions(settings.scenario, seen).mean
        levels = error_levels(settings.scenario)
    else:
        estimator = linear_estimator(settings)
        rows = estimator.estimate(soundings_of(seen))
        levels = estimator.moments.levels
    return ChannelEstimate(rows, _error_sizes(levels, squares(rows).sum((2, 3))))


class PriorSize(NamedTuple):
    classes: int
    components: int


def prior_size(settings: Settings, part: float = 1.0) -> PriorSize:
    """With `part` times the usual classes."""
    _, elements, aps, antennas = settings.scenario.shape
    soundings, most, components = settings.num_pilots, CLASSES, COMPONENTS
    if settings.knowledge.sounds_at_last_phases:
        soundings, most, components = REMEMBERED, CLASSES // 2, FEEDBACK_COMPONENTS
    numbers_a_class = (soundings * aps * antennas + elements) * (elements + components)
    classes = min(most, _MOST_NUMBERS // numbers_a_class)
    return PriorSize(max(int(part * classes), _FEWEST_CLASSES), components)


@functools.lru_cache(16)
def _pilots_conditioner(
    scenario: Scenario, user: int, noise: float, count: int, reflections: bytes, size: PriorSize
) -> Conditioner:
    patterns = np.frombuffer(reflections, complex).reshape(count, scenario.shape[1])
    prior = position_prior(scenario, user, noise, *size)
    return Conditioner(prior, patterns, np.zeros(count), scenario.fading_correlation, noise)


@functools.lru_cache(16)
def _pruned_prior(first: Conditioner, correlation: float, noise: float, least: float) -> PrunedPrior:
    return PrunedPrior(first, correlation, noise, least)


def belief_from_soundings(settings: Settings, soundings: Soundings, part: float = 1.0) -> Belief:
    """The posterior over each user's position and channel, for about that `part` of the usual work.

    Pruning needs the soundings since the episode began. Without them, less work means a prior with fewer classes.
    """
    scenario = settings.scenario
    _, reflections, ages, _ = soundings
    size = prior_size(settings, part)

    def estimator(user: int, noise: float) -> Estimator:
        if settings.knowledge.sounds_at_last_phases and len(ages) < REMEMBERED:
            first = _pilots_conditioner(scenario, user, noise, 1, reflections[0].tobytes(), prior_size(settings))
            pruned = _pruned_prior(first, scenario.fading_correlation, noise, LEAST_PROBABILITY / part)
            return functools.partial(pruned.posterior, reflections)
        if not ages.any():
            return _pilots_conditioner(scenario, user, noise, len(ages), reflections.tobytes(), size).posterior
        prior = position_prior(scenario, user, noise, *size)
        return Conditioner(prior, reflections, ages, scenario.fading_correlation, noise).posterior

    return soundings.posterior(estimator, users_alike(scenario))


def _own_antennas(rows: Array) -> Array:
    """Rows (K, E + 1, N) as a channel in which each AP has one antenna for each user, which no other user hears."""
    return rows[..., None] * np.eye(len(rows))[:, None, None]


def _unknown_rows(belief: Belief, exploring: bool) -> list[Array]:
    """Antennas that stand for what is not known, so that `fast` sees the channel's expected energy.

    The env's precoder will use that part of the channel too. When `exploring`, phases also earn what they would reflect
    along the most uncertain directions, which the next sounding then reveals.
    """
    variance = belief.variance
    _, rows, aps = belief.white.shape
    parts = [np.pad(np.sqrt(_UNKNOWN_WORTH * variance.sum(1, keepdims=True)), ((0, 0), (0, rows - 1), (0, 0)))]
    if exploring and rows > 1:
        energies, directions = np.linalg.eigh(belief.spread(np.ones(aps)))
        largest = (directions * np.sqrt(EXPLORATION * energies.clip(0))[:, None])[..., -aps:]
        parts.append(np.pad(largest, ((0, 0), (1, 0), (0, aps - largest.shape[2]))))
    return [_own_antennas(part) for part in parts]


def bayes_estimate(settings: Settings, seen: Measurements, part: float = 1.0) -> ChannelEstimate:
    scenario = settings.scenario
    if settings.knowledge.shows_positions:
        belief = belief_at_positions(scenario, seen)
    else:
        belief = belief_from_soundings(settings, soundings_of(seen), part)
    rows = belief.mean
    energy = squares(belief.mean).sum((2, 3)) + belief.variance.sum(2)
    if settings.control != "joint" and settings.objective in RATE_OBJECTIVES:  # a function may count the antennas
        rows = np.concatenate([rows, *_unknown_rows(belief, settings.knowledge.sounds_at_last_phases)], axis=3)
    return ChannelEstimate(rows, _error_sizes(error_levels(scenario), energy))


def _require_hidden_channel(method: str, settings: Settings) -> None:
    if not settings.knowledge.hides_channel:
        hiding = ", ".join(f'"{kind.name}"' for kind in KNOWLEDGE.values() if kind.hides_channel)
        raise ValueError(f"{method} estimates a hidden channel: set knowledge to one of {hiding}")


def _check_covariance(method: str, settings: Settings, rows: int) -> None:
    """`rows` is how many of a user's E + 1 channel rows the method's covariance spans."""
    _, _, aps, antennas = settings.scenario.shape
    soundings = settings.num_pilots if settings.knowledge.sounds_at_pilots else 1
    entries = max(soundings, rows) * aps * antennas
    if entries > _MOST_ENTRIES:
        raise ValueError(
            f"{method} would need a covariance of {entries} x {entries}, and allows {_MOST_ENTRIES}: use fewer "
            "num_pilots, elements or antennas"
        )


def check_lmmse(settings: Settings) -> None:
    _require_hidden_channel("lmmse", settings)
    if not settings.knowledge.sounds:
        return
    if settings.channels is not None:
        raise ValueError(
            "lmmse learns its covariance from training draws, and listed channels are all played: pass channels as a "
            "function draw(rng)"
        )
    _check_covariance("lmmse", settings, rows=settings.scenario.shape[1] + 1)


def check_bayes(settings: Settings) -> None:
    _require_hidden_channel("bayes", settings)
    if settings.site is not None:
        raise ValueError("bayes needs the scenario's own channel model, which a site replaces: use lmmse")
    if not settings.knowledge.sounds:
        return
    if settings.given:
        raise ValueError("bayes needs the scenario's own channel model, which channels replaces: use lmmse")
    if settings.scenario.shape[1] and settings.scenario.ris_positions_m is None:
        raise ValueError(
            "bayes needs ris_positions_m, since it weighs only the users' positions: set them, or use lmmse"
        )
    _check_covariance("bayes", settings, rows=0)


def recent_measurements(settings: Settings, observations: Sequence[Any]) -> Measurements:
    """Those of an episode's observations that an estimator uses."""
    count = REMEMBERED if settings.knowledge.ties_steps else 1
    return measurements_from_observation(np.array([as_flat(observation) for observation in observations[-count:]]))


def believed_problem(settings: Settings, seen: Measurements, estimate: ChannelEstimate) -> Problem:
    scenario = settings.scenario
    rows = estimate.rows
    direct, cascaded = error_radii(estimate.error_sizes[0], estimate.error_sizes[1], scenario.shape, scenario.outage)
    limits = {name: getattr(seen, name)[-1] for name in (*LIMITS, "min_amplitude")}
    limits |= {"phase_bits": scenario.phase_bits, "outage": scenario.outage}
    return Problem(rows[:, 0].conj(), rows[:, 1:], direct, cascaded, **limits)


def _estimated_request(
    estimator: Callable[[Settings, Measurements], ChannelEstimate], core: Any, seed: int, starts: float | None
) -> Request:
    seen = recent_measurements(core.settings, core.observations)
    problem = believed_problem(core.settings, seen, estimator(core.settings, seen))
    previous = None if seen.previous_phases is None else seen.previous_phases[-1]
    return believed_request(core, problem, previous, seed, starts)


def act_by_lmmse(env: Any, *, seed: int = 0, starts: float | None = None) -> Choice:
    core = env.unwrapped
    request = _estimated_request(lmmse_estimate, core, seed, starts)
    observed = len(core.observations)
    if core.settings.knowledge.sounds_at_last_phases and observed <= RANDOM_STEPS and not request.switching_cost:
        rng = np.random.default_rng([request.seed, observed])
        request = replace(request, phases=draw_phases(rng, request.problem.shape[1], request.problem.phase_bits))
    return choose_action(request, core)


def act_by_bayes(env: Any, *, seed: int = 0, starts: float | None = None) -> Choice:
    """The estimate's cost follows `starts` too."""
    core = env.unwrapped
    estimator = functools.partial(bayes_estimate, part=min(checked_starts(starts) or 1, 1))
    return choose_action(_estimated_request(estimator, core, seed, starts), core)
