"""A worker's job: the oracle plays some episodes, which become a shard's arrays."""

from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.feeds import HARDWARE
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.envs.single import recent_problems
from ris_cf_env.support.arrays import Array

from ..optimisers.design_files import design_arrays
from ..optimisers.playing import MethodSetting, action_and_design
from ..running.episodes import Episode, Recipe
from .shards import ARRAYS, drawn_arrays

_SMALL_ARRAYS_BYTES = 420  # of a sample's status, numbers and flags


class Recording(NamedTuple):
    arrays: dict[str, Array]
    totals: Array  # (2,): the objective's sum as the env completes the actions, and for the whole designs


def _record_episode(teacher: MethodSetting, episode: Episode, number: int) -> Recording:
    env, observation = episode.start()
    core: Any = env.unwrapped
    drawn = core.settings.draw is not None
    problems = recent_problems(core) if drawn else []  # those that a channel function drew, the last observation's too
    samples = []
    solutions = []
    totals = np.zeros(2)
    for step, decision in enumerate(teacher.decisions(env, episode)):
        action, solution = action_and_design(core, decision)
        sample = {"observations": as_flat(observation), "actions": action, "episode": number, "step": step}
        observation, reward, _, truncated, info = env.step(action)
        if truncated and step + 1 < episode.steps:
            raise ValueError(
                f"steps is {episode.steps}, but channels gave episode {number} only {step + 1} Problems: "
                "a dataset's episodes all have the same length"
            )
        samples.append(sample | {"rewards": reward, "truncations": truncated})
        solutions.append(solution)
        totals += reward + info["switching_charge"], solution.value
        if drawn:
            problems.append(core.problem)

    arrays = {name: np.array([sample[name] for sample in samples]) for name in samples[0]}
    arrays |= {"episode_seeds": np.array([episode.seed]), "final_observations": as_flat(observation)[None]}
    if drawn:
        arrays |= drawn_arrays(problems)
    arrays |= {name: array for name, array in design_arrays(solutions).items() if name in ARRAYS}
    if drawn:
        arrays |= {name: np.array(getattr(problems[0], name) or 0) for name in HARDWARE}
    return Recording(arrays, totals)


def record(episodes: list[Episode], first: int, teacher: MethodSetting) -> Recording:
    parts = [_record_episode(teacher, episode, number) for number, episode in enumerate(episodes, first)]
    arrays = dict(parts[0].arrays)
    for name in arrays.keys() - set(HARDWARE):  # a shard holds the hardware once
        arrays[name] = np.ascontiguousarray(np.concatenate([part.arrays[name] for part in parts]))
    return Recording(arrays, np.sum([part.totals for part in parts], axis=0))


def episode_bytes(recipe: Recipe) -> int:
    """About what an episode takes on disk."""
    settings = recipe.settings
    users, elements, aps, antennas = settings.scenario.shape
    actions: Any = settings.action_space()
    shown = 4 * sum(settings.layout.sizes)
    precoder = 16 * users * aps * antennas
    problem = 0 if settings.draw is None else precoder * (elements + 1) + 32 * users + 16 * aps
    shown += problem
    design = 8 * elements + precoder + users * aps + 16 * users + 8 * aps + _SMALL_ARRAYS_BYTES
    step = shown + actions.shape[0] * actions.dtype.itemsize + design
    return settings.delay * problem + shown + recipe.steps * step
