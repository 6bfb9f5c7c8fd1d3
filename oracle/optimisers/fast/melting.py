"""Moves that choose links by a continuous relaxation: open them all, let the weak ones fade, and keep the strong."""

import numpy as np

from ris_cf_env.kernels.types import Network
from ris_cf_env.support.arrays import Array

from ..landscape import LANES, Landscape
from ..pool import Pool
from ..stages import CLIMB, MELT, SCREEN, THAW
from .moves import Generator, draw_favours, fresh_phases

# Shares of a user's power, below which a link is dropped. Each is tried.
_MELT_CUTS, _THAW_CUTS = np.array([0.001, 0.003, 0.009]), np.array([0.0005, 0.0015, 0.005])
_RATE_FACTORS = np.array([0.6, 0.8, 1.05])
_LINK_STRIDE = 2.0
_CLOSED, _SHAKE = -3.0, 2.0  # the knob of a link that opens again, and how far every link's knob is shaken


def _seated(landscape: Landscape, pool: Pool, shares: Array) -> Array:
    """For the lowest rate, links (C, 3, N, K): each AP's strongest, as many as it can carry near the melted rate."""
    rate = np.where(landscape.base.weights > 0, pool.capacities, np.inf).min(axis=1)[:, None, None] + 1e-100
    seats = np.floor(landscape.base.backhaul / (rate * _RATE_FACTORS[:, None]))
    return np.argsort(np.argsort(-shares, kind="stable"), kind="stable")[:, None] < seats[..., None]


def _solidify(landscape: Landscape, networks: Network, pool: Pool, cuts: Array) -> Pool:
    count, power = len(pool.links), landscape.link_power(pool)
    shares = power / (power.sum(axis=1, keepdims=True) + 1e-300)
    links = _seated(landscape, pool, shares) if landscape.fair else shares[:, None] > cuts[:, None, None]
    links &= landscape.pruned(pool).links[:, None]
    trials = pool.take(np.arange(count).repeat(len(cuts)))._replace(links=links.reshape(-1, *power.shape[1:]))
    landscape.backhaul_biases(trials)[:] = 0
    return landscape.climb(landscape.tune(networks, trials, SCREEN).leaders(count), CLIMB[1:])


def melted(landscape: Landscape, rng: Generator, elite: Pool) -> Pool:
    """From fresh phases, with every link open."""
    phases = fresh_phases(landscape, rng, draw_favours(landscape, rng))
    pool = landscape.pool(phases, np.ones((LANES, landscape.aps, landscape.users), bool))
    landscape.link_knobs(pool)[:] = rng.uniform(-1, 1, pool.links.shape)
    pool = landscape.climb(pool, MELT, link_stride=_LINK_STRIDE)
    return _solidify(landscape, landscape.at(pool.phases), pool, _MELT_CUTS)


def _thaw(landscape: Landscape, rng: Generator, pool: Pool, wanted: Array) -> Pool:
    """Open every link of the users `wanted` (C, K), at the designs' own phases."""
    knobs, newcomers = landscape.link_knobs(pool), wanted & ~pool.served
    knobs[:] = np.where(pool.links, knobs.clip(-_SHAKE, _SHAKE), _CLOSED) + rng.uniform(-_SHAKE, _SHAKE, knobs.shape)
    landscape.backhaul_biases(pool)[:] = 0
    pool = landscape.welcome(pool._replace(links=wanted[:, None].repeat(landscape.aps, axis=1)), newcomers)
    networks = landscape.at(pool.phases)
    return _solidify(landscape, networks, landscape.tune(networks, pool, THAW, _LINK_STRIDE), _THAW_CUTS)


def thawed(landscape: Landscape, rng: Generator, elite: Pool) -> Pool:
    """Each design of the elite, with the same users."""
    pool = elite.take(np.arange(LANES) % len(elite.links))
    return _thaw(landscape, rng, pool, pool.served | landscape.fair)


def recast(landscape: Landscape, rng: Generator, elite: Pool) -> Pool:
    """The best design, in equal parts as it is, without a weak user, with another user, and with both changes."""
    pool, lanes = elite.take([0] * LANES), np.arange(LANES)
    had = pool.served
    leaving = (rng.random(had.shape) * had / (pool.capacities + 0.1)).argmax(axis=1)
    joining, wanted = (rng.random(had.shape) * ~had).argmax(axis=1), had.copy()
    wanted[lanes, joining] |= lanes % 4 >= 2
    wanted[lanes, leaving] &= (lanes % 2 == 0) | (wanted.sum(axis=1) < 2)
    return _thaw(landscape, rng, pool, wanted | landscape.fair)
