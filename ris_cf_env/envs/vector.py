"""The native vector env: the single env's simulator, one batch per thread."""

import functools
import itertools
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.seeding import np_random
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from ..model.objectives import naming_draw
from ..model.plain import plain
from ..support.arrays import Array
from ..support.checks import brief, whole
from ..support.machine import usable_cores
from .actions import checked_actions
from .assignment import Assignable
from .settings import EPISODE_STEPS, Playlist
from .simulator import Simulator
from .single import RISCellFreeEnv

Outcome = tuple[Array, dict[str, Array]]
Options = Mapping[str, Any] | None

_OF_EACH_ENV = ("problem", "true_channel", "previous_phases")
_METHODS_OF_EACH_ENV = ("encode", "decode", "score", "render")
_VECTOR_ARGUMENTS = ("num_envs", "num_threads", "autoreset_mode", "vectorization_mode", "max_episode_steps")


class _OneOfMany(RISCellFreeEnv):
    """One env of a vector env, with just enough of a single env for the names above. It lasts for one block."""

    def __init__(self, vector: "RISCellFreeVectorEnv", index: int) -> None:
        self._vector = vector
        self._index = index
        for simulator, slot in zip(vector._simulators, vector._slots, strict=True):
            if slot.start <= index < slot.stop:
                self._simulator = simulator.slot(index - slot.start)
        self._actions = cast(Any, vector.single_action_space)
        self._problem = None
        self._next = vector.settings
        self._apply_settings()

    def _name_draw(self, _: int) -> str:
        return self._vector._name_draw(self._index)


class RISCellFreeVectorEnv(Assignable, VectorEnv):
    """`num_envs` copies of `RISCellFreeEnv`, equal to them draw for draw. Their episodes start and end together.

    Takes the single env's arguments and `num_threads` (default: every core). `max_episode_steps=-1` never truncates.
    `autoreset_mode="Disabled"`, which TorchRL asks for, leaves resets to the caller. It does not render.
    """

    metadata = {"autoreset_mode": AutoresetMode.NEXT_STEP, "render_modes": []}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = EPISODE_STEPS,
        num_threads: int | None = None,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        disable_env_checker: bool | None = None,  # `gym.make` takes it, and there is no checker here to disable
        **arguments: Any,
    ) -> None:
        if isinstance(num_envs, Mapping):
            raise ValueError("the vector env takes num_envs first, and its other arguments by name: pass **config")
        if render_mode is not None:
            raise ValueError('render_mode needs the single env, or vectorization_mode="sync"')
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        if mode not in (AutoresetMode.NEXT_STEP.value, AutoresetMode.DISABLED.value):
            raise ValueError(
                f'autoreset_mode must be "NextStep" or "Disabled", got {brief(mode)}: for "SameStep", use '
                'vectorization_mode="sync" with vector_kwargs={"autoreset_mode": "SameStep"}'
            )
        self.autoreset_mode = AutoresetMode(mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.num_envs = whole("num_envs", num_envs, 1)
        limit = EPISODE_STEPS if max_episode_steps is None else max_episode_steps
        self._limit = None if limit == -1 else whole("max_episode_steps", limit, 1)
        settings = self._take_arguments(arguments)
        self._layout = settings.layout
        self._size = sum(settings.layout.sizes)
        settings.check_size(self.num_envs)
        self.single_observation_space = settings.observation_space()
        self.single_action_space = settings.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space: Any = batch_space(self.single_action_space, num_envs)
        threads = min(num_envs, usable_cores() if num_threads is None else whole("num_threads", num_threads, 1))
        edges = [num_envs * i // threads for i in range(threads + 1)]
        self._slots = [slice(*pair) for pair in itertools.pairwise(edges)]
        self._simulators = [Simulator(settings, slot.stop - slot.start) for slot in self._slots]
        self._seeded = [np_random() for _ in range(num_envs)]  # each env's generator, and its seed
        self._steps = 0
        self._running = False
        self._ended = False
        self._pools: dict[int, ThreadPoolExecutor] = {}  # by process: a forked child inherits a pool but no threads

    @property  # type: ignore[misc]
    def np_random(self) -> tuple[np.random.Generator, ...]:  # type: ignore[override]
        """Each env's generator, as in Gymnasium's own vector envs."""
        return tuple(rng for rng, _ in self._seeded)

    @property
    def np_random_seed(self) -> tuple[int, ...]:  # type: ignore[override]
        """Each env's seed."""
        return tuple(seed for _, seed in self._seeded)

    def _run(self, work: Callable[[Simulator, slice], Outcome]) -> tuple[Any, Array, dict[str, Array]]:
        observations = np.empty((self.num_envs, self._size), np.float32)

        def job(simulator: Simulator, slot: slice) -> Outcome:
            with naming_draw(lambda b: self._name_draw(slot.start + b)):
                outcome = work(simulator, slot)
            simulator.observe(observations[slot])
            return outcome

        first, *others = zip(self._simulators, self._slots, strict=True)
        if others and os.getpid() not in self._pools:
            self._pools = {os.getpid(): ThreadPoolExecutor(len(others))}
        self._running = False  # until every thread has succeeded: otherwise they are out of step
        futures = [self._pools[os.getpid()].submit(job, *other) for other in others]
        try:
            rewards, infos = zip(job(*first), *(future.result() for future in futures), strict=True)
        except BaseException:
            wait(futures)
            raise
        self._running = True
        info = {}
        for name in infos[0]:
            info[name] = np.concatenate([part[name] for part in infos])
            info[f"_{name}"] = np.ones(self.num_envs, bool)
        return self._layout.shown(observations, self.settings.observation), np.concatenate(rewards), info

    def _name_draw(self, index: int) -> str:
        return f"step {self._steps} of env {index}, whose seed was {self.np_random_seed[index]}"

    def _playlists(self, options: Options | Sequence[Options]) -> list[Playlist]:
        if isinstance(options, list | tuple):
            if len(options) != self.num_envs:
                raise ValueError(f"options must be one dict or one per env ({self.num_envs}), got {len(options)}")
            return [self._next.playlist(each) for each in options]
        if isinstance(options, Mapping) and "reset_mask" in options:
            options = dict(options)
            if not np.array_equal(options.pop("reset_mask"), np.ones(self.num_envs, bool)):
                raise ValueError(
                    f"reset_mask must be true for all {self.num_envs} envs, whose episodes start together: "
                    'to reset only some, use vectorization_mode="sync"'
                )
        return [self._next.playlist(options)] * self.num_envs  # type: ignore[arg-type]

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Options | Sequence[Options] = None
    ) -> tuple[Any, dict[str, Any]]:
        """One seed gives env i the seed `seed + i`, as in Gymnasium. A list of seeds or options gives each its own."""
        playlists = self._playlists(options)
        self._next.check_size(self.num_envs)  # a longer delay may have been assigned
        if seed is None or isinstance(seed, int | np.integer):
            seed = [None if seed is None else int(seed) + i for i in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one number or one per env ({self.num_envs}), got {len(seed)}")
        self._seeded = [
            kept if each is None else np_random(int(each) if isinstance(each, np.integer) else each)
            for kept, each in zip(self._seeded, seed, strict=True)
        ]
        if self._apply_settings():
            self._simulators = [Simulator(self.settings, simulator.size) for simulator in self._simulators]
        self._steps = 0
        self._ended = False
        rngs = self.np_random

        def start(simulator: Simulator, slot: slice) -> Outcome:
            simulator.start(rngs[slot], playlists[slot])
            return np.zeros(simulator.size), simulator.idle_info()

        observations, _, info = self._run(start)
        return observations, info

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        if not self._running or (self._ended and self.autoreset_mode is AutoresetMode.DISABLED):
            raise gym.error.ResetNeeded("call env.reset() first")
        actions = checked_actions(actions, self.action_space)
        if self._ended:
            observations, info = self.reset()
            rewards = np.zeros(self.num_envs)
        else:
            observations, rewards, info = self._run(lambda simulator, slot: simulator.step(actions[slot]))
            self._steps += 1
            self._ended = self._steps == self._limit or self._channels_ended()
        return observations, rewards, np.zeros(self.num_envs, bool), np.full(self.num_envs, self._ended), info

    def _channels_ended(self) -> bool:
        ended = sum(feed.over for simulator in self._simulators for feed in simulator.feeds.values())
        if 0 < ended < self.num_envs:
            self._running = False
            raise ValueError(
                f"channels ran out after {self._steps} Problems in only {ended} of {self.num_envs} envs, whose "
                'episodes must end together: yield as many in each, or use vectorization_mode="sync"'
            )
        return ended > 0

    def _single_spec(self) -> EnvSpec | None:
        if self.spec is None:
            return None
        arguments = {name: value for name, value in self.spec.kwargs.items() if name not in _VECTOR_ARGUMENTS}
        return replace(self.spec, kwargs=arguments, max_episode_steps=self._limit)

    def _call_one(self, index: int, name: str, /, *args: Any, **kwargs: Any) -> Any:
        if name not in _METHODS_OF_EACH_ENV:
            raise ValueError(f"the envs {name} together: use the vector env's own {name}")
        return getattr(_OneOfMany(self, index), name)(*args, **kwargs)

    def _has_attribute(self, index: int, name: str) -> bool:
        try:
            self._attribute(index, name)
        except AttributeError:
            return False
        return True

    def _attribute(self, index: int, name: str) -> Any:
        """What single env `index` would have under this name."""
        if name in (*_METHODS_OF_EACH_ENV, "reset", "step", "close"):
            return functools.partial(self._call_one, index, name)
        if name == "get_wrapper_attr":
            return functools.partial(self._attribute, index)
        if name == "has_wrapper_attr":
            return functools.partial(self._has_attribute, index)
        if name in ("np_random", "np_random_seed"):
            return getattr(self, name)[index]
        if name in _OF_EACH_ENV:
            return getattr(_OneOfMany(self, index), name)
        if name == "spec":
            return self._single_spec()
        if name in ("observation_space", "action_space"):
            return getattr(self, f"single_{name}")
        return getattr(self, name)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Each env's attribute of this name or, if that is a method, its result, as in `SyncVectorEnv`."""
        attributes = [self._attribute(index, name) for index in range(self.num_envs)]
        return tuple(each(*args, **kwargs) if callable(each) else each for each in attributes)

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """As `call`, with no arguments."""
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """Assign to every env. As in `SyncVectorEnv`, a list or tuple has one value per env. They must be equal."""
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise ValueError(f"a list for {name} must have one value per env ({self.num_envs}), got {len(values)}")
        first = plain(values[0])
        if any(plain(value) != first for value in values[1:]):
            raise ValueError(
                f'{name} must be the same in every env, since they share their settings: use vectorization_mode="sync"'
            )
        self.set_wrapper_attr(name, values[0])

    def close_extras(self, **kwargs: Any) -> None:
        if pool := self._pools.pop(os.getpid(), None):
            pool.shutdown()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_pools": {}}
