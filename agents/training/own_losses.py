"""Direct ascent for those of our networks that need a loss of their own."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ris_cf_env import measurements_from_observation
from ris_cf_env.envs.local import KINDS, local_observations
from ris_cf_env.envs.observation import read_local, read_observations
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.precoder import Stage, polished_precoders

from ..networks import belief, forecast, primal_dual, spectra, uplink
from ..networks.batch import SMOOTHING
from ..networks.beamforming import normalise_channels, precoder_of
from ..networks.layers import Weights
from ..networks.losses import design_loss, logit_penalty, noisy_gates
from ..networks.module import as_decision
from ..networks.policy import Policy
from ..networks.proposal import Proposal
from ..networks.stored_priors import beliefs
from ..networks.team import decide_locally, local_channels
from ..networks.unrolled import first_parameters
from .descent import Descent
from .episodes import fresh_blocks, observed
from .learner import RunSpec
from .mixtures import fit_prior
from .schedule import TrainingStage

_PRIMAL_DUAL_REACH = 7.0  # its best designs have few links, so stray ones cost more
_POLISH = Stage(evaluations=40, smoothing=SMOOTHING)
_EXPLORATION = 0.3  # bit/s/Hz for each nat of `_revealed`, at an episode's start
_PREDICTION_WORTH = 3.0  # in bit/s/Hz, of a nat of `_prediction_loss`


class TeamAscent(Descent):
    """Each agent decides from its own view. Only the loss sees the whole channel, on which it zero-forces."""

    def losses(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[Tensor]:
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

    def losses(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[Tensor]:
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


def _revealed(inputs: belief.BeliefInputs, phasors: Tensor) -> Tensor:
    """(B,): about the information, in nats, that a sounding at the `phasors` (B, 1, E) gives on the users' channels."""
    unknown = ((phasors[:, None] @ inputs.spread)[:, :, 0] * phasors.conj()).real.sum(2)
    return torch.log1p(unknown.abs() / (inputs.rest + 1e-6)).sum(1)


class BeliefAscent(Descent):
    """The network sees a belief, from a prior that is fitted first. The loss sees the hidden channel itself.

    With feedback it plays whole episodes. No gradient runs through later beliefs, so a bonus for what each action
    reveals stands in for their worth. From an `init` it takes the graph network, and fits the prior again.
    """

    def __init__(self, run: RunSpec) -> None:
        super().__init__(run)
        self._prior = fit_prior(run.settings)

    def policy(self) -> Policy:
        return self.run.policy(self.module.arrays() | self._prior)

    def losses(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[Tensor]:
        settings = self.run.recipe.settings
        horizon = self.run.recipe.steps if settings.knowledge.sounds_at_last_phases else 1
        episodes = fresh_blocks(settings, rng, self.batch_size, episodes=True)
        for simulator in self.enough(episodes, stage, horizon * self.batch_size):
            memory: dict[str, Any] = {}
            for step in range(horizon):
                if step:
                    simulator.advance()
                yield self._loss(simulator, memory, _EXPLORATION * (1 - (step + 1) / horizon))

    def _loss(self, simulator: Simulator, memory: dict[str, Any], exploration: float) -> Tensor:
        """It also plays the phases, so that the next sounding is taken at them."""
        settings = simulator.settings
        seen = measurements_from_observation(observed(simulator))
        inputs = self.module.as_tensors(belief.prepare(self._prior, seen, beliefs(self._prior, seen, memory)))
        weights = self.module.tensors()
        batch = self.problems(simulator)
        progress = belief.decide(torch, weights, inputs)
        phases = (progress.phasors[:, 0] + 1e-6).angle()
        simulator.previous = phases.detach().cpu().numpy().astype(float)
        if settings.control == "joint":
            amplitude = batch.power.sqrt()[:, None, :, None]
            precoder = belief.fit_precoder(torch, weights, inputs, progress, phases) * amplitude
        else:  # the env's own, held fixed: at an optimum its change adds nothing to the gradient
            precoder = polished_precoders(simulator.batch, simulator.previous, _POLISH).reshape(batch.direct.shape)
        value = batch.value(phases, precoder, None, settings.objective, SMOOTHING)
        return -(value + exploration * _revealed(inputs, torch.exp(1j * phases)[:, None])).mean()


def _prediction_loss(inputs: forecast.ForecastInputs, fitted: spectra.WienerFilter, later: Tensor) -> Tensor:
    """How unlikely the next observation is, with heavy tails. `later` are the covariances that include it."""
    residual = torch.cat([-fitted.taps, torch.ones_like(fitted.taps[..., :1])], -1)[..., None, :]
    error = (residual @ later @ residual.mH)[..., 0, 0].real.abs() / inputs.powers
    by_link = fitted.error.log() + 3 * torch.log1p(error / (2 * fitted.error))
    return (inputs.history.shares[..., 0] * by_link).sum(2).mean()


class ForecastAscent(Descent):
    """The network sees the episode so far, and the loss sees the present block.

    It climbs the objective through both the design and the prediction. The prediction also has a loss of its own.
    """

    def losses(self, stage: TrainingStage, rng: np.random.Generator) -> Iterator[Tensor]:
        horizon = min(self.run.recipe.steps, forecast.REMEMBERED)
        for simulator in self.blocks(stage, rng, self.batch_size, horizon):
            seen = read_observations(observed(simulator))
            past = forecast.extended(None, seen)
            sums = forecast.covariances(past)
            for _ in range(horizon):
                inputs = self.module.as_tensors(forecast.prepare(seen, past, sums))
                present = self.problems(simulator)
                simulator.advance()
                seen = read_observations(observed(simulator))
                past = forecast.extended(past, seen)
                sums = forecast.covariances(past)

                weights = self.module.tensors()
                fitted = spectra.fit_filter(torch, weights, inputs.history)
                proposal = forecast.propose(torch, weights, inputs, fitted)
                prediction_loss = _prediction_loss(inputs, fitted, self.module.as_tensors(sums))
                loss = design_loss(rng, present, as_decision(proposal, present.power), self.run.settings.objective)
                yield loss + _PREDICTION_WORTH * prediction_loss
