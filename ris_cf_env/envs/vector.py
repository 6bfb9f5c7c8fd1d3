"""The native vector env: the single env's simulator, one batch per thread."""

import itertools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..support.arrays import Array
from ..support.checks import check_size, whole
from ..support.machine import usable_cores
from .actions import action_space, checked_actions
from .settings import EPISODE_STEPS, Settings
from .simulator import Simulator

Outcome = tuple[Array, dict[str, Array]]


class RISCellFreeVectorEnv(VectorEnv):
    """`num_envs` copies of `RISCellFreeEnv`, equal to them draw for draw. Their episodes start and end together.

    Takes the single env's arguments and `num_threads` (default: every core). It does not render.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int = EPISODE_STEPS,
        num_threads: int | None = None,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        if render_mode is not None:
            raise ValueError('render_mode needs the single env, or vectorization_mode="sync"')
        self.num_envs = whole("num_envs", num_envs, 1)
        self._limit = whole("max_episode_steps", max_episode_steps, 1)
        self._settings = settings = Settings.parse(**arguments)
        self.scenario = scenario = settings.scenario
        users, elements, aps, antennas = scenario.shape
        check_size(users, aps, antennas, elements, num_envs)
        self.single_observation_space = settings.layout.space()
        self.single_action_space = action_space(scenario.shape, settings.control, scenario.phase_bits)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space: Any = batch_space(self.single_action_space, num_envs)
        threads = min(num_envs, usable_cores() if num_threads is None else whole("num_threads", num_threads, 1))
        edges = [num_envs * i // threads for i in range(threads + 1)]
        self._slots = [slice(*pair) for pair in itertools.pairwise(edges)]
        self._simulators = [Simulator(settings, slot.stop - slot.start) for slot in self._slots]
        self._rngs: list[np.random.Generator] = []
        self._steps = 0
        self._pool: ThreadPoolExecutor | None = None

    def _run(self, work: Callable[[Simulator, slice], Outcome]) -> tuple[Array, Array, dict[str, Array]]:
        observations = np.empty(self.observation_space.shape or (), np.float32)

        def job(simulator: Simulator, slot: slice) -> Outcome:
            outcome = work(simulator, slot)
            simulator.observe(observations[slot])
            return outcome

        first, *others = zip(self._simulators, self._slots, strict=True)
        self._pool = self._pool or ThreadPoolExecutor(max(len(others), 1))
        futures = [self._pool.submit(job, *other) for other in others]
        rewards, infos = zip(job(*first), *(future.result() for future in futures), strict=True)
        info = {}
        for name in infos[0]:
            info[name], info[f"_{name}"] = np.concatenate([part[name] for part in infos]), np.ones(self.num_envs, bool)
        return observations, np.concatenate(rewards), info

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """One seed gives env i the seed `seed + i`, as Gymnasium's own vector envs do; a list gives each its own."""
        playlist = self._settings.playlist(options)
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + i for i in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one number or one per env ({self.num_envs}), got {len(seed)}")
        self._rngs = [self._rngs[i] if s is None and self._rngs else np_random(s)[0] for i, s in enumerate(seed)]
        self._steps = 0

        def start(simulator: Simulator, slot: slice) -> Outcome:
            simulator.reset(self._rngs[slot], *playlist)
            return np.zeros(simulator.size), simulator.idle_info()

        observations, _, info = self._run(start)
        return observations, info

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        if not self._rngs:
            raise gym.error.ResetNeeded("call env.reset() first")
        actions = checked_actions(actions, self.action_space)
        if self._steps == self._limit:
            (observations, info), rewards = self.reset(), np.zeros(self.num_envs)
        else:
            observations, rewards, info = self._run(lambda simulator, slot: simulator.step(actions[slot]))
            self._steps += 1
        truncated = np.full(self.num_envs, self._steps == self._limit)
        return observations, rewards, np.zeros(self.num_envs, bool), truncated, info

    def close_extras(self, **kwargs: Any) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pool": None}
