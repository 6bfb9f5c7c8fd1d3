"""The heuristic, which neither learns nor searches."""

from typing import Any

import numpy as np

from ris_cf_env.envs.alignment import alignment
from ris_cf_env.envs.observation import Observed, read_observations
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.single import current_observation
from ris_cf_env.model.portable import angles, phasors, squares, times
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole

from ..running.episodes import Recipe
from .solution import Choice

ROUNDS = 3
_TUNING_SCORES = 256  # for choosing the number of users, over all the numbers
_FEWEST_TUNING_EPISODES = 8


def _aligned(seen: Observed, rounds: int) -> Array:
    turns = None
    for _ in range(rounds):
        phases = angles(alignment(seen, turns).sum(axis=-1))
        turns = phasors(phases)
    return phases


def aligned_phases(observations: Any, rounds: int = ROUNDS) -> Array:
    """Phases (B, E): each element takes the phase of the sum of its alignment features, which are then renewed."""
    return _aligned(read_observations(observations), rounds)


def ranked_users(observations: Any) -> tuple[Array, Array]:
    """`aligned_phases`, and each user's rank (B, N, K) at each AP under them, from 0 for the strongest.

    Strength is the effective channel's gain over the user's noise. A user of zero weight ranks K, below all.
    """
    seen = read_observations(observations)
    phases = _aligned(seen, ROUNDS)
    size, users = seen.weights.shape
    aps = seen.power.shape[1]
    rows = seen.direct + times(phasors(phases)[:, None, :, None], seen.cascaded).sum(axis=2)
    wanted = seen.weights[:, None] > 0
    gains = np.where(wanted, squares(rows).reshape(size, users, aps, -1).sum(axis=-1).mT, -1)
    return phases, np.where(wanted, np.argsort(-gains, kind="stable").argsort(), users)


def check_heuristic(settings: Settings) -> None:
    settings.require_channel("the heuristic")


def tune_heuristic(recipe: Recipe) -> dict[str, Any]:
    """In link control, the q for which "each AP serves its q strongest users" does best on training episodes."""
    if recipe.settings.control != "links":
        return {}
    counts = range(1, recipe.settings.scenario.num_users + 1)
    totals = np.zeros(len(counts))
    for index in range(max(_TUNING_SCORES // len(counts), _FEWEST_TUNING_EPISODES)):
        env, observation = recipe.episode("training", 0, index).start()
        core: Any = env.unwrapped
        phases, ranks = ranked_users(observation)
        totals += [core.score(core.encode(phases[0], links=ranks[0] < count)) for count in counts]
    return {"served": counts[totals.argmax()]}


def act_by_heuristic(env: Any, *, seed: int = 0, starts: float | None = None, served: int | None = None) -> Choice:
    """It draws nothing and does not search, so `seed` and `starts` have no effect."""
    core = env.unwrapped
    observation = current_observation(core)
    if core.control != "links":
        return Choice(core.encode(aligned_phases(observation)[0]), {})
    if served is None:
        raise ValueError("in link control the heuristic needs served=, the number of users that each AP serves")
    phases, ranks = ranked_users(observation)
    return Choice(core.encode(phases[0], links=ranks[0] < whole("served", served, 1)), {})
