"""The single env as a team: an agent for each surface and, where there are links to choose, for each AP."""

import copy
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box, Dict, MultiDiscrete

from ..support.arrays import Array
from ..support.checks import brief, numbers, one_of
from .actions import is_discrete
from .local import agent_counts, local_layout, local_observations
from .settings import Settings
from .simulator import Simulator
from .single import RISCellFreeEnv

VIEWS = ("local", "full")


def _places(settings: Settings, size: int) -> dict[str, Array]:
    """Where each agent's action lies in the single env's."""
    scenario = settings.scenario
    control = settings.control
    users, elements, aps, antennas = scenario.shape
    surfaces = agent_counts(scenario)["ris"]
    phase_end = elements * (1 if is_discrete(control, scenario.phase_bits) else 2)
    places = {f"ris_{i}": np.arange(phase_end).reshape(surfaces, -1)[i] for i in range(surfaces)}
    if control != "phases":
        gate_start = size - aps * users
        precoder = np.arange(phase_end, gate_start).reshape(users, aps, 2 * antennas if control == "joint" else 0)
        gates = np.arange(gate_start, size).reshape(aps, users)
        places |= {f"ap_{n}": np.concatenate([precoder[:, n].ravel(), gates[n]]) for n in range(aps)}
    return places


class Team:
    """The agents of an env with these settings, what each sees, and which part of the action each sets.

    A surface sets its own elements' pairs or levels. An AP sets its K gates, after its precoder (K, Nt, 2) in joint
    control.
    """

    def __init__(self, settings: Settings, view: str = "local") -> None:
        self.settings = settings
        self.view = one_of("view", view, VIEWS)
        settings.require_channel("a team")
        self._space = whole = settings.action_space()
        self._places = _places(settings, whole.shape[0])
        if not self._places:
            raise ValueError(
                'control "phases" leaves a team no agent, as there are no elements: use "links" or "joint"'
            )
        self.agents = list(self._places)
        self.action_spaces: dict[str, Box | MultiDiscrete] = {
            agent: Box(-1, 1, places.shape, np.float32) if isinstance(whole, Box) else MultiDiscrete(whole.nvec[places])
            for agent, places in self._places.items()
        }
        self._layouts = {kind: local_layout(settings.scenario, kind) for kind in map(_kind, self.agents)}

    def local_spaces(self) -> dict[str, Box | Dict]:
        return {agent: self._layouts[_kind(agent)].space(self.settings.observation) for agent in self.agents}

    def local_views(self, simulator: Simulator) -> dict[str, Any]:
        """Each agent's observation of the simulator's first slot."""
        return {
            f"{kind}_{index}": layout.shown(view, self.settings.observation)
            for kind, layout in self._layouts.items()
            for index, view in enumerate(
                local_observations(simulator.shown, simulator.scenario, simulator.previous, kind)[0]
            )
        }

    def split(self, action: Any) -> dict[str, Array]:
        """Each agent's part of the single env's action, which may have leading axes."""
        shape = numbers("action", action, infinite=True).shape
        if shape[-1:] != self._space.shape:
            raise ValueError(f"action must have shape {self._space.shape}, got {shape}")
        return {agent: np.asarray(action)[..., places] for agent, places in self._places.items()}

    def join(self, actions: Mapping[str, Any]) -> Array:
        """The single env's action from every agent's. They may share leading axes."""
        if not isinstance(actions, Mapping):
            raise ValueError(f"a team's action must be a dict by agent, got {brief(actions)}")
        for agent in actions:
            one_of("agent", agent, self.agents)
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise ValueError(f"a team's action must have a part for every agent, and lacks {', '.join(missing)}")
        parts = {agent: numbers(f"action of {agent}", actions[agent], infinite=True) for agent in self.agents}
        leading = parts[self.agents[0]].shape[:-1]
        joined = np.empty((*leading, *self._space.shape), np.result_type(*map(np.asarray, actions.values())))
        for agent, places in self._places.items():
            if parts[agent].shape != (shape := (*leading, len(places))):
                raise ValueError(f"action of {agent} must have shape {shape}, got {parts[agent].shape}")
            joined[..., places] = parts[agent]
        return joined


def _kind(agent: str) -> str:
    return agent.partition("_")[0]


class AsTeam(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """The single env with observations and actions as dicts by agent. The reward is the team's, one number.

    view: "local" shows each agent only its own channels; "full" shows each the wrapped env's observation.
    """

    def __init__(self, env: gym.Env, view: str = "local") -> None:
        core = getattr(env, "unwrapped", env)
        if not isinstance(core, RISCellFreeEnv):
            raise ValueError(f"env must be a single RISCellFree env to be played by a team, got {type(core).__name__}")
        gym.utils.RecordConstructorArgs.__init__(self, view=view)
        gym.Wrapper.__init__(self, env)
        self._core = core
        self.team = Team(core.settings, view)
        if env.action_space != core.action_space:
            raise ValueError("a team needs the env's own action: put wrappers that change it around the team")
        if view == "local" and env.observation_space != core.observation_space:
            raise ValueError(
                'view "local" comes from the channels, and would skip the observation wrappers: use "full"'
            )
        seen = self.team.local_spaces() if view == "local" else dict.fromkeys(self.team.agents, env.observation_space)
        # As lists of pairs, which keep the agents' order.
        self.observation_space = Dict(list(seen.items()))
        self.action_space = Dict(list(self.team.action_spaces.items()))

    def _views(self, observation: Any) -> dict[str, Any]:
        if self.team.view == "full":
            return {agent: copy.deepcopy(observation) for agent in self.team.agents}
        return self.team.local_views(self._core._running)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._views(observation), info

    def step(self, action: Mapping[str, Any]) -> tuple[dict[str, Any], Any, bool, bool, dict[str, Any]]:
        observation, *outcome = self.env.step(self.team.join(action))
        return self._views(observation), *outcome  # type: ignore[return-value]
