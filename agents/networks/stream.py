"""Fresh channels for training, a batch at a time, straight from the envs' simulator."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from oracle.benchmark.tasks import TASKS
from oracle.running.episodes import Recipe
from ris_cf_env import ENV_PRESETS, episode_seed
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of, whole

from .batch import ProblemBatch, as_tensors

_BLOCKS = 4  # to a drop, which costs more than a new block


def observed(simulator: Simulator) -> Array:
    observations = np.empty((simulator.size, sum(simulator.settings.layout.sizes)), np.float32)
    simulator.observe(observations)
    return observations


def fresh_blocks(
    settings: Settings, rng: np.random.Generator, size: int, episodes: bool = False, copies: int = 1
) -> Iterator[Simulator]:
    """One simulator, at a new block each time, and at new drops after every few.

    episodes: start a new episode each time, for the caller to play.
    copies: the simulator has this many runs of `size` slots, which all meet the same channels.
    """
    simulator = Simulator(settings, size * copies)
    for update in itertools.count():
        if update and not episodes:
            simulator.advance()
        if episodes or update % _BLOCKS == 0 or simulator.over:
            seeds = np.tile(rng.integers(2**63, size=size), copies) if copies > 1 else [rng] * size
            simulator.reset([np.random.default_rng(seed) for seed in seeds], settings.channels, None)
        yield simulator


def task_recipe(task: str, env_arguments: dict[str, Any]) -> Recipe:
    """Of a standard task or an env id, with further arguments."""
    name = one_of("task", str(task).removeprefix("ris_cf_env:"), [*TASKS, *ENV_PRESETS])
    env_id, arguments = TASKS[name][:2] if name in TASKS else (name, {})
    return Recipe.parse(env_id, None, arguments | env_arguments)


def training_batches(
    task: str, size: int = 64, *, seed: int = 0, **env_arguments: Any
) -> Iterator[tuple[Any, ProblemBatch]]:
    """An endless stream of pairs: `size` observations as float32 tensors, and the ProblemBatch of their channels.

    task: a standard task, or an env id. `env_arguments` are added to its own.
    seed: picks draws of the training stream, which no benchmark plays. The users move after every fourth batch.

    Under limited knowledge or delay the batch holds the channels that are scored. Where an observation depends on the
    last phases, those are random. A team's task gives the whole network's observation.
    """
    settings = task_recipe(task, env_arguments).settings
    rng = np.random.default_rng(episode_seed("training", seed, 0))

    def pair(simulator: Simulator) -> tuple[Any, ProblemBatch]:
        last = rng.uniform(0, 2 * np.pi, simulator.previous.shape)
        simulator.previous = round_phases(last, settings.scenario.phase_bits)
        flat: Any = torch.from_numpy(observed(simulator))
        batch = replace(as_tensors(simulator.batch), bandwidth_mhz=settings.scenario.bandwidth_mhz)
        return settings.layout.shown(flat, settings.observation), batch

    return map(pair, fresh_blocks(settings, rng, whole("size", size, 1, 2**16)))
