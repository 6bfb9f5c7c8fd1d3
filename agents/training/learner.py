"""A run, what the training loop needs from its learner, and which learner that is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module

import torch

from oracle import Dataset
from oracle.running.episodes import Recipe
from oracle.running.stored import StoredSettings
from ris_cf_env.envs.layout import as_flat, layout_of
from ris_cf_env.envs.settings import Settings
from ris_cf_env.support.arrays import Array
from ris_cf_env.support.notices import warn

from ..networks.policy import Policy
from ..networks.spec import Hyperparameters, NetworkSpec
from .machine import Threads
from .schedule import Schedule, TrainingStage

_SAME_LABELS = {"env_id", "steps", "observation", "control", "channels"}  # a dataset may differ in these unremarked


@dataclass(frozen=True)
class RunSpec:
    recipe: Recipe
    algorithm: str
    spec: NetworkSpec
    view: str | None  # "local" for a team
    rounds: int | None  # None is the network's default
    seed: int
    schedule: Schedule
    device: torch.device
    dtype: torch.dtype  # of the objective. Networks are always in single precision
    threads: Threads
    dataset: Dataset | None
    start: Policy | None
    hyperparameters: Hyperparameters

    @property
    def settings(self) -> Settings:
        return self.recipe.settings

    def first_arrays(self) -> dict[str, Array]:
        if self.spec.stock_weights:
            return self.spec.stock_weights(self.settings, self.seed)
        arrays = self.start.weights if self.start else self.spec.new_weights(self.rounds, self.seed)
        return self.spec.adapt(arrays, self.settings) if self.spec.adapt else arrays

    def policy(self, weights: dict[str, Array], network: str | None = None) -> Policy:
        return Policy(network or self.spec.name, weights, {}, self.settings.control, self.view)


class Learner(ABC):
    module: torch.nn.Module  # with `optimisers`, all that a checkpoint holds
    optimisers: list[torch.optim.Optimizer]

    @abstractmethod
    def learn(self, stage: TrainingStage) -> dict[str, float]:
        """Run one stage, whose data depend on the seed and `stage` alone. Returns numbers to log.

        Among them is "steps" if whole batches or rollouts took more steps than the stage has.
        """

    @abstractmethod
    def policy(self) -> Policy:
        """What it has learned so far."""

    def resume(self, env_steps: int) -> None:  # noqa: B027
        """Take note of the steps that earlier calls have played."""

    def close(self) -> None:  # noqa: B027
        """Release any threads."""


def check_trainable(settings: Settings, algorithm: str) -> None:
    """Whatever the network."""
    _, elements, _, _ = settings.scenario.shape
    if settings.scenario.phase_bits or not elements:
        raise ValueError("training needs some elements and no phase_bits; a trained policy quantises by itself")
    if algorithm == "direct" and settings.worst_case != "bound":
        raise ValueError("direct cannot optimise worst_case='exact': use ppo, sac or clone")


def _check_env(run: RunSpec) -> None:
    settings = run.settings
    spec = run.spec
    check_trainable(settings, run.algorithm)
    if run.view and settings.control != "links":
        raise ValueError(f'view is {run.view!r}: a team trains with control="links"')
    if spec.reads_channel:
        settings.require_channel(f"network {spec.name}")
    if spec.check_env:
        spec.check_env(settings)
    if settings.control not in spec.controls:
        controls = " or ".join(f'"{control}"' for control in spec.controls)
        raise ValueError(f"control must be {controls} for network {spec.name}")


def _check_start(run: RunSpec) -> None:
    start = run.start
    spec = run.spec
    if start is None:
        return
    if spec.can_start_from is None:
        raise ValueError(f"network {spec.name} is trained from scratch: leave out init")
    is_related = start.network in (spec.name, spec.builds_on)
    if not is_related or start.view != run.view or not spec.can_start_from(start.weights):
        raise ValueError(f"init must be a {'team' if run.view else 'single'} policy with the {spec.name} network")


def _check_algorithm(run: RunSpec) -> None:
    if (run.dataset is None) == (run.algorithm == "clone"):
        raise ValueError("dataset is needed for the algorithm clone, and for no other")
    control = run.settings.control
    algorithms = run.spec.algorithms(control)
    if run.algorithm not in algorithms:
        trainee = "a team" if run.view else f"a policy for control {control}"
        raise ValueError(
            f"algorithm is {run.algorithm}, but with network {run.spec.name} {trainee} trains by "
            f"{' or '.join(algorithms)} only"
        )


def _check_dataset(run: RunSpec) -> None:
    """An MLP serves one size of observation, and any other network one kind."""
    if run.dataset is None:
        return
    name = run.spec.name
    settings = run.settings
    sample = run.dataset[0]
    if not sample["phases"].size:
        raise ValueError("dataset was made with no elements, so it has no phases to clone")
    layout = layout_of(as_flat(sample["observations"])[None])
    if run.spec.is_stock and layout != settings.layout:
        raise ValueError(f"dataset has another observation than this env: network {name} needs both from one task")
    if run.spec.is_module and settings.knowledge.hides_channel and layout != settings.layout:
        raise ValueError("dataset has another observation than this env, whose channel is hidden: use one task")
    if type(layout) is not type(settings.layout):
        raise ValueError(f"dataset was made under limited knowledge, and network {name} reads the channel")
    made = StoredSettings.from_record(run.dataset.manifest)
    if changed := sorted(made.differences(run.recipe.stored).keys() - _SAME_LABELS):
        warn(f"dataset was made with another {', '.join(changed)} than this env, so its labels may not suit it")


def learner_for(run: RunSpec) -> Callable[[RunSpec], Learner]:
    _check_env(run)
    _check_start(run)
    _check_algorithm(run)
    _check_dataset(run)
    module, name = run.spec.learners[run.algorithm].split(".")
    return getattr(import_module(f".{module}", __package__), name)
