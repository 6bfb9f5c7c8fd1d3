"""A team as a vector env with a slot for each agent, so that one stock network can play them all."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from oracle.running.episodes import Episode
from ris_cf_env import AsTeam
from ris_cf_env.support.arrays import Array


class SharedTeam:
    """Views are padded with zeros to the longest, and actions cut to length. Every agent gets the team's reward."""

    def __init__(self, episode: Episode, teams: int) -> None:
        self._envs: list[Any] = [AsTeam(episode.make()) for _ in range(teams)]
        views = self._envs[0].observation_space
        self._parts = self._envs[0].action_space
        self.agents = len(views)
        self.num_envs = teams * self.agents
        self.render_mode = None
        self._longest_view = max(view.shape[0] for view in views.values())
        longest_action = max(part.shape[0] for part in self._parts.values())
        self.single_observation_space = Box(-np.inf, np.inf, (self._longest_view,), np.float32)
        self.single_action_space = Box(-1, 1, (longest_action,), np.float32)

    def _padded(self, teams: Any) -> Array:
        views = [view for team in teams for view in team.values()]
        return np.stack([np.pad(view, (0, self._longest_view - len(view))) for view in views])

    def _by_agent(self, rows: Array) -> dict[str, Array]:
        return {agent: row[: part.shape[0]] for (agent, part), row in zip(self._parts.items(), rows, strict=True)}

    def reset(self, seed: list[int | None] | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        seeds = [None] * len(self._envs) if seed is None else seed[:: self.agents]
        return self._padded([env.reset(seed=each)[0] for env, each in zip(self._envs, seeds, strict=True)]), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        by_team = actions.reshape(len(self._envs), self.agents, -1)
        outcomes = [env.step(self._by_agent(rows)) for env, rows in zip(self._envs, by_team, strict=True)]
        views, *columns, _ = zip(*outcomes, strict=True)
        rewards, terminated, truncated = (np.repeat(column, self.agents) for column in columns)
        return self._padded(views), rewards, terminated, truncated, {}

    def close(self) -> None:
        for env in self._envs:
            env.close()
