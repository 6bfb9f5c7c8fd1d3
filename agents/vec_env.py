"""The native vector env as a Stable-Baselines3 VecEnv."""

import functools
import importlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecMonitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from oracle.benchmark.tasks import DEFAULT, choose_env
from ris_cf_env import AlignmentFeatures, episode_seed
from ris_cf_env.envs.alignment import alignment_features, feature_space
from ris_cf_env.envs.assignment import SETTING_NAMES, check_new_attribute
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import whole


def _row(batch: Any, index: int) -> Any:
    """One env's part of a batched observation or info, without Gymnasium's masks."""
    if isinstance(batch, dict):
        return {name: rows[index] for name, rows in batch.items() if name[0] != "_"}
    return batch[index]


class _PassesOnSettings(VecEnv):
    """Assigning one of the env's arguments reaches the env, where a plain attribute would be ignored."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in SETTING_NAMES:
            return self.set_attr(name, value)
        if not name.startswith("_") and name not in vars(self):
            check_new_attribute(name)
        super().__setattr__(name, value)


class Adapter(_PassesOnSettings):
    def __init__(self, env: Any, seed: int, copies: int, features: bool) -> None:
        self.env = env
        self.copies = copies
        self._features = features
        space = feature_space(env.scenario) if features else env.single_observation_space
        super().__init__(env.num_envs, space, env.single_action_space)
        self._actions = np.empty(0)
        self.seed(seed)

    def seed(self, seed: int | None = None, first: int = 0) -> Sequence[int | None]:
        """Seeds from the training stream. SB3's own `seed + i` would give runs seeded 0 and 1 the same channels."""
        if seed is not None:
            self._seeds = [episode_seed("training", seed, first + i // self.copies) for i in range(self.num_envs)]
        return self._seeds

    def set_options(self, options: list[dict] | dict | None = None) -> None:
        each = options if isinstance(options, Sequence) else [options or {} for _ in range(self.num_envs)]
        if len(each) != self.num_envs:
            raise ValueError(f"options must be one dict or one per env ({self.num_envs}), got {len(each)}")
        if any(given != each[i - i % self.copies] for i, given in enumerate(each)):
            raise ValueError(f"options must be the same for the {self.copies} copies of an env")
        self._options = [dict(given or {}) for given in each]

    def _see(self, observations: Any) -> Any:
        return alignment_features(observations) if self._features else observations

    def _start(self, **arguments: Any) -> Any:
        observations, info = self.env.reset(**arguments)
        self.reset_infos = [_row(info, i) for i in range(self.num_envs)]
        return self._see(observations)

    def reset(self) -> Any:
        alike = all(given == self._options[0] for given in self._options)
        observations = self._start(seed=self._seeds, options=self._options[0] if alike else self._options)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self.env.step(self._actions)
        observations = self._see(observations)
        infos = [_row(info, i) | {"TimeLimit.truncated": bool(over)} for i, over in enumerate(truncated)]
        if truncated.any():  # episodes end together
            for i, each in enumerate(infos):
                each["terminal_observation"] = _row(observations, i)
            observations = self._start()
        return observations, rewards, truncated, infos

    def close(self) -> None:
        self.env.close()

    def _get_indices(self, indices: VecEnvIndices) -> list[int]:
        """A negative one counts from the end."""
        return [range(self.num_envs)[index] for index in super()._get_indices(indices)]

    def _attribute(self, index: int, name: str) -> Any:
        """What that env would have in a DummyVecEnv, inside its `AlignmentFeatures` if there are features."""
        if name == "get_wrapper_attr":
            return functools.partial(self._attribute, index)
        if name == "observation_space":
            return self.observation_space
        attribute = self.env._attribute(index, name)
        if name == "spec" and self._features:
            return replace(attribute, additional_wrappers=(AlignmentFeatures.wrapper_spec(),))
        return attribute

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [self._attribute(index, attr_name) for index in self._get_indices(indices)]

    def _require_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise NotImplementedError("the envs share one simulator: leave out indices, to set it for all of them")

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._require_all(indices)
        self.env.set_wrapper_attr(attr_name, value)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        if method_name.strip("_").startswith("set"):
            self._require_all(indices)
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    if not TYPE_CHECKING:  # which would then accept any name

        def __getattr__(self, name: str) -> Any:
            return getattr(self.env, name) if name in SETTING_NAMES else object.__getattribute__(self, name)

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [self._features and wrapper_class is AlignmentFeatures for _ in self._get_indices(indices)]


class _LastInfo(dict[str, Any]):
    """An episode's last info. A second VecMonitor copies it and writes in its own sum, which is of advantages."""

    def copy(self) -> "_LastInfo":
        return _LastInfo(self)

    def __setitem__(self, key: str, value: Any) -> None:
        if key == "episode" and key in self:
            value["r"] = self[key]["r"]  # in place, since that monitor goes on to write `value` to its file
        super().__setitem__(key, value)


class Monitored(_PassesOnSettings, VecMonitor):
    """Records the real returns, which SB3's logs and `evaluate_policy` read, before rewards become advantages."""

    venv: Adapter

    def seed(self, seed: int | None = None, first: int = 0) -> Sequence[int | None]:
        return self.venv.seed(seed, first)

    def reset(self) -> Any:
        observations = super().reset()
        self.reset_infos = self.venv.reset_infos
        return observations

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = super().step_wait()
        self.reset_infos = self.venv.reset_infos
        if (copies := self.venv.copies) > 1:
            infos = [info | {"reward": reward} for info, reward in zip(infos, rewards.tolist(), strict=True)]
            infos = [_LastInfo(info) if done else info for info, done in zip(infos, dones, strict=True)]
            groups = rewards.reshape(-1, copies)
            others_mean = (groups.sum(axis=1, keepdims=True) - groups) / (copies - 1)
            rewards = (groups - others_mean).ravel()
        return observations, rewards.astype(np.float32), dones, infos

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)  # without this, SB3's __getattr__ recurses for ever in a copy

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"class_attributes": dict.fromkeys(self.class_attributes)}  # SB3 uses the names alone


def _require_native(env_id: str) -> None:
    module, _, name = str(env_id).rpartition(":")
    if module:
        importlib.import_module(module)
    if name in gym.registry and gym.registry[name].vector_entry_point is None:
        raise ValueError(
            f"env {name!r} is registered with no vector_entry_point, and the native vector env cannot run a subclass's "
            "code: use stable_baselines3.common.env_util.make_vec_env, which makes separate envs. Its set_attr "
            'never reaches an env, so change an argument with env_method("set_wrapper_attr", name, value)'
        )


def make_vec_env(
    env_id: str = DEFAULT,
    num_envs: int = 16,
    *,
    task: str | None = None,
    seed: int = 0,
    copies: int = 1,
    features: bool = False,
    **env_arguments: Any,
) -> Monitored:
    """A multi-threaded, monitored VecEnv for SB3. Env i is the single env with `episode_seed("training", seed, i)`.

    task: a standard task, in place of `env_id` and the env's arguments. One agent plays the whole of a team's.
    copies: above 1, that many envs in a row see the same channels, and `step` rewards each with its advantage: its
        reward less the other copies' mean reward. Rates vary far more between channels than between actions, so policy
        gradients need this. Logs, VecMonitor, `evaluate_policy` and `info["reward"]` still show the real reward.
    features: observe `AlignmentFeatures`.
    """
    env_id, env_arguments, _ = choose_env(task, env_id, env_arguments)
    if whole("num_envs", num_envs, 1) % whole("copies", copies, 1):
        raise ValueError(f"num_envs ({num_envs}) must be a multiple of copies ({copies})")
    if features and env_arguments.get("observation", "flat") != "flat":
        raise ValueError('features replace the observation, so observation must be "flat"')
    _require_native(env_id)
    env = gym.make_vec(env_id, num_envs, "vector_entry_point", **env_arguments)
    return Monitored(Adapter(env, seed, copies, features))
