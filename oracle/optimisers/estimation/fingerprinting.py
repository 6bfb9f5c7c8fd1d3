"""The present channel as a site's own paths predict it: fingerprinting with a channel knowledge map.

Each traced point's paths span a subspace at each array. The first estimate picks the point whose subspaces hold it.
Moving by r wavelengths turns path p by 2 pi (arrival_p . r), so the paths' phases then give the position.
Two positions give the velocity. An *array* is an AP or a surface, APs first. All is in the units of `Observed`.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ris_cf_env import Scenario, Site
from ris_cf_env.envs.observation import Observed, read_observations
from ris_cf_env.envs.on_site import stride_m
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.single import flat_observations
from ris_cf_env.model.drop import error_levels
from ris_cf_env.model.portable import squares
from ris_cf_env.model.walk import START_WAVELENGTHS, Deployment, wavelength_m
from ris_cf_env.support.arrays import Array

from .doppler import Prediction
from .forecast import Forecast

MOST_NUMBERS = 2**24  # in the map
_TINY = 1e-30
_LEAST_ERROR = 3e-3  # of an estimate's norm: single precision resolves no less
_GRID = np.arange(-START_WAVELENGTHS, START_WAVELENGTHS + 0.1, 1 / 8)  # wavelengths
_HEADINGS = np.exp(2j * np.pi * np.arange(16) / 16)
# Tuned on the training stream.
MOST_POINTS = 16  # the likeliest are tried in turn, until one leaves little more than the estimate's error
GUESSES = 8  # of the position, from which Gauss-Newton starts
NEWTON_STEPS = 3
RIDGE = 1e-3  # of an array's strongest direction: the grid search ignores those that are much weaker


class ChannelMap(NamedTuple):
    """For each traced point and array. Zeros pad the paths to one number P."""

    bases: tuple[Array, Array]  # (points, arrays, P, coefficients) orthonormal rows, of the APs and of the surfaces
    paths: Array  # (points, arrays, P, P): row p is path p in that basis
    powers: Array  # (points, arrays, P): along each row of the basis, if the paths' phases are independent
    arrival: Array  # (points, arrays, P): the horizontal direction x + jy, times 2 pi
    incoming: Array  # (E, D) as in `Forecast`
    through_blockage: Array  # the factor on each user's direct paths


def map_size(site: Site, scenario: Scenario) -> int:
    paths = max(site.direct.gain.shape[-1], site.ris_user.gain.shape[-1])
    _, elements, aps, antennas = scenario.shape
    return len(site.user_positions_m) * paths * (aps * antennas + elements + (aps + scenario.num_ris) * paths)


def _padded(values: Array, count: int, *axes: int) -> Array:
    widths = [(0, count - length if axis in axes else 0) for axis, length in enumerate(values.shape)]
    return np.pad(values, widths)


@functools.lru_cache(2)
def channel_map(site: Site, scenario: Scenario) -> ChannelMap:
    deployment = Deployment(site, scenario)
    _, elements, aps, antennas = scenario.shape
    incoming = deployment.ap_ris.reshape(elements, aps * antennas)
    lengths = np.sqrt(squares(incoming).sum(1, keepdims=True))
    count = max(site.direct.gain.shape[-1], site.ris_user.gain.shape[-1])
    hop_lengths = lengths.reshape(scenario.num_ris, 1, scenario.num_elements)
    kinds = []
    hops = (site.direct, deployment.antennas, 1), (site.ris_user, deployment.elements, hop_lengths)
    for paths, geometry, gain in hops:
        used = slice(len(geometry.axes))
        alone = gain * geometry.each_path(paths.gain[:, used], paths.departure[:, used])
        left, lengths_along, basis = np.linalg.svd(alone, full_matrices=False)
        arrival = 2 * np.pi * (paths.arrival[:, used, :, 0] + 1j * paths.arrival[:, used, :, 1])
        basis = _padded(basis.astype(np.complex64), count, 2)
        kinds.append((basis, _padded(left * lengths_along[:, :, None], count, 2, 3), _padded(arrival, count, 2)))
    bases, in_basis, arrivals = zip(*kinds, strict=True)
    mixes = np.concatenate(in_basis, axis=1)
    powers = squares(mixes).sum(2).astype(np.float32)
    directions = (incoming / (lengths + _TINY)).astype(np.complex64)
    return ChannelMap(
        bases, mixes, powers, np.concatenate(arrivals, axis=1), directions, deployment.through_blockage.ravel()
    )


class Measured(NamedTuple):
    """One observation of each user's arrays, over the deviation of its error."""

    coefficients: tuple[Array, Array]  # (K, arrays, coefficients), of the APs and of the surfaces
    gains: Array  # (K, arrays): the factor from the map to these
    deviations: Array  # (K, arrays)
    explained: Array  # (K,): the energy that the true point explains, at least


def _measured(seen: Observed, scenario: Scenario, known: ChannelMap) -> Measured:
    users, _, aps, antennas = scenario.shape
    direct = seen.direct[0].reshape(users, aps, antennas)
    reflected = np.vecdot(known.incoming, seen.cascaded[0]).reshape(users, scenario.num_ris, scenario.num_elements)
    energies = np.array([squares(direct).sum((1, 2)), squares(reflected).sum((1, 2))], float)
    entries = np.array([[seen.direct[0, 0].size], [seen.cascaded[0, 0].size or 1]])
    variances = error_levels(scenario) ** 2 * energies / entries
    deviations = np.sqrt(variances + _LEAST_ERROR**2 * (energies + 1))  # the 1 is the user's noise
    errors = variances * np.array([[direct[0].size], [reflected[0].size]])
    explained = ((energies - 2 * errors) / deviations**2).sum(0) - 1
    unit = np.sqrt(seen.power.max() / seen.noise[0])
    gains = np.array([unit * known.through_blockage, unit]) / deviations
    counts = [aps, scenario.num_ris]
    scaled = direct / deviations[0, :, None, None], reflected / deviations[1, :, None, None]
    return Measured(scaled, gains.T.repeat(counts, axis=1), deviations.T.repeat(counts, axis=1), explained)


def _likeliest_points(known: ChannelMap, measured: Measured) -> Array:
    """(MOST_POINTS, K), if the paths' amplitudes were independent Gaussians."""
    parts = []
    for basis, coefficients in zip(known.bases, measured.coefficients, strict=True):
        parts.append(squares(basis @ coefficients.transpose(1, 2, 0).conj().astype(np.complex64)))
    powers = known.powers[..., None] * measured.gains.T[:, None].astype(np.float32) ** 2
    likelihoods = (np.concatenate(parts, axis=1) * powers / (1 + powers) - np.log1p(powers)).sum((1, 2))
    return np.argsort(-likelihoods, axis=0, kind="stable")[:MOST_POINTS]


def _turns(arrival: Array, positions: Array) -> Array:
    """(K, arrays, guesses, P), for the arrivals (K, arrays, P) and the positions x + jy (K, guesses)."""
    angles = (arrival[:, :, None] * positions[:, None, :, None].conj()).real.astype(np.float32)
    return np.cos(angles) + 1j * np.sin(angles)


class PathFit:
    """One observation against the paths of one point for each user."""

    def __init__(self, known: ChannelMap, measured: Measured, points: Array) -> None:
        pairs = zip(known.bases, measured.coefficients, strict=True)
        self.seen = np.concatenate([np.vecdot(basis[points], each[:, :, None]) for basis, each in pairs], axis=1)
        self.paths = known.paths[points] * measured.gains[..., None, None]
        self.arrival = known.arrival[points]

    def grid_peaks(self) -> Array:
        """(K, GUESSES) positions where the paths' phases agree best with their least-squares estimates."""
        powers = squares(self.paths).sum(2)
        weighted = self.seen / (powers + RIDGE * powers.max(2, keepdims=True) + 1)
        estimates = np.vecdot(self.paths, weighted[:, :, None])
        grid = np.tile(_GRID, (len(self.seen), 1))
        along_x = _turns(self.arrival, grid) * estimates.conj().astype(np.complex64)[:, :, None]
        agreement = (along_x @ _turns(self.arrival, 1j * grid).mT).real.sum(1)
        best = np.argpartition(-agreement.reshape(len(grid), -1), GUESSES)[:, :GUESSES]
        return (_GRID[:, None] + 1j * _GRID).ravel()[best]

    def best_position(self, guesses: Array) -> tuple[Array, Array]:
        """For each user, the position that Gauss-Newton reaches from `guesses`, and the energy that it explains."""
        slopes = 1j * np.array([self.arrival.real, self.arrival.imag])[..., None] * self.paths
        for _ in range(NEWTON_STEPS):
            turns = _turns(self.arrival, guesses)
            residual = self.seen[:, :, None] - turns @ self.paths
            jacobian = turns @ slopes
            curvature = np.vecdot(jacobian[:, None], jacobian).real.sum(3).transpose(2, 3, 0, 1)
            gradient = np.vecdot(jacobian, residual).real.sum(2).transpose(1, 2, 0)
            step = np.linalg.solve(curvature + np.eye(2), gradient[..., None])
            guesses = guesses + step[..., 0, 0] + 1j * step[..., 1, 0]
        misfits = squares(self.seen[:, :, None] - _turns(self.arrival, guesses) @ self.paths).sum((1, 3))
        return guesses[np.arange(len(guesses)), misfits.argmin(1)], squares(self.seen).sum((1, 2)) - misfits.min(1)


class Track(NamedTuple):
    observation: Array  # the last that it has read
    points: Array  # (K,)
    position: Array  # (K,) x + jy from the point, in wavelengths
    strides: Array  # (K, any): the equally likely moves in one block


def _first_track(known: ChannelMap, measured: Measured, observation: Array, stride: float) -> Track:
    users = len(measured.gains)
    track = Track(observation, np.zeros(users, int), np.zeros(users, complex), np.tile(stride * _HEADINGS, (users, 1)))
    most = np.full(users, -np.inf)
    for points in _likeliest_points(known, measured):
        fit = PathFit(known, measured, points)
        position, explained = fit.best_position(fit.grid_peaks())
        better = explained > most
        track.points[better] = points[better]
        track.position[better] = position[better]
        most[better] = explained[better]
        if (most >= measured.explained).all():
            break
    return track


def _next_track(known: ChannelMap, measured: Measured, observation: Array, track: Track) -> Track:
    position, _ = PathFit(known, measured, track.points).best_position(track.position[:, None] + track.strides)
    return Track(observation, track.points, position, (position - track.position)[:, None])


_TRACKS: WeakKeyDictionary[Any, Track] = WeakKeyDictionary()  # by env, so that a step reads only its new observation


def _unread(core: Any, observations: Sequence[Array]) -> tuple[Track | None, Sequence[Array]]:
    track = _TRACKS.get(core)
    for index, observation in enumerate(observations):
        if track is not None and observation is track.observation:
            return track, observations[index + 1 :]
    return None, observations


def located_forecast(core: Any) -> Forecast:
    """From an env's observations, which must reach back to the start of its episode."""
    settings: Settings = core.settings
    scenario = settings.scenario
    assert settings.site is not None
    known = channel_map(settings.site, scenario)
    stride = stride_m(settings.speed_kmh, settings.block_ms) / wavelength_m(settings.site)
    observations = flat_observations(core)
    last = read_observations(observations[-1])
    latest = _measured(last, scenario, known)
    track, unread = _unread(core, observations)
    for observation in unread:
        is_last = observation is observations[-1]
        measured = latest if is_last else _measured(read_observations(observation), scenario, known)
        if track is None:
            track = _first_track(known, measured, observation, stride)
        else:
            track = _next_track(known, measured, observation, track)
    assert track is not None
    _TRACKS[core] = track

    turns = _turns(known.arrival[track.points], track.position[:, None] + settings.delay * track.strides)
    in_basis = turns @ known.paths[track.points] * (latest.gains * latest.deviations)[..., None, None]
    direct = in_basis[:, : scenario.num_aps] @ known.bases[0][track.points]
    reflected = in_basis[:, scenario.num_aps :] @ known.bases[1][track.points]
    return Forecast(last, _moments(direct, direct.shape[3]), _moments(reflected, 1), known.incoming)


def _moments(draws: Array, width: int) -> Prediction:
    """Of draws (K, arrays, any, coefficients). The error's covariance is that of `width` coefficients in a row."""
    mean = draws.mean(2)
    errors = (draws - mean[:, :, None]).reshape(*mean.shape[:2], draws.shape[2] * draws.shape[3] // width, width)
    return Prediction(mean.astype(np.complex64), errors.mT @ errors.conj() / max(errors.shape[2], 1))
