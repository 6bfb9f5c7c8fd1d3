"""Direct ascent for the two networks that need more than one decision from one observation."""

from collections.abc import Iterator

import torch
from torch import Tensor

from ris_cf_env.envs.local import KINDS, local_observations
from ris_cf_env.envs.observation import read_local, read_observations
from ris_cf_env.envs.simulator import Simulator

from ..networks import primal_dual, uplink
from ..networks.batch import SMOOTHING
from ..networks.beamforming import normalise_channels
from ..networks.losses import design_loss, logit_penalty, noisy_gates
from ..networks.module import as_decision
from ..networks.proposal import Proposal
from ..networks.stream import observed
from ..networks.team import decide_locally, local_channels
from ..networks.unrolled import first_parameters, precoder_of
from ..networks.weights import Weights
from .descent import Descent
from .schedule import TrainingStage

_PRIMAL_DUAL_REACH = 7.0  # its best designs have few links, so stray ones cost more


class TeamAscent(Descent):
    """Each agent decides from its own view. Only the loss sees the whole channel, on which it zero-forces."""

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        rng = self.run.generator(stage)
        for simulator in self.blocks(stage, rng, self.batch_size):
            batch = self.problems(simulator)
            decision = as_decision(self._proposal(simulator), batch.power)
            yield design_loss(rng, batch, decision, self.run.settings.objective)

    def _proposal(self, simulator: Simulator) -> Proposal:
        network = self.module
        decided = {}
        for kind in KINDS:
            seen = read_local(local_observations(simulator.shown, simulator.scenario, simulator.previous, kind))
            output = decide_locally(torch, network.tensors(), kind, network.as_tensors(local_channels(kind, seen)))
            decided[kind] = output.unflatten(0, (simulator.size, -1))
        channels = network.as_tensors(normalise_channels(read_observations(observed(simulator))))

        def precoder(phasors: Tensor, gates: Tensor) -> Tensor:
            parameters = first_parameters(torch, channels)
            powers = parameters.powers * gates.amax(2, keepdim=True)
            parameters = parameters._replace(phasors=phasors[:, None], gates=gates, powers=powers)
            return precoder_of(torch, channels, parameters)

        return Proposal(decided["ris"].flatten(1), decided["ap"].mT, precoder)


def _clip_to_median(gradients: Tensor) -> Tensor:
    """Rows (B, P), none longer than their median."""
    lengths = gradients.norm(dim=1, keepdim=True)
    return gradients * (lengths.median() / (lengths + 1e-30)).clamp(max=1)


class PrimalDualAscent(Descent):
    """Climbs the sum rate at the virtual uplink's beams, with the gates' noise drawn before the last rounds."""

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        rng = self.run.generator(stage)
        for simulator in self.blocks(stage, rng, self.batch_size):
            batch = self.problems(simulator)
            hops = self.module.as_tensors(uplink.prepare(read_observations(observed(simulator))))
            weights = self._weights_by_channel(simulator.size)
            chosen = primal_dual.choose_links(torch, weights, hops)
            gates = noisy_gates(rng, chosen.logits, "sum_rate")
            point = primal_dual.fit_to_links(torch, weights, hops, chosen, gates)
            precoder = uplink.downlink_precoder(uplink.receive(torch, hops, point, gates)).reshape(batch.direct.shape)
            precoder = precoder * batch.power.sqrt()[:, None, :, None] / gates.clamp(min=1e-6)[..., None]
            value = batch.value(point.phasors[:, 0].angle(), precoder, gates.mT, smoothing=SMOOTHING)
            yield logit_penalty(chosen.logits, _PRIMAL_DUAL_REACH) - value.mean()

    def _weights_by_channel(self, size: int) -> Weights:
        """A copy for each channel, whose gradient is clipped. After many rounds, a few are a hundred times the rest."""
        weights = self.module.tensors()
        copies = torch.cat([weight.flatten() for weight in weights.values()]).expand(size, -1)
        copies.register_hook(_clip_to_median)
        parts = copies.split([weight.numel() for weight in weights.values()], dim=1)
        return {name: part.unflatten(1, weights[name].shape) for name, part in zip(weights, parts, strict=True)}
