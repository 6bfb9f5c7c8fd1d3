"""The design with the highest mean sum rate over draws of a forecast on a site: a sample average approximation."""

import functools
import math

import numpy as np

from ris_cf_env.kernels.compiler.across import SINGLE_LANES
from ris_cf_env.kernels.prediction.ascent import ascend
from ris_cf_env.kernels.prediction.records import Draws, LinkStage, SampledDesign, in_lanes
from ris_cf_env.model.portable import amplitudes, phasors, squares
from ris_cf_env.support.arrays import Array

from ..solution import Design
from .forecast import Forecast

_TINY = 1e-20
_MOST_DRAWS = 128  # which bounds the time on a large network
_LEAST_BACKHAUL = 1e-3  # nats: the loads are divided by it
_FULL_POWER = 1.45  # the beams' norm at most: short of pi / 2, where the power's gradient vanishes
# Tuned on the training stream.
FEWEST_DRAWS = 32
EVALUATIONS = 128  # of one start: three times as many gain under 0.1%
ALONG = 0.5  # of a reflected link's error, which scales the link. The rest misses the elements' beam
L0_WIDTHS = (0.1, 0.005)  # of the stages before the links are chosen: a wide one lets links open and close freely
LINK_WORTH = 30.0  # see `LinkStage`: closing a link also spoils the nulls that it helped to make
RIDGE = 3.0  # of the first beams, in units of the noise
LOADING = 0.01  # of a user's own gain, which joins that ridge since one draw is not the channel
_STAGES = len(L0_WIDTHS) + 1


@functools.lru_cache(8)
def unit_draws(users: int, count: int) -> Array:
    """(K, count, draws) of mean zero and variance one, and uncorrelated if the most draws allow.

    They start from equal moduli, since a path that is mispredicted keeps its strength.
    """
    draws = min((count // SINGLE_LANES + 1) * SINGLE_LANES, _MOST_DRAWS)
    rng = np.random.default_rng(0)
    values = phasors(2 * np.pi * rng.random((count, max(draws, FEWEST_DRAWS))))
    left, _, right = np.linalg.svd(values - values.mean(1, keepdims=True), full_matrices=False)
    rank = values.shape[1] - 1  # at most, once the mean is gone
    values = left[:, :rank] @ right[:rank]
    values /= np.sqrt(squares(values).mean(1, keepdims=True))
    return np.array([rng.permutation(values, axis=1) for _ in range(users)], np.complex64)


def _direct_draws(forecast: Forecast, fresh: Array, unit: Array) -> Array:
    """(K, D, draws). `fresh` (K,) is the variance of the present estimate's own error in each entry of a row."""
    mean, error = forecast.direct
    users, aps, width, _ = error.shape
    powers, directions = np.linalg.eigh(error)
    deviations = np.sqrt(powers.clip(0) + fresh[:, None, None])
    roots = directions * deviations[..., None, :] @ directions.conj().mT
    errors = roots[:, :, None].astype(np.complex64) @ unit.reshape(users, aps, -1, width, unit.shape[2])
    return mean.reshape(users, -1, 1) + errors.reshape(unit.shape)


class SampledProblem:
    """`levels` are the estimates' `error_levels`, and `anchor` (E,) is as in a `Request`."""

    def __init__(self, forecast: Forecast, levels: Array, anchor: Array) -> None:
        seen = forecast.last
        outgoing, error = forecast.reflected
        users, surfaces, elements = outgoing.shape
        width = seen.direct.shape[2]
        assert forecast.incoming is not None
        self.incoming = forecast.incoming.reshape(surfaces, elements, width)
        self.outgoing = outgoing
        self.power = seen.power[0]
        self.min_amplitude = seen.min_amplitude[0]

        unit = unit_draws(users, width + surfaces)
        energy = np.vecdot(outgoing, outgoing).real + _TINY
        missed = elements * error[..., 0, 0].real.clip(0)
        fresh = levels[0] ** 2 * squares(seen.direct[0]).sum(1) + levels[1] ** 2 * (energy + missed).sum(1)
        factors = 1 + np.sqrt(ALONG * missed / energy)[..., None] * unit[:, width:]
        direct = _direct_draws(forecast, fresh / width, unit[:, :width])
        self.coefficients = np.concatenate([direct, factors], axis=1, dtype=np.complex64)

        unit_weight = seen.weights[0].mean()
        self.draws = Draws(
            _in_lanes(self.coefficients),
            _in_lanes(outgoing),
            _in_lanes(self.incoming.transpose(2, 0, 1)),
            _in_lanes(anchor.reshape(surfaces, elements) * (math.log(2) / unit_weight)),
            seen.radius[0],
            np.sqrt(self.power / self.power.max()),
            (seen.backhaul[0] * math.log(2)).clip(_LEAST_BACKHAUL, 1 / _TINY),
            seen.weights[0] / unit_weight,
        )

    def _first_point(self, phases: Array, draw: int) -> SampledDesign:
        """Regularised zero forcing on one draw, since the mean may be near zero."""
        users, surfaces, elements = self.outgoing.shape
        phases = phases.reshape(surfaces, elements).copy()
        reflected = (self.outgoing * phasors(phases).astype(np.complex64)).swapaxes(0, 1) @ self.incoming
        width = reflected.shape[2]
        drawn = self.coefficients[:, :, draw % self.coefficients.shape[2]]
        rows = drawn[:, :width] + (drawn[:, None, width:] @ reflected.swapaxes(0, 1))[:, 0]
        rows = rows * self.draws.amplitude.repeat(width // len(self.power))
        gram = (rows @ rows.conj().T).astype(complex)
        beams = np.linalg.solve(gram + np.diag(RIDGE + LOADING * gram.diagonal()), rows).conj()
        beams *= np.sqrt(len(self.power) / users * self.draws.weights / (squares(beams).sum(1) + _TINY))[:, None]
        return SampledDesign(beams, phases, np.ones((len(self.power), users), bool))

    def _design(self, phases: Array, precoder: Array) -> Design:
        precoder = precoder.reshape(len(precoder), len(self.power), -1).astype(complex)
        return Design(phases.ravel(), precoder * math.sqrt(self.power.max()))

    def search(self, phases: Array, effort: float, draw: int = 0) -> tuple[float, Design]:
        """The mean rate and the design that an ascent reaches from these phases and beams for that draw.

        `effort` is its share of `EVALUATIONS`.
        """
        point = self._first_point(phases, draw)
        evaluations = math.ceil(effort * EVALUATIONS / _STAGES)
        stages = [LinkStage(evaluations, width) for width in L0_WIDTHS]
        value, precoder = ascend(self.draws, point, [*stages, LinkStage(evaluations, 0.0, LINK_WORTH)])
        return value, self._design(point.phases, precoder)

    def refine(self, design: Design) -> tuple[float, Design]:
        """As `search`, from a design whose phases stay, and whose links stay open."""
        draws = self.draws
        phases = design.phases.reshape(self.outgoing.shape[1:]).astype(float)
        if self.min_amplitude < 1:
            draws = draws._replace(outgoing=_in_lanes(self.outgoing * amplitudes(phases, self.min_amplitude)))
        beams = design.precoder / np.sqrt(self.power)[:, None]
        norms = np.sqrt(squares(beams).sum((0, 2))) + _TINY
        beams = beams * (np.arcsin(norms.clip(0, math.sin(_FULL_POWER))) / norms)[:, None]
        point = SampledDesign(
            np.ascontiguousarray(beams.reshape(len(beams), -1)), phases, np.ones(beams.shape[1::-1], bool)
        )
        value, precoder = ascend(draws, point, [LinkStage(EVALUATIONS // _STAGES, 0.0, 1 / _TINY)], turning=False)
        return value, self._design(design.phases, precoder)


def _in_lanes(values: Array) -> Array:
    """With the last axis along the lanes."""
    *rows, length = values.shape
    return in_lanes(np.ascontiguousarray(values, np.complex64).reshape(math.prod(rows), length))
