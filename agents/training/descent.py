"""Learning by Adam on a loss, and the algorithm "direct"."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ris_cf_env import episode_seed
from ris_cf_env.envs.simulator import Simulator

from ..networks.batch import ProblemBatch, as_tensors
from ..networks.module import ProposingModule, WeightModule
from ..networks.policy import Policy, as_policy
from ..networks.torch_modules import built, seeded
from .episodes import episode_loss, fresh_blocks, keeps_memory, side_by_side
from .learner import Learner, RunSpec
from .schedule import TrainingStage


def _first_module(run: RunSpec) -> torch.nn.Module:
    if run.spec.is_module:
        return built(run.start.module if run.start else run.spec.module, run.seed)
    if run.spec.differentiable:
        return ProposingModule(run.first_arrays(), run.spec.differentiable)
    return WeightModule(run.first_arrays())


class Descent(Learner):
    module: Any
    _steps = 0  # those of the last stage, in whole batches

    def __init__(self, run: RunSpec) -> None:
        self.run = run
        self.batch_size = run.hyperparameters["batch_size"]
        self.module = _first_module(run).to(run.device)
        with seeded(run.device, run.seed):  # its first step may make lazy weights
            self.remembers = run.spec.is_module and keeps_memory(self.module, run.settings, run.device)
        if not any(weight.requires_grad for weight in self.module.parameters()):
            raise ValueError(f"network {run.spec.name} has no parameter to train")
        self.optimisers = [torch.optim.Adam(self.module.parameters(), betas=run.spec.betas)]

    @abstractmethod
    def losses(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[Tensor]: ...

    @cached_property
    def horizon(self) -> int:
        """The steps that one update plays in a row."""
        return self.run.recipe.steps if self.remembers or self.run.settings.ties_steps else 1

    def problems(self, simulator: Simulator) -> ProblemBatch:
        return as_tensors(simulator.batch).to(self.run.device, self.run.dtype)

    def blocks(
        self, stage: TrainingStage, rng: np.random.Generator, size: int, horizon: int = 1
    ) -> Iterator[Simulator]:
        """A simulator at fresh channels for each update. One that plays a `horizon` of steps gets a new episode."""
        return self.enough(fresh_blocks(self.run.settings, rng, size, episodes=horizon > 1), stage, horizon * size)

    def enough(self, batches: Iterator[Any], stage: TrainingStage, size: int) -> Iterator[Any]:
        """As many as the stage needs, if each takes `size` steps."""
        count = math.ceil(stage.steps / size)
        self._steps = count * size
        return itertools.islice(batches, count)

    def learn(self, stage: TrainingStage) -> dict[str, float]:
        run = self.run
        self.optimisers[0].param_groups[0]["lr"] = run.hyperparameters["learning_rate"] * stage.rate_factor
        self.module.train()
        rng = np.random.default_rng(episode_seed("training", run.seed, stage.first_episode))
        with seeded(run.device, run.seed, stage.first_episode):  # for dropout
            values = [self._update(loss) for loss in self.losses(stage, rng)]
        return {"train/loss": float(np.mean(values)), "steps": self._steps}

    def _update(self, loss: Tensor) -> float:
        source = f"network {self.run.spec.name}"
        if not loss.requires_grad:
            raise ValueError(f"{source} gave a decision with no gradient: does it detach, quantise, or use NumPy?")
        self.module.zero_grad()
        loss.backward()
        weights = {name: each for name, each in self.module.named_parameters() if each.grad is not None}
        length = torch.nn.utils.get_total_norm(each.grad for each in weights.values())
        if not length.isfinite():
            name = next((name for name, each in weights.items() if not each.grad.isfinite().all()), "its weights")
            raise ValueError(f"{source} has NaN or infinity in the gradient of {name}")
        torch.nn.utils.clip_grads_with_norm_(weights.values(), self.run.spec.longest_gradient, length)
        self.optimisers[0].step()
        return loss.item()

    def policy(self) -> Policy:
        run = self.run
        if not run.spec.is_module:
            return run.policy(self.module.arrays())
        playing = as_policy(self.module, run.settings.control, objective=run.settings.objective)
        return replace(playing, network=run.spec.name)


class DirectAscent(Descent):
    """Climbs the objective's own gradient: through whole episodes, if their steps depend on each other."""

    def losses(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[Tensor]:
        run = self.run
        for simulator in self.blocks(stage, rng, side_by_side(self.batch_size, self.horizon), self.horizon):
            yield episode_loss(self.module, simulator, self.horizon, rng, run.device, run.dtype)
