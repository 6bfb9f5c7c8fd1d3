"""A worker's job: the oracle plays some episodes, which become a shard's arrays."""

from collections import defaultdict
from typing import Any

import numpy as np

from ris_cf_env.envs.layout import as_flat
from ris_cf_env.support.arrays import Array

from ..optimisers.design_files import design_arrays
from ..optimisers.references import oracle_action
from ..running.episodes import Episode, Recipe
from .shards import ARRAYS, drawn_arrays

_SMALL_ARRAYS_BYTES = 420  # of a sample's status, numbers and flags


def record(episodes: list[Episode], first: int, method: str, starts: int | None) -> dict[str, Array]:
    columns, solutions, constants = defaultdict[str, list[Any]](list), [], {}
    for number, episode in enumerate(episodes, first):
        env, observation = episode.start()
        core: Any = env.unwrapped
        problems = [core.problem] if core.settings.draw is not None else []
        for step in range(episode.steps):
            action, solution = oracle_action(env, method, starts=starts)
            solutions.append(solution)
            row = {"observations": as_flat(observation), "actions": action, "episode": number, "step": step}
            observation, row["rewards"], _, row["truncations"], _ = env.step(action)
            if row["truncations"] and step + 1 < episode.steps:
                raise ValueError(
                    f"steps is {episode.steps}, but channels gave episode {number} only {step + 1} Problems: "
                    "a dataset's episodes all have the same length"
                )
            for name, value in row.items():
                columns[name].append(value)
            problems += [core.problem] if problems else []
        row = {"episode_seeds": episode.seed, "final_observations": as_flat(observation)}
        if problems:
            row |= drawn_arrays(problems)
            constants["phase_bits"] = np.array(core.scenario.phase_bits or 0)
        for name, value in row.items():
            columns[name].append(value)
    designs = {name: array for name, array in design_arrays(solutions).items() if name in ARRAYS}
    arrays = {name: np.array(values) for name, values in columns.items()} | designs
    return {name: np.ascontiguousarray(array) for name, array in arrays.items()} | constants


def episode_bytes(recipe: Recipe) -> int:
    """About what an episode takes on disk."""
    settings = recipe.settings
    users, elements, aps, antennas = settings.scenario.shape
    actions: Any = settings.action_space()
    shown, precoder = 4 * sum(settings.layout.sizes), 16 * users * aps * antennas
    if settings.draw is not None:
        shown += precoder * (elements + 1) + 32 * users + 16 * aps
    design = 8 * elements + precoder + users * aps + 16 * users + 8 * aps + _SMALL_ARRAYS_BYTES
    return shown + recipe.steps * (shown + actions.shape[0] * actions.dtype.itemsize + design)
