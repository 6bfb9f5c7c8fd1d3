"""What the training loop needs from an algorithm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch

from oracle import Dataset
from oracle.running.episodes import Recipe
from ris_cf_env import episode_seed
from ris_cf_env.model.objectives import objective_function
from ris_cf_env.support.arrays import Array

from ..networks.module import PhaseNetwork, UnrolledNetwork, WeightModule
from ..networks.policy import Policy
from ..networks.unrolled import with_power_level
from .hyperparameters import Hyperparameters
from .plans import first_policy
from .schedule import Schedule, TrainingStage


@dataclass(frozen=True)
class RunSpec:
    recipe: Recipe
    algorithm: str
    network: str
    view: str | None  # "local" for a team
    rounds: int | None  # None is the network's default
    seed: int
    schedule: Schedule
    device: torch.device
    threads: int
    dataset: Dataset | None
    start: Policy | None
    hyperparameters: Hyperparameters

    def first_arrays(self) -> dict[str, Array]:
        control, objective = self.recipe.settings.control, self.recipe.settings.objective
        arrays = (self.start or first_policy(self.network, control, self.view, self.rounds, self.seed)).weights
        if self.network != "unrolled":
            return arrays
        return with_power_level(arrays, control == "joint" and objective_function(objective) is not None)

    def first_network(self) -> WeightModule:
        if self.network == "unrolled":
            return UnrolledNetwork(self.first_arrays())
        network = PhaseNetwork()
        network.load_arrays(self.first_arrays())
        return network

    def generator(self, stage: TrainingStage) -> np.random.Generator:
        return np.random.default_rng(episode_seed("training", self.seed, stage.first_episode))


class Learner(ABC):
    module: torch.nn.Module  # with `optimisers`, all that a checkpoint holds
    optimisers: list[torch.optim.Optimizer]

    @abstractmethod
    def learn(self, stage: TrainingStage) -> dict[str, float]:
        """Run one stage, whose data depend on the seed and `stage` alone. Returns numbers to log.

        Among them is "steps" if whole batches or rollouts took more steps than the stage has.
        """

    @abstractmethod
    def weights(self) -> dict[str, Array]:
        """Those of the `Policy` so far."""

    def network_name(self, trained: str) -> str:
        """That of the `Policy`, given the job's."""
        return trained

    def close(self) -> None:  # noqa: B027
        """Release any threads."""
