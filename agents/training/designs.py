"""Learners for a network that decides more than phases."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ris_cf_env.envs.local import KINDS, local_observations
from ris_cf_env.envs.observation import read_local, read_observations
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.objectives import Objective, objective_function

from ..networks import primal_dual, uplink
from ..networks.batch import SMOOTHING, ProblemBatch, sent_power
from ..networks.beamforming import normalise_channels
from ..networks.proposal import Proposal
from ..networks.stream import observed
from ..networks.team import decide_locally, local_channels
from ..networks.unrolled import first_parameters, precoder_of
from ..networks.weights import Weights
from .schedule import TrainingStage
from .supervised import Descent, cloning_loss, links_loss

_BATCH = 32
_LEAST_BATCH = 4
_BATCH_NUMBERS = 2**21  # a large network has fewer channels to a batch
_RATE = 4e-3
_MIN_RATE_RATE = 1e-3  # any faster, min_rate settles on rounds that undo each other
_NOISE = 1.0  # the scale of the logits' noise in training
_RAMP = 2.0  # the width over which a gate opens in training
_REACH = 4.0  # logits beyond this reach of the noise learn nothing
_RESTRAINT = 0.01  # the weight of the penalty that draws them back
_PRIMAL_DUAL_BATCH = 8
_PRIMAL_DUAL_RATE = 2e-3
_PRIMAL_DUAL_REACH = 7.0  # its best designs have few links, so stray ones cost more


def _ramp(rng: np.random.Generator, logits: Tensor, objective: Objective) -> Tensor:
    """Gates that are mostly shut or open. The noise is wider than the ramp, so no gate can rest half open on it.

    An AP saves power only when all its links shut. So for energy efficiency most of the noise is the whole AP's.
    """
    noise = rng.logistic(0, _NOISE, logits.shape)
    if objective_function(objective):
        noise = noise / 2 + rng.logistic(0, _NOISE, noise[:, :1].shape)
    return (0.5 + (logits + logits.new_tensor(noise)) / _RAMP).clamp(0, 1)


def _penalty(logits: Tensor, reach: float) -> Tensor:
    return _RESTRAINT * (logits.abs() - reach).relu().square().mean()


def _precoder(batch: ProblemBatch, proposal: Proposal, gates: Tensor) -> Tensor:
    """In root watts, for `batch.value` with the `gates` (B, K, N). Zero forcing stands in where a network has none."""
    if proposal.precoder is None:
        return batch.zero_forcing(proposal.phasors.angle(), gates.mT)
    precoder = proposal.precoder(proposal.phasors, gates).reshape(batch.direct.shape)
    # `value` applies the gates, and charges more power for one that is partly open: no AP may pass its limit by that.
    precoder = precoder / gates.clamp(min=1e-6)[..., None]
    excess = sent_power(precoder, gates.mT).amax(1, keepdim=True).clamp(min=1)
    return precoder * (batch.power / excess).sqrt()[:, None, :, None]


def design_loss(rng: np.random.Generator, batch: ProblemBatch, proposal: Proposal, objective: Objective) -> Tensor:
    gates = _ramp(rng, proposal.logits, objective)
    precoder = _precoder(batch, proposal, gates)
    value = batch.value(proposal.phasors.angle(), precoder, gates.mT, objective, SMOOTHING)
    return _penalty(proposal.logits, _REACH) - value.mean()


class DesignDescent(Descent):
    betas = (0.9, 0.98)
    clip = 1.0

    def rate(self) -> float:
        rate = _MIN_RATE_RATE if self.run.settings.objective == "min_rate" else _RATE
        return rate if self.run.start is None else rate / 2


class DesignAscent(DesignDescent):
    """Climbs the objective at the network's own precoder. Where the env makes the precoder, it does about as well."""

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        settings = self.run.settings
        rng = self.run.generator(stage)
        size = min(_BATCH, max(_BATCH_NUMBERS // sum(settings.layout.sizes), _LEAST_BATCH))
        for simulator in self.blocks(stage, rng, size):
            yield design_loss(rng, self.problems(simulator), self._proposal(simulator), settings.objective)

    def _proposal(self, simulator: Simulator) -> Proposal:
        return self.propose(observed(simulator))


class TeamAscent(DesignAscent):
    """Each agent decides from its own view. Only the loss sees the whole channel, on which it zero-forces."""

    def _proposal(self, simulator: Simulator) -> Proposal:
        network = self.network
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


class PrimalDualAscent(DesignDescent):
    """Climbs the sum rate at the virtual uplink's beams, with the gates' noise drawn before the last rounds."""

    def rate(self) -> float:
        return _PRIMAL_DUAL_RATE

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        rng = self.run.generator(stage)
        for simulator in self.blocks(stage, rng, _PRIMAL_DUAL_BATCH):
            batch = self.problems(simulator)
            hops = self.network.as_tensors(uplink.prepare(read_observations(observed(simulator))))
            weights = self._weights_by_channel(simulator.size)
            chosen = primal_dual.choose_links(torch, weights, hops)
            gates = _ramp(rng, chosen.logits, "sum_rate")
            point = primal_dual.fit_to_links(torch, weights, hops, chosen, gates)
            precoder = uplink.downlink_precoder(uplink.receive(torch, hops, point, gates)).reshape(batch.direct.shape)
            precoder = precoder * batch.power.sqrt()[:, None, :, None] / gates.clamp(min=1e-6)[..., None]
            value = batch.value(point.phasors[:, 0].angle(), precoder, gates.mT, smoothing=SMOOTHING)
            yield _penalty(chosen.logits, _PRIMAL_DUAL_REACH) - value.mean()

    def _weights_by_channel(self, size: int) -> Weights:
        """A copy for each channel, whose gradient is clipped. After many rounds, a few are a hundred times the rest."""
        weights = self.network.tensors()
        copies = torch.cat([weight.flatten() for weight in weights.values()]).expand(size, -1)
        copies.register_hook(_clip_to_median)
        parts = copies.split([weight.numel() for weight in weights.values()], dim=1)
        return {name: part.unflatten(1, weights[name].shape) for name, part in zip(weights, parts, strict=True)}


class LinkCloning(DesignDescent):
    """Imitates the oracle's phases and, where the network decides them, its links."""

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        for batch in self.samples(stage, _BATCH, ("observations", "phases", "links")):
            proposal = self.propose(batch["observations"])
            loss = cloning_loss(proposal.phasors, self.labels(batch["phases"]))
            if self.run.settings.control == "links":
                loss = loss + links_loss(proposal.logits.mT, batch["links"])
            yield loss
