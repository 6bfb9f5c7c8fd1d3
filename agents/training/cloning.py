"""The algorithm "clone": imitating a dataset's designs."""

import itertools
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ris_cf_env import episode_seed
from ris_cf_env.envs.actions import phase_action
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.support.arrays import Array

from ..networks.interface import Inputs, decide
from ..networks.losses import cloning_loss, links_loss, log_distance
from .descent import Descent
from .episodes import side_by_side
from .schedule import TrainingStage

_NAMES = ("observations", "phases", "links", "precoder")
_LENGTH = 0.7  # of a label's pair, so that outputs stay inside the action's box, whose corners would turn them
Samples = dict[str, Array]


class Cloning(Descent):
    """A module with memory is shown whole episodes, in order."""

    def samples(self, stage: TrainingStage) -> Iterator[Samples]:
        dataset = self.run.dataset
        assert dataset is not None
        seeds = (episode_seed("training", self.run.seed, stage.first_episode + i) for i in itertools.count())
        batches = (batch for seed in seeds for batch in dataset.batches(self.batch_size, seed=seed, names=_NAMES))
        if self.run.spec.is_module and len(dataset) > 1:  # batch norm cannot take a pass's last sample alone
            batches = (batch for batch in batches if len(batch["phases"]) > 1)
        flat = (batch | {"observations": as_flat(batch["observations"])} for batch in batches)
        return self.enough(flat, stage, self.batch_size)

    def _episodes(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[list[Samples]]:
        dataset = self.run.dataset
        assert dataset is not None
        steps = dataset.manifest["steps"]
        size = side_by_side(self.batch_size, steps)

        def stacked(indices: Array) -> Samples:
            rows = [dataset[index] for index in indices]
            labels = {name: np.stack([row[name] for row in rows]) for name in _NAMES[1:]}
            return labels | {"observations": np.stack([as_flat(row["observations"]) for row in rows])}

        for _ in self.enough(itertools.count(), stage, size * steps):
            firsts = steps * rng.integers(len(dataset.episodes), size=size)
            yield [stacked(firsts + step) for step in range(steps)]

    def losses(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[Tensor]:
        run = self.run
        for steps in self._episodes(stage, rng) if self.remembers else ([batch] for batch in self.samples(stage)):
            memory = None
            losses = []
            for batch in steps:
                seen = Inputs(torch.as_tensor(batch["observations"], device=run.device), memory)
                decision = decide(self.module, seen)
                losses.append(cloning_loss(decision, seen, batch, run.settings.control, run.dtype))
                memory = decision.memory
            yield torch.stack(losses).mean()


class ActionCloning(Cloning):
    """For a network whose outputs are the action's own numbers, which must stay inside its box."""

    def losses(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[Tensor]:
        control = self.run.settings.control
        assert self.run.spec.action_outputs is not None
        for batch in self.samples(stage):
            labels = self.module.as_tensors(phase_action(batch["phases"], None))
            outputs = self.run.spec.action_outputs(torch, self.module, batch["observations"], control)
            pairs, logits = outputs.tensor_split([labels.shape[1]], dim=-1)
            loss = log_distance((pairs / _LENGTH - labels).square().mean(-1))
            if control == "links":
                loss = loss + links_loss(logits[-1].view(batch["links"].shape), batch["links"])
            yield loss
