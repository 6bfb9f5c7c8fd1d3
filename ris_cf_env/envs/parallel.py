"""The team as a PettingZoo ParallelEnv. Importing this module needs the pettingzoo extra."""

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from pettingzoo import ParallelEnv

from ..support.arrays import Array
from ..support.checks import one_of
from ..support.notices import warn
from .assignment import SETTING_NAMES, check_new_attribute
from .settings import RESET_OPTIONS
from .single import RISCellFreeEnv
from .team import AsTeam


class RISCellFreeParallelEnv(ParallelEnv):
    """Every agent acts at once, and each gets the single env's reward and info. `parallel_env` makes it.

    The single env's arguments can be read and assigned here too.
    """

    def __init__(self, env: gym.Env, view: str) -> None:
        self.as_team = AsTeam(env, view)
        self.single: RISCellFreeEnv = env.unwrapped  # type: ignore[assignment]
        self.metadata = env.metadata | {"name": env.spec.id if env.spec else "RISCellFree", "is_parallelizable": True}
        self.render_mode = env.render_mode
        self.possible_agents = list(self.as_team.team.agents)
        self.agents: list[str] = []
        self.observation_spaces = dict(self.as_team.observation_space)  # type: ignore[call-overload]
        self.action_spaces = dict(self.as_team.team.action_spaces)
        self._last_info: dict[str, Any] | None = None  # of an episode that has just ended
        self.state_space = self.single.settings.layout.space()

    def __setattr__(self, name: str, value: Any) -> None:
        if name in SETTING_NAMES:
            return setattr(self.single, name, value)
        if not name.startswith("_") and not hasattr(self, name):
            check_new_attribute(name)
        super().__setattr__(name, value)

    if not TYPE_CHECKING:  # which would then accept any name

        def __getattr__(self, name: str) -> Any:
            if name in SETTING_NAMES:
                return getattr(self.single, name)
            return object.__getattribute__(self, name)  # for its error

    def get_wrapper_attr(self, name: str) -> Any:
        """As in Gymnasium."""
        return getattr(self, name) if hasattr(self, name) else self.as_team.get_wrapper_attr(name)

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """As in Gymnasium."""
        return self.as_team.set_wrapper_attr(name, value, force=force)

    def observation_space(self, agent: str) -> gym.Space:
        return self.observation_spaces[one_of("agent", agent, self.possible_agents)]

    def action_space(self, agent: str) -> gym.Space:
        return self.action_spaces[one_of("agent", agent, self.possible_agents)]

    @property
    def np_random(self) -> np.random.Generator:
        """The single env's."""
        return self.single.np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        self.single.np_random = rng

    @property
    def np_random_seed(self) -> int:
        return self.single.np_random_seed

    def _each(self, info: dict[str, Any]) -> dict[str, dict[str, Any]]:
        return {agent: {name: copy.copy(value) for name, value in info.items()} for agent in self.possible_agents}

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, dict[str, Any]]]:
        """The single env's options apply. PettingZoo wants others accepted, so they only draw a warning.

        With no seed, a reset that follows an episode's end repeats its last info. SuperSuit logs it as that step's.
        """
        known = {name: value for name, value in (options or {}).items() if name in RESET_OPTIONS}
        for name in (options or {}).keys() - known.keys():
            warn(f"reset option {name!r} is ignored: choose from {', '.join(RESET_OPTIONS)}")
        observations, info = self.as_team.reset(seed=seed, options=known)
        if seed is None and self._last_info:
            info = {name: self._last_info.get(name, value) for name, value in info.items()}
        self.agents = list(self.possible_agents)
        self._last_info = None
        return observations, self._each(info)

    def step(self, actions: Mapping[str, Any]) -> tuple[dict[str, Any], ...]:
        if not self.agents:
            raise gym.error.ResetNeeded("the team has no episode running: call env.reset() first")
        observations, reward, terminated, truncated, info = self.as_team.step(actions)
        shared = [dict.fromkeys(self.agents, value) for value in (reward, terminated, truncated)]
        if terminated or truncated:
            self.agents = []
            self._last_info = info
        return observations, *shared, self._each(info)

    def state(self) -> Array:
        """The single env's flat observation, for a central critic."""
        state = np.empty((1, *(self.state_space.shape or ())), np.float32)
        self.single._running.observe(state)
        return state[0]

    def split(self, action: Any) -> dict[str, Array]:
        """Each agent's part of an action of the single env."""
        return self.as_team.team.split(action)

    def join(self, actions: Mapping[str, Any]) -> Array:
        """The single env's action that the agents' actions make up."""
        return self.as_team.team.join(actions)

    def render(self) -> Any:
        return self.as_team.render()

    def close(self) -> None:
        self.as_team.close()
