"""Trained policies, and their files: an .npz of weights and a JSON header, with no code."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ris_cf_env import ENV_PRESETS
from ris_cf_env.envs.actions import phase_action
from ris_cf_env.envs.alignment import alignment_features
from ris_cf_env.envs.observation import read_observations
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import PathLike, atomic, check_format, read_npz

from .phases import decide, prepare, weight_shapes

FORMAT, FORMAT_VERSION = "ris-cf-env policy", 1
NETWORKS = ("symmetric", "mlp", "mlp_features")
POLICY_FILE = "policy.npz"


def write_arrays(path: PathLike, header: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
    with atomic(path) as file:
        np.savez(file, allow_pickle=False, header=json.dumps(header), **arrays)


def read_arrays(path: PathLike, kind: str, newest: int) -> tuple[dict[str, Any], dict[str, Array]]:
    arrays = read_npz(path)
    try:
        header = json.loads(str(arrays.pop("header", "null")))
    except ValueError:
        header = None
    return check_format(path, header, kind, newest), arrays


def _expected_shapes(network: str, weights: Mapping[str, Array]) -> Mapping[str, tuple[int, ...]]:
    if network == "symmetric":
        return weight_shapes(*weights["round_bias"].shape)
    sizes = [len(weights["weight0"]), *(len(weights[f"bias{i}"]) for i in range(len(weights) // 2))]
    matrices = {f"weight{i}": (sizes[i], size) for i, size in enumerate(sizes[1:])}
    return matrices | {f"bias{i}": (size,) for i, size in enumerate(sizes[1:])}


@dataclass(frozen=True, eq=False)
class Policy:
    """Call it with a raw observation, or a batch of them, for the action of phase control.

    The symmetric network serves any numbers of users, APs and elements, and rounds to the env's `phase_bits`.
    """

    network: str
    weights: dict[str, Array] = field(repr=False)
    training: dict[str, Any] = field(default_factory=dict)  # how it was made

    def __post_init__(self) -> None:
        one_of("network", self.network, NETWORKS)
        try:
            fits = {name: array.shape for name, array in self.weights.items()} == _expected_shapes(
                self.network, self.weights
            )
        except (KeyError, TypeError):
            fits = False
        if not fits or not all(
            array.dtype == np.float32 and np.isfinite(array).all() for array in self.weights.values()
        ):
            raise ValueError(f"weights must be the finite float32 arrays of a {self.network} network")

    def __call__(self, observation: ArrayLike) -> Array:
        seen = read_observations(observation)
        phases = np.angle(
            decide(np, self.weights, prepare(seen)) if self.network == "symmetric" else self._mlp(observation)
        )
        actions = phase_action(phases, seen.phase_bits)
        return actions if np.ndim(observation) == 2 else actions[0]

    def _mlp(self, observation: ArrayLike) -> Array:
        raw = np.atleast_2d(np.asarray(observation, np.float32))
        values = alignment_features(raw) if self.network == "mlp_features" else raw
        if values.shape[1] != len(self.weights["weight0"]):
            raise ValueError(
                f"observation gives {values.shape[1]} inputs, and this MLP takes {len(self.weights['weight0'])}"
            )
        for i in range(len(self.weights) // 2):
            values = (np.tanh(values) if i else values) @ self.weights[f"weight{i}"] + self.weights[f"bias{i}"]
        return values.clip(-1, 1).view(np.complex64)

    def save(self, path: PathLike) -> None:
        header = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "network": self.network,
            "training": self.training,
        }
        write_arrays(path, header, self.weights)


def load_policy(env_id_or_path: PathLike) -> Policy:
    """The policy shipped for an env id, or the one in a file or a training run's folder."""
    name, path = str(env_id_or_path).removeprefix("ris_cf_env:"), Path(env_id_or_path)
    if name in ENV_PRESETS:
        path = Path(__file__).parents[1] / "shipped" / f"{name}.npz"
    elif path.is_dir():
        path /= POLICY_FILE
    if not path.is_file():
        raise FileNotFoundError(f"policy {path} is neither a file nor one of {', '.join(ENV_PRESETS)}")
    header, weights = read_arrays(path, FORMAT, FORMAT_VERSION)
    try:
        return Policy(header.get("network", ""), weights, header.get("training", {}))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
