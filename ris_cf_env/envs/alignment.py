"""Where each user wants each element's phase, and the compact observation made of that."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from ..model.scenario import Scenario
from ..support.arrays import Array
from .actions import pairs
from .observation import Observed, read_observations

_RIDGE = 0.1  # keeps zero forcing defined with more users than antennas
_BOUND = 8.0


def alignment(seen: Observed, phasors: Array | None = None) -> Array:
    """weight_k conj(Z_k[m] . w_k / (row_k . w_k)), (B, E, K), with w from zero forcing on the rows at `phasors`.

    With no phasors the rows are the direct ones. The entry's angle is the phase at which element m adds to user k's
    signal, and its size is how much.
    """
    rows = seen.direct.astype(complex)
    if phasors is not None:
        rows += (phasors[:, None, None].astype(np.complex64) @ seen.cascaded)[:, :, 0]
    scaled = rows / np.sqrt(seen.floor)[..., None]
    gram = scaled @ scaled.conj().mT
    ridge = _RIDGE + 1e-12 * np.abs(gram).max(axis=(1, 2), keepdims=True)
    beams = np.linalg.solve(gram + ridge * np.eye(gram.shape[1]), scaled).conj()
    heard = (rows * beams).sum(-1).real
    beams *= (seen.weights / np.maximum(heard, 1e-12))[..., None]
    return (seen.cascaded @ beams.astype(np.complex64)[..., None])[..., 0].conj().mT


def feature_space(scenario: Scenario) -> Box:
    users, elements, _, _ = scenario.shape
    return Box(-_BOUND, _BOUND, (2 * elements * (users + (scenario.switching_cost > 0)),), np.float32)


class AlignmentFeatures(gym.ObservationWrapper):
    """Observe the alignment of each element and user: (E, K, 2) flat, over its root mean square, clipped to +-8.

    That is 512 numbers by default in place of 8,358. The previous phases follow if the env has a switching cost. It is
    lossy, so a Problem cannot be read back from it.
    """

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.observation_space = feature_space(env.get_wrapper_attr("scenario"))

    def observation(self, observation: Any) -> Array:
        return alignment_features(observation)[0]


def alignment_features(observations: Any) -> Array:
    """What `AlignmentFeatures` shows, (B, size), for one raw observation or a batch."""
    seen = read_observations(observations)
    wishes = alignment(seen).reshape(len(seen.direct), -1).astype(complex)
    scale = np.sqrt((np.abs(wishes) ** 2).sum(-1, keepdims=True) / max(wishes.shape[1], 1))
    features = pairs(wishes / np.where(scale > 0, scale, 1)).clip(-_BOUND, _BOUND)
    return np.concatenate([features, pairs(seen.previous)], axis=1) if seen.switching_cost[0] else features
