"""The native vector env as a Stable-Baselines3 VecEnv."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from ris_cf_env import episode_seed
from ris_cf_env.envs.alignment import alignment_features, feature_space
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole


class Adapter(VecEnv):
    def __init__(self, env: Any, seed: int, copies: int, features: bool) -> None:
        self.env, self._copies, self._features = env, copies, features
        space = feature_space(env.scenario) if features else env.single_observation_space
        super().__init__(env.num_envs, space, env.single_action_space)
        self._actions = np.empty(0)
        self.seed(seed)

    def seed(self, seed: int | None = None, first: int = 0) -> Sequence[int | None]:
        """Seeds from the training stream. SB3's own `seed + i` would give runs seeded 0 and 1 the same channels."""
        if seed is not None:
            self._seeds = [episode_seed("training", seed, first + i // self._copies) for i in range(self.num_envs)]
        return self._seeds

    def _see(self, observations: Array) -> Array:
        return alignment_features(observations) if self._features else observations

    def reset(self) -> Array:
        observations, _ = self.env.reset(seed=self._seeds, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        return self._see(observations)

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self.env.step(self._actions)
        observations = self._see(observations)
        infos = [{name: row[i] for name, row in info.items() if name[0] != "_"} for i in range(self.num_envs)]
        for each, last, over in zip(infos, observations, truncated, strict=True):
            each.update({"TimeLimit.truncated": bool(over)}, **({"terminal_observation": last} if over else {}))
        if truncated.any():  # episodes end together
            observations = self._see(self.env.reset()[0])
        if self._copies > 1:
            groups = rewards.reshape(-1, self._copies)
            rewards = (groups - (groups.sum(axis=1, keepdims=True) - groups) / (self._copies - 1)).ravel()
        return observations, rewards.astype(np.float32), truncated, infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self.env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("the envs share one simulator, whose settings are fixed: make another")

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        raise NotImplementedError("the envs share one simulator: use SB3's make_vec_env for separate env objects")

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def make_vec_env(
    env_id: str, num_envs: int = 16, *, seed: int = 0, copies: int = 1, features: bool = False, **env_arguments: Any
) -> Adapter:
    """A multi-threaded VecEnv for SB3. Env i is the single env with `episode_seed("training", seed, i)`.

    copies: above 1, that many envs in a row see the same channels, and each is rewarded with its lead over the others'
        mean. Rates vary far more between channels than between actions, so policy gradients need this baseline.
    features: observe `AlignmentFeatures`.
    """
    if whole("num_envs", num_envs, 1) % whole("copies", copies, 1):
        raise ValueError(f"num_envs ({num_envs}) must be a multiple of copies ({copies})")
    return Adapter(gym.make_vec(env_id, num_envs, "vector_entry_point", **env_arguments), seed, copies, features)
