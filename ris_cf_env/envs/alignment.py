"""The phase that each user prefers at each element, and the compact observation made of that."""

import functools
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorObservationWrapper
from gymnasium.vector.utils import batch_space

from ..kernels.channels.alignment import fill_preferred_phases
from ..model.scenario import Scenario
from ..support.arrays import Array
from .actions import pairs
from .observation import Observed, read_observations

_BOUND = 8.0


def alignment(seen: Observed, phasors: Array | None = None) -> Array:
    """weight_k conj(Z_k[m] . w_k / (row_k . w_k)), (B, E, K), with w from zero forcing on the rows at `phasors`.

    With no phasors the rows are the direct ones. The entry's angle is the phase at which element m adds to user k's
    signal, and its size is how much.
    """
    size, users, elements, _ = seen.cascaded.shape
    reflections = np.empty((size, 0), complex) if phasors is None else np.array(phasors, complex, order="C")
    if phasors is not None and reflections.shape != (size, elements):
        raise ValueError(f"phasors must have shape {(size, elements)}, got {reflections.shape}")
    out = np.empty((size, elements, users), np.complex64)
    fill_preferred_phases(seen.direct, seen.cascaded, reflections, 1 / np.sqrt(seen.floor), seen.weights.copy(), out)
    return out


def feature_space(scenario: Scenario) -> Box:
    users, elements, _, _ = scenario.shape
    return Box(-_BOUND, _BOUND, (2 * elements * (users + (scenario.switching_cost > 0)),), np.float32)


class AlignmentFeatures(gym.ObservationWrapper, gym.utils.RecordConstructorArgs):
    """Observe the alignment of each element and user: (E, K, 2) flat, over its root mean square, clipped to +-8.

    That is 512 numbers by default in place of 8,358. The previous phases follow if the env has a switching cost. It is
    lossy, so a Problem cannot be read back from it. Given a vector env, it returns a vector wrapper.
    """

    def __init__(self, env: gym.Env) -> None:
        if not isinstance(env, gym.Env) or env.has_wrapper_attr("team"):
            raise ValueError("AlignmentFeatures needs a single or a vector env, not a team's")
        env.get_wrapper_attr("settings").require_channel("AlignmentFeatures")
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.ObservationWrapper.__init__(self, env)
        self.observation_space = feature_space(env.get_wrapper_attr("scenario"))

    # Wrapped, so that the class shows the signature of `__init__`.
    @functools.wraps(__init__, assigned=())  # type: ignore[misc]
    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        return _VectorFeatures(env) if cls is AlignmentFeatures and isinstance(env, VectorEnv) else super().__new__(cls)

    def observation(self, observation: Any) -> Array:
        return alignment_features(observation)[0]


class _VectorFeatures(VectorObservationWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        core: Any = env.unwrapped
        settings = core.settings if hasattr(core, "settings") else core.get_attr("settings")[0]
        settings.require_channel("AlignmentFeatures")
        self.single_observation_space = feature_space(settings.scenario)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)

    @property
    def autoreset_mode(self) -> Any:
        """TorchRL reads it from the outermost env, and Gymnasium's wrappers do not pass it on."""
        return self.metadata["autoreset_mode"]

    def observations(self, observations: Any) -> Array:
        return alignment_features(observations)


def alignment_features(observations: Any) -> Array:
    """What `AlignmentFeatures` shows, (B, size), for one raw observation, flat or dict, or a batch."""
    seen = read_observations(observations)
    parts = pairs(alignment(seen).reshape(len(seen.direct), -1)).astype(float)
    scale = np.sqrt((parts * parts).sum(-1, keepdims=True) / max(parts.shape[1] // 2, 1))
    features = (parts / np.where(scale > 0, scale, 1)).astype(np.float32).clip(-_BOUND, _BOUND)
    return np.concatenate([features, pairs(seen.previous)], axis=1) if seen.switching_cost[0] else features
