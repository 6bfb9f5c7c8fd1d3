"""Trained policies, and their files: an .npz of weights and a JSON header, with no code."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from oracle.benchmark.tasks import TASKS
from ris_cf_env import ENV_PRESETS
from ris_cf_env.envs.actions import CONTROLS
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.model.objectives import Objective, check_objective, rate_objective
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.checks import one_of
from ris_cf_env.support.extras import needs_extra
from ris_cf_env.support.files import PathLike, read_arrays, write_arrays
from ris_cf_env.support.notices import warn

from .table import MODULE, NETWORKS, network_spec
from .unrolled import LEVEL

FORMAT = "ris-cf-env policy"
FORMAT_VERSION = max(spec.version for spec in NETWORKS.values())  # 2 added `control` and `view`; later ones, networks
POLICY_FILE = "policy.npz"
UNTRAINED_FILE = "untrained.npz"
CHECKPOINT = "checkpoint.npz"
_STATE = "state/"  # begins each array of a torch module, whose own names could be anything
_PREFIX = "ris_cf_env:"  # as in `gym.make`
_SHIPPED = Path(__file__).parents[1] / "shipped"
# An env id or a task: its file. Two tasks are just the envs as they come.
SHIPPED_FILES = {env_id: _SHIPPED / f"{env_id}.npz" for env_id in ENV_PRESETS} | {
    name: _SHIPPED / f"{name if task.arguments else task.env_id}.npz" for name, task in TASKS.items()
}
SHIPPED_FILES["RISCellFreeSite-v0"] = SHIPPED_FILES["blocked"]  # which serves the site with no retraining


@dataclass(frozen=True, eq=False)
class Policy:
    """Call it with a raw observation, flat or dict, or with a batch of them, for the action of its `control`.

    A team's policy has the `view` "local". Call it with one agent's observation for that agent's action, or with
    {agent: observation} for {agent: action}. Our networks that see the channel serve any numbers of users, APs
    and elements. All quantise to the env's `phase_bits`. One with memory needs `reset()` before each episode.

    A policy made of a torch module holds it as `module`, in evaluation mode. `weights` are then its state dict. Where
    the module leaves links or a precoder to the env's precoder, that aims at `objective`.
    """

    network: str
    weights: dict[str, Array] = field(repr=False)
    training: dict[str, Any] = field(default_factory=dict)  # how it was made
    control: str = "phases"
    view: str | None = None
    module: Any = field(default=None, repr=False)
    objective: str = "sum_rate"
    _memory: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        spec = network_spec(self.network, self.view)
        if one_of("control", self.control, CONTROLS) not in spec.controls:
            what = f"the {self.network} {'team' if self.view else 'network'}"
            raise ValueError(f"control is {self.control!r}, and {what} gives {' or '.join(spec.controls)} only")
        one_of("objective", self.objective, ("sum_rate", "min_rate"))
        if spec.expected_shapes is None:
            return self._check_module()
        try:
            shapes = {name: array.shape for name, array in self.weights.items()}
            fits = shapes == spec.expected_shapes(self.weights)
        except (KeyError, TypeError, ValueError):
            fits = False
        if not fits or not all(
            array.dtype == np.float32 and array.size and np.isfinite(array).all() for array in self.weights.values()
        ):
            raise ValueError(f"weights must be the finite float32 arrays of a {self.network} network")

    def _check_module(self) -> None:
        if self.module is None:
            raise ValueError(f"network {self.network} needs its torch module: use as_policy or load_policy")
        for name, array in self.weights.items():
            if np.isnan(array).any():
                raise ValueError(f"weights of {self.network} hold NaN in {name}")

    def __call__(self, observation: Any) -> Any:
        if self.view and isinstance(observation, Mapping) and "direct" not in observation:
            return self._together(observation)
        if isinstance(observation, Mapping) and not {"ris_0", "ap_0"}.isdisjoint(observation):
            raise ValueError('observation is a team\'s, and this policy is not: train one with view="local"')
        flat = as_flat(observation)
        actions = self._act(np.atleast_2d(flat))
        return actions if flat.ndim == 2 else actions[0]

    def _act(self, flat: Array) -> Array:
        spec = network_spec(self.network, self.view)
        if spec.act is None:
            from .interface import act

            return act(self.module, flat, self.control, self.objective, self._memory)
        memory = [self._memory] if spec.remembers else []
        return spec.act(self.weights, flat, self.control, *memory)

    def reset(self) -> None:
        """Forget the episode so far. Call it before each episode of a policy with memory; the benchmark does."""
        self._memory.clear()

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
        version = network_spec(self.network, self.view).version
        if self.control != "phases":
            version = max(version, 2)
        if LEVEL in self.weights:
            version = max(version, 3)
        header = {"format": FORMAT, "format_version": version, "network": self.network, "training": self.training}
        if version > 1:
            header |= {"control": self.control, "view": self.view}
        if self.module is None:
            return write_arrays(path, header, self.weights)
        from .torch_modules import code_digest

        header["objective"] = self.objective
        if self.network.startswith(MODULE):
            header["code_digest"] = code_digest(self.module)
        write_arrays(path, header, {_STATE + name: array for name, array in self.weights.items()})


def module_name(module: Any) -> str:
    return MODULE + type(module).__name__


def as_policy(module: Any, control: str = "phases", *, objective: Objective = "sum_rate") -> Policy:
    """A copy of a torch module as a policy, in evaluation mode. Its `forward` takes `Inputs`, and gives a `Decision`.

    control: that of the env which it will play.
    objective: what the env's precoder aims at, where it supplies the links or the precoder that the module leaves out.
    """
    with needs_extra("agents", "as_policy"):
        from .torch_modules import for_playing, state_arrays

    module = for_playing(module)
    aim = rate_objective(check_objective(objective))
    return Policy(module_name(module), state_arrays(module), {}, control, module=module, objective=aim)


def _loaded_module(name: str, weights: dict[str, Array], network: Any, digest: Any) -> Any:
    """The stored name is never imported."""
    if network is None:
        raise ValueError(f"it holds the weights of {name}, and no code: give its `network`, or --network")
    with needs_extra("agents", f"network {name}"):
        from .torch_modules import built, code_digest, for_playing, load_state

    module = built(network, seed=0)
    load_state(module, weights)
    if name.startswith(MODULE) and name != module_name(module):
        warn(f"the policy was stored from {name}, and is loaded into {module_name(module)}")
    elif digest and code_digest(module) not in (digest, None):
        warn(f"the code of {name} has changed since its weights were stored: after an edit, train in a new folder")
    return for_playing(module)


def _policy_file(given: PathLike) -> Path:
    path = Path(given)
    file = path / POLICY_FILE if path.is_dir() else path
    name = given.removeprefix(_PREFIX) if isinstance(given, str) else None
    if name not in SHIPPED_FILES:
        return file
    if not file.is_file() and not (path / CHECKPOINT).is_file():  # a run may have no policy yet
        return SHIPPED_FILES[name]
    warn(f"policy {name} is read from {file}: for the shipped one, give {_PREFIX}{name}")
    return file


def load_policy(env_id_or_path: PathLike, network: Any = None) -> Policy:
    """The policy shipped for an env id or a task, or the one in a file or a training run's folder.

    Only a `str` can be a name. A file or a run of that name comes first, unless you write "ris_cf_env:NAME".
    A file holds no code. So a policy of your own torch module needs the `network` that `train` was given.
    """
    path = _policy_file(env_id_or_path)
    if not path.is_file():
        raise FileNotFoundError(f"policy {path} does not exist, and is no str among {', '.join(SHIPPED_FILES)}")
    header, weights = read_arrays(path, FORMAT, FORMAT_VERSION)
    fields = {name: header[name] for name in ("training", "control", "view", "objective") if name in header}
    name = header.get("network", "")
    if network == name:
        network = None
    try:
        spec = network_spec(name)
        if spec.is_module:
            weights = {key.removeprefix(_STATE): array for key, array in weights.items()}
            network = spec.for_weights(weights).module if network is None else network
            module = _loaded_module(name, weights, network, header.get("code_digest"))
            return Policy(name, weights, **fields, module=module)
        if network is not None:
            raise ValueError(f"it holds our network {name}, and no torch module: leave out `network`")
        return Policy(name, weights, **fields)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
