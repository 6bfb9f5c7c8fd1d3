"""Trained policies, and their files: an .npz of weights and a JSON header, with no code."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from oracle.benchmark.tasks import TASKS
from ris_cf_env import ENV_PRESETS
from ris_cf_env.envs.actions import CONTROLS
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.files import PathLike, atomic, check_format, read_npz

from . import phases, team, unrolled
from .acting import ACTORS

FORMAT, FORMAT_VERSION = "ris-cf-env policy", 2  # which added the unrolled network, `control` and `view`
NETWORKS = ("symmetric", "unrolled", "mlp", "mlp_features")
POLICY_FILE = "policy.npz"
_SHIPPED = Path(__file__).parents[1] / "shipped"
# An env id or a task: its file. Two tasks are just the envs as they come.
SHIPPED_FILES = {env_id: _SHIPPED / f"{env_id}.npz" for env_id in ENV_PRESETS} | {
    name: _SHIPPED / f"{name if task.arguments else task.env_id}.npz" for name, task in TASKS.items()
}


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


def _expected_shapes(network: str, view: str | None, weights: Mapping[str, Array]) -> Mapping[str, tuple[int, ...]]:
    if network == "unrolled" and view:
        return team.weight_shapes(*unrolled.size_of(weights["ris_round_bias"]))
    if network == "unrolled":
        return unrolled.weight_shapes(*unrolled.size_of(weights["round_bias"]))
    if network == "symmetric":
        return phases.weight_shapes(*weights["round_bias"].shape)
    sizes = [len(weights["weight0"]), *(len(weights[f"bias{i}"]) for i in range(len(weights) // 2))]
    matrices = {f"weight{i}": (sizes[i], size) for i, size in enumerate(sizes[1:])}
    return matrices | {f"bias{i}": (size,) for i, size in enumerate(sizes[1:])}


@dataclass(frozen=True, eq=False)
class Policy:
    """Call it with a raw observation, flat or dict, or with a batch of them, for the action of its `control`.

    A team's policy has the `view` "local". Call it with one agent's observation for that agent's action, or with
    {agent: observation} for {agent: action}. Every network but the MLPs serves any numbers of users, APs and elements,
    and all round to the env's `phase_bits`.
    """

    network: str
    weights: dict[str, Array] = field(repr=False)
    training: dict[str, Any] = field(default_factory=dict)  # how it was made
    control: str = "phases"
    view: str | None = None

    def __post_init__(self) -> None:
        network, control = one_of("network", self.network, NETWORKS), one_of("control", self.control, CONTROLS)
        if self.view is not None and (self.view != "local" or (network, "local") not in ACTORS or control != "links"):
            raise ValueError('view must be None, or "local" for an unrolled or mlp network with control "links"')
        if network == "symmetric" and control != "phases":
            raise ValueError(f'the symmetric network gives phases only: control must be "phases", got {control!r}')
        try:
            shapes = {name: array.shape for name, array in self.weights.items()}
            fits = shapes == _expected_shapes(network, self.view, self.weights)
        except (KeyError, TypeError):
            fits = False
        if not fits or not all(
            array.dtype == np.float32 and array.size and np.isfinite(array).all() for array in self.weights.values()
        ):
            raise ValueError(f"weights must be the finite float32 arrays of a {network} network")

    def __call__(self, observation: Any) -> Any:
        if self.view and isinstance(observation, Mapping) and "direct" not in observation:
            return self._together(observation)
        flat = as_flat(observation)
        actions = ACTORS[self.network, self.view](self.weights, np.atleast_2d(flat), self.control)
        return actions if flat.ndim == 2 else actions[0]

    def _together(self, observations: Mapping[str, Any]) -> dict[str, Array]:
        """Agents of one kind are the rows of one batch, which is quicker and gives each what it would get alone."""
        actions: dict[str, Array] = {}
        for kind in {agent.partition("_")[0] for agent in observations}:
            agents = [agent for agent in observations if agent.partition("_")[0] == kind]
            views = np.stack([as_flat(observations[agent]) for agent in agents])
            rows = self(views.reshape(-1, views.shape[-1]))
            actions |= dict(zip(agents, rows.reshape(*views.shape[:-1], -1), strict=True))
        return {agent: actions[agent] for agent in observations}

    def save(self, path: PathLike) -> None:
        """In the oldest format that can hold it."""
        header = {"format": FORMAT, "format_version": 1, "network": self.network, "training": self.training}
        if self.network == "unrolled" or self.control != "phases":
            header |= {"format_version": FORMAT_VERSION, "control": self.control, "view": self.view}
        write_arrays(path, header, self.weights)


def load_policy(env_id_or_path: PathLike) -> Policy:
    """The policy shipped for an env id or a task, or the one in a file or a training run's folder.

    A file or a run that is named like a task comes first.
    """
    name, path = str(env_id_or_path).removeprefix("ris_cf_env:"), Path(env_id_or_path)
    if path.is_dir():
        path /= POLICY_FILE
    if name in ENV_PRESETS or (name in TASKS and isinstance(env_id_or_path, str) and not path.is_file()):
        path = SHIPPED_FILES[name]
    if not path.is_file():
        raise FileNotFoundError(f"policy {path} is neither a file nor one of {', '.join(SHIPPED_FILES)}")
    header, weights = read_arrays(path, FORMAT, FORMAT_VERSION)
    added = {name: header[name] for name in ("control", "view") if name in header}
    try:
        return Policy(header.get("network", ""), weights, header.get("training", {}), **added)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
