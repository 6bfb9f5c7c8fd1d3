"""The learner for estimates that are old: the network sees the episode so far, and the loss sees the present block."""

from collections.abc import Iterator

import torch
from torch import Tensor

from ris_cf_env.envs.observation import read_observations

from ..networks import forecast, spectra
from ..networks.losses import design_loss
from ..networks.module import as_decision
from ..networks.stream import observed
from .descent import Descent
from .schedule import TrainingStage

_PREDICTION_WORTH = 3.0  # in bit/s/Hz, of a nat of `_prediction_loss`


def _prediction_loss(inputs: forecast.ForecastInputs, fitted: spectra.WienerFilter, later: Tensor) -> Tensor:
    """How unlikely the next observation is, with heavy tails. `later` are the covariances that include it."""
    residual = torch.cat([-fitted.taps, torch.ones_like(fitted.taps[..., :1])], -1)[..., None, :]
    error = (residual @ later @ residual.mH)[..., 0, 0].real.abs() / inputs.powers
    by_link = fitted.error.log() + 3 * torch.log1p(error / (2 * fitted.error))
    return (inputs.history.shares[..., 0] * by_link).sum(2).mean()


class ForecastAscent(Descent):
    """Climbs the objective through both the design and the prediction. The prediction also has a loss of its own."""

    def losses(self, stage: TrainingStage) -> Iterator[Tensor]:
        rng = self.run.generator(stage)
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
