"""`lmmse` and `bayes`: estimate the channel from an episode's observations, and hand the estimate to `fast`."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env import Measurements, Problem, Scenario, evaluate, measurements_from_observation
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.drop import error_levels
from ris_cf_env.model.objectives import RATE_OBJECTIVES
from ris_cf_env.model.problem import LIMITS
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole

from ..baselines import draw_phases
from ..methods import solve
from ..solution import Solution
from .linear import linear_estimator, users_alike
from .mixture import Belief, Conditioner, abs2
from .priors import belief_at_positions, position_prior
from .soundings import REMEMBERED, Soundings, soundings_of

CLASSES, COMPONENTS = 128, 32  # of the prior over positions
_MOST_NUMBERS = 2**23  # in one of an estimator's arrays; a large network gets fewer classes
_MOST_ENTRIES = 4096  # of a user's channel, and of its soundings
# Tuned on the training stream.
RANDOM_STEPS = 3  # with which lmmse starts an episode of feedback
_UNKNOWN_WORTH = 0.75  # of the energy that bayes cannot predict; the other users' beams null the rest
EXPLORATION = 1.0  # the worth to bayes of the energy that its phases would learn about
_SPARE_BACKHAUL = 1.5  # an AP opens every link if it can carry this many times all the estimated rates


class ChannelEstimate(NamedTuple):
    rows: Array  # (K, E + 1, N, antennas): the conjugated direct row, then the cascaded rows
    radii: Array  # (2, K): direct and cascaded


def _radii(levels: Array, energy: Array) -> Array:
    """From the energy (K, E + 1) of each row."""
    return levels * np.sqrt([energy[:, 0], energy[:, 1:].sum(1)])


def _lmmse(settings: Settings, seen: Measurements) -> ChannelEstimate:
    if settings.knowledge.shows_positions:
        rows, levels = belief_at_positions(settings.scenario, seen).mean, error_levels(settings.scenario)
    else:
        estimator = linear_estimator(settings)
        rows, levels = estimator.estimate(soundings_of(seen)), estimator.moments.levels
    return ChannelEstimate(rows, _radii(levels, abs2(rows).sum((2, 3))))


def _conditioner(scenario: Scenario, user: int, noise: float, reflections: Array, ages: Array) -> Conditioner:
    _, elements, aps, antennas = scenario.shape
    size = max(len(ages), REMEMBERED) * aps * antennas + elements
    most = CLASSES // 2 if ages.any() else CLASSES  # with feedback, every step pays for every class again
    classes = min(most, max(_MOST_NUMBERS // (size * (elements + COMPONENTS)), 4))
    prior = position_prior(scenario, user, noise, classes, COMPONENTS)
    return Conditioner(prior, reflections, ages, scenario.fading_correlation, noise)


@functools.lru_cache(4)
def _pilots_conditioner(scenario: Scenario, user: int, noise: float, count: int, reflections: bytes) -> Conditioner:
    patterns = np.frombuffer(reflections, complex).reshape(count, scenario.shape[1])
    return _conditioner(scenario, user, noise, patterns, np.zeros(count))


def belief_from_soundings(scenario: Scenario, soundings: Soundings) -> Belief:
    """The posterior over each user's position and channel. Users that are alike share the work."""
    _, reflections, ages, _ = soundings

    def conditioner(user: int, noise: float) -> Conditioner:
        if ages.any():
            return _conditioner(scenario, user, noise, reflections, ages)
        return _pilots_conditioner(scenario, user, noise, len(ages), reflections.tobytes())

    return soundings.posterior(conditioner, users_alike(scenario))


def _own_antennas(rows: Array) -> Array:
    """Rows (K, E + 1, N) as a channel in which each AP has one antenna for each user, which no other user hears."""
    return rows[..., None] * np.eye(len(rows))[:, None, None]


def _unknown_rows(belief: Belief, exploring: bool) -> list[Array]:
    """Antennas that stand for what is not known, so that `fast` sees the channel's expected energy.

    The env's precoder will use that part of the channel too. When `exploring`, phases also earn what they would reflect
    along the most uncertain directions, which the next sounding then reveals.
    """
    variance, (_, rows, aps) = belief.variance, belief.white.shape
    parts = [np.pad(np.sqrt(_UNKNOWN_WORTH * variance.sum(1, keepdims=True)), ((0, 0), (0, rows - 1), (0, 0)))]
    if exploring and rows > 1:
        energies, directions = np.linalg.eigh(belief.spread(np.ones(aps)))
        largest = (directions * np.sqrt(EXPLORATION * energies.clip(0))[:, None])[..., -aps:]
        parts.append(np.pad(largest, ((0, 0), (1, 0), (0, aps - largest.shape[2]))))
    return [_own_antennas(part) for part in parts]


def _bayes(settings: Settings, seen: Measurements) -> ChannelEstimate:
    scenario = settings.scenario
    if settings.knowledge.shows_positions:
        belief = belief_at_positions(scenario, seen)
    else:
        belief = belief_from_soundings(scenario, soundings_of(seen))
    rows, energy = belief.mean, abs2(belief.mean).sum((2, 3)) + belief.variance.sum(2)
    if settings.control != "joint" and settings.objective in RATE_OBJECTIVES:  # a function may count the antennas
        rows = np.concatenate([rows, *_unknown_rows(belief, settings.knowledge.sounds_at_last_phases)], axis=3)
    return ChannelEstimate(rows, _radii(error_levels(scenario), energy))


ESTIMATORS: dict[str, Callable[[Settings, Measurements], ChannelEstimate]] = {"lmmse": _lmmse, "bayes": _bayes}


def check_estimator(method: str, settings: Settings) -> None:
    scenario, (_, elements, aps, antennas) = settings.scenario, settings.scenario.shape
    if not settings.knowledge.hides_channel:
        raise ValueError(f'{method} estimates a hidden channel: set knowledge to "positions", "pilots" or "feedback"')
    if settings.knowledge.shows_positions:
        return
    if method == "bayes" and settings.given:
        raise ValueError("bayes needs the scenario's own channel model, which channels replaces: use lmmse")
    if method == "bayes" and elements and scenario.ris_positions_m is None:
        raise ValueError(
            "bayes needs ris_positions_m, since it weighs only the users' positions: set them, or use lmmse"
        )
    if settings.channels is not None:
        raise ValueError(
            "lmmse learns its covariance from training draws, and listed channels are all played: pass channels as a "
            "function draw(rng)"
        )
    soundings = settings.num_pilots if settings.knowledge.sounds_at_pilots else 1
    entries = max(soundings, elements + 1 if method == "lmmse" else 0) * aps * antennas
    if entries > _MOST_ENTRIES:
        raise ValueError(
            f"{method} would need a covariance of {entries} x {entries}, and allows {_MOST_ENTRIES}: use fewer "
            "num_pilots, elements or antennas"
        )


def design_from_observations(
    method: str, settings: Settings, observations: Sequence[Any], seed: int = 0, starts: int | None = None
) -> tuple[Problem, Solution]:
    """The Problem that `method` believes in after an episode's `observations`, and `fast`'s Solution of it."""
    feedback, bits = settings.knowledge.sounds_at_last_phases, settings.scenario.phase_bits
    recent = observations[-REMEMBERED if feedback else -1 :]
    seen = measurements_from_observation(np.array([as_flat(observation) for observation in recent]))
    rows, radii = ESTIMATORS[method](settings, seen)
    limits = {name: getattr(seen, name)[-1] for name in (*LIMITS, "min_amplitude")}
    problem = Problem(rows[:, 0].conj(), rows[:, 1:], radii[0], radii[1], **limits, phase_bits=bits)
    phases, cost = None, settings.scenario.switching_cost
    if method == "lmmse" and feedback and len(recent) <= RANDOM_STEPS and not cost:
        phases = draw_phases(np.random.default_rng([whole("seed", seed, 0), len(recent)]), problem.shape[1], bits)
    return problem, solve(
        problem,
        "fast",
        seed=seed,
        starts=starts,
        worst_case=settings.worst_case,
        objective=settings.objective,
        previous_phases=None if seen.previous_phases is None else seen.previous_phases[-1],
        switching_cost=cost,
        phases=phases,
    )


def act_on_estimate(method: str, env: Any, seed: int = 0, starts: int | None = None) -> tuple[Array, Solution]:
    """The action, and the design that the env makes of it, scored on the hidden channel."""
    core = env.unwrapped
    hidden, settings = core.problem, core.settings  # first, so that an env that needs a reset says so
    believed, found = design_from_observations(method, settings, core.observations, seed, starts)
    if settings.control == "links":
        spare = believed.backhaul >= _SPARE_BACKHAUL * found.evaluation.rates.sum()
        action = core.encode(found.phases, links=found.evaluation.links | spare[:, None])
    else:
        action = core.encode(found.phases, found.precoder)
    phases, precoder = core.decode(action)
    evaluation = evaluate(hidden, phases, precoder, settings.worst_case, settings.objective)
    return action, Solution(phases, precoder, evaluation, found.history, found.status)
