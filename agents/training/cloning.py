"""Cloning for the networks that have no model of the radio. Their outputs are the action's own numbers."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ris_cf_env.envs.actions import phase_action
from ris_cf_env.envs.alignment import alignment_features, feature_space
from ris_cf_env.envs.layout import as_flat
from ris_cf_env.envs.observation import read_observations
from ris_cf_env.support.arrays import Array

from ..networks import shared
from .schedule import TrainingStage
from .supervised import Descent, links_loss, log_distance

_BATCH = 64
_LENGTH = 0.7  # of a label's pair, so that outputs stay inside the action's box, whose corners would turn them
_MLP_RATE = 3e-3
_USUAL_INPUTS = 128  # a wider MLP learns more slowly, since Adam moves each of its many weights as far
_SHARED_RATE = 2e-2


class _ActionCloning(Descent):
    @abstractmethod
    def outputs(self, observations: Array) -> Tensor:
        """(rounds, B, 2E + gates): a pair for each element, and in link control a logit for each link.

        Every round imitates the label. If only the last did, those that it builds on would drift.
        """

    def tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array, device=self.run.device)

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        for batch in self.samples(stage, _BATCH, ("observations", "phases", "links")):
            labels = self.tensor(phase_action(batch["phases"], None))
            outputs = self.outputs(as_flat(batch["observations"]))
            pairs, logits = outputs.tensor_split([labels.shape[1]], dim=-1)
            loss = log_distance((pairs / _LENGTH - labels).square().mean(-1))
            if self.run.settings.control == "links":
                loss = loss + links_loss(logits[-1].view(batch["links"].shape), batch["links"])
            yield loss


class MlpCloning(_ActionCloning):
    """The MLP that PPO trains, with the same layers."""

    def _sizes(self) -> list[int]:
        settings = self.run.settings
        inputs = sum(settings.layout.sizes)
        if self.run.spec.sees_features:
            (inputs,) = feature_space(settings.scenario).shape
        (outputs,) = settings.action_space().shape or ()
        return [inputs, *self.run.spec.tuned["ppo"]["net_arch"], outputs]

    def first_arrays(self) -> dict[str, Array]:
        rng = np.random.default_rng(self.run.seed)
        arrays = {}
        for layer, (inputs, outputs) in enumerate(itertools.pairwise(self._sizes())):
            arrays[f"weight{layer}"] = rng.normal(0, 0.5 / math.sqrt(inputs), (inputs, outputs)).astype(np.float32)
            arrays[f"bias{layer}"] = np.zeros(outputs, np.float32)
        return arrays

    def rate(self) -> float:
        return _MLP_RATE * min(1, math.sqrt(_USUAL_INPUTS / self._sizes()[0]))

    def outputs(self, observations: Array) -> Tensor:
        weights = self.network.tensors()
        values = self.tensor(alignment_features(observations) if self.run.spec.sees_features else observations)
        for layer in range(len(weights) // 2):
            if layer:
                values = values.tanh()
            values = values @ weights[f"weight{layer}"] + weights[f"bias{layer}"]
        return values[None]


class SharedCloning(_ActionCloning):
    def rate(self) -> float:
        return _SHARED_RATE

    def outputs(self, observations: Array) -> Tensor:
        seen = read_observations(observations)
        weights = self.network.tensors()
        rounds = shared.features_by_round(self.network.arrays(), seen)
        pairs = torch.stack([shared.choose_pairs(torch, weights, self.tensor(features)) for features in rounds])
        if self.run.settings.control == "phases":
            return pairs
        logits = shared.choose_gates(torch, weights, self.tensor(shared.link_features(seen)))
        return torch.cat([pairs, logits.expand(len(rounds), -1, -1)], -1)
