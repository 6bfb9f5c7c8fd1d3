"""What the training loop needs from an algorithm."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import torch

from oracle import Dataset
from oracle.running.episodes import Recipe
from ris_cf_env import episode_seed
from ris_cf_env.envs.settings import Settings
from ris_cf_env.support.arrays import Array

from ..networks.policy import Policy
from ..networks.spec import Hyperparameters, NetworkSpec
from .machine import Threads
from .schedule import Schedule, TrainingStage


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
    def policy(self) -> Policy:
        """What it has learned so far."""

    def resume(self, env_steps: int) -> None:  # noqa: B027
        """Take note of the steps that earlier calls have played."""

    def close(self) -> None:  # noqa: B027
        """Release any threads."""
