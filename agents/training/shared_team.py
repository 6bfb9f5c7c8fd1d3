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
        seen, self._parts = self._envs[0].observation_space, self._envs[0].action_space
        self.agents, self.num_envs, self.render_mode = len(seen), teams * len(seen), None
        self._seen, acted = (max(part.shape[0] for part in space.values()) for space in (seen, self._parts))
        self.single_observation_space = Box(-np.inf, np.inf, (self._seen,), np.float32)
        self.single_action_space = Box(-1, 1, (acted,), np.float32)

    def _padded(self, teams: Any) -> Array:
        return np.stack([np.pad(view, (0, self._seen - len(view))) for views in teams for view in views.values()])

    def reset(self, seed: list[int | None] | None = None, options: Any = None) -> tuple[Array, dict[str, Any]]:
        seeds = [None] * len(self._envs) if seed is None else seed[:: self.agents]
        return self._padded([env.reset(seed=each)[0] for env, each in zip(self._envs, seeds, strict=True)]), {}

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        outcomes = [
            env.step(
                {agent: row[: part.shape[0]] for (agent, part), row in zip(self._parts.items(), rows, strict=True)}
            )
            for env, rows in zip(self._envs, actions.reshape(len(self._envs), self.agents, -1), strict=True)
        ]
        views, *columns, _ = zip(*outcomes, strict=True)
        rewards, terminated, truncated = (np.repeat(column, self.agents) for column in columns)
        return self._padded(views), rewards, terminated, truncated, {}

    def close(self) -> None:
        for env in self._envs:
            env.close()
