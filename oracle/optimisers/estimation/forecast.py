"""The present channel and its error, as an episode's old estimates predict them.

A user has a *link* to each AP and to each surface, and each link is predicted by itself. All is in the units of
`Observed`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ris_cf_env.envs.observation import Observed, read_history, read_observations
from ris_cf_env.envs.on_site import stride_m
from ris_cf_env.envs.settings import Settings
from ris_cf_env.model.drop import error_levels
from ris_cf_env.model.walk import wavelength_m
from ris_cf_env.support.arrays import Array

from .doppler import Fit, Prediction, mean_power, predict_known, predict_line, predict_together

_MOST_BLOCKS = 16  # that are read. Only APs with few antennas use them all
_TINY = 1e-20


class Forecast(NamedTuple):
    last: Observed
    direct: Prediction  # of the links (K, N)
    reflected: Prediction  # of the links (K, L): their hops from the elements, or with no `incoming` their whole rows
    incoming: Array | None  # (E, D), on a site: the hop from the APs to the elements, in rows of norm one

    @property
    def cascaded(self) -> Array:
        """(K, E, D)."""
        if self.incoming is None:
            return self.reflected.mean.reshape(self.last.cascaded.shape[1:])
        return self.reflected.mean.reshape(len(self.reflected.mean), len(self.incoming), 1) * self.incoming


def incoming_hop(cascaded: Array) -> Array:
    """(E, D) in rows of norm one: each element's principal row of a noisy channel (K, E, D), by one power iteration."""
    energies = np.vecdot(cascaded, cascaded).real
    weights = 1 / (energies.sum(1, keepdims=True) + _TINY)  # a user's noise grows with its whole channel
    clearest = cascaded[(weights * energies).argmax(0), np.arange(cascaded.shape[1])]
    hop = ((weights * np.vecdot(cascaded, clearest)).T[:, None] @ cascaded.swapaxes(0, 1))[:, 0]
    return hop * (1 / (np.sqrt(np.vecdot(hop, hop).real) + _TINY))[:, None]


def _history(blocks: Array, links: int) -> Array:
    """(K, links, T, M), from blocks (T, K, ...)."""
    count, users = blocks.shape[:2]
    return blocks.reshape(count, users, links, -1).transpose(1, 2, 0, 3)


def _noise(history: Array, levels: Array) -> Array:
    """(K, 1): the variance of a coefficient's error."""
    return (levels * levels * mean_power(history).mean(1))[:, None]


def _fading(settings: Settings, blocks: int, cascaded: bool) -> Array:
    """The correlations of the scenario's own fading."""
    scenario = settings.scenario
    fading = scenario.fading_correlation ** np.arange(blocks + settings.delay)
    if cascaded:  # two hops, each with a line of sight
        return ((scenario.rician_factor + fading) / (scenario.rician_factor + 1)) ** 2
    return fading


def forecast(settings: Settings, observations: Sequence[Array], depth: int) -> Forecast:
    """From an episode's flat observations, for the block `delay` after the last of them. `depth` is as in `Fit`."""
    scenario = settings.scenario
    last = read_observations(observations[-1])
    seen = read_history(observations[-_MOST_BLOCKS:])
    users, elements, width = last.cascaded.shape[1:]
    levels = np.zeros((2, users))
    stride = incoming = None
    if settings.site is not None:  # only there is an estimate the true channel plus noise, and the first hop static
        levels = error_levels(scenario)
        stride = stride_m(settings.speed_kmh, settings.block_ms) / wavelength_m(settings.site)
        incoming = incoming_hop(last.cascaded[0])
    fit = Fit(stride, settings.delay, depth)

    history = _history(seen.direct, scenario.num_aps)
    if settings.synthetic:
        direct = predict_known(history, _fading(settings, history.shape[2], cascaded=False))
    else:
        direct = predict_line(history, _noise(history, levels[0]), fit)
    if not elements:
        nothing = Prediction(np.empty((users, 0, 0), np.complex64), np.empty((users, 0, 1, 1)))
        return Forecast(last, direct, nothing, incoming)

    if incoming is None:  # whole blocks are long, so fewer are used
        blocks = np.array(seen.unit_cascaded[-(depth // 2) :])
    else:
        blocks = np.array([np.vecdot(incoming, block) for block in seen.unit_cascaded[-depth:]])[..., None]
    blocks *= seen.cascaded_scale[-len(blocks) :, :, None, None]
    history = _history(blocks, scenario.num_ris)
    if settings.synthetic:
        reflected = predict_known(history, _fading(settings, len(blocks), cascaded=True))
    else:
        reflected = predict_together(history, _noise(history, levels[1]) / width, fit)
    return Forecast(last, direct, reflected, incoming)
