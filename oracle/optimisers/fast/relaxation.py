"""Moves that choose links by a continuous relaxation: open all, count each by its power, and keep the strong."""

import numpy as np

from ris_cf_env.kernels.types import Network
from ris_cf_env.support.arrays import Array

from ..candidates import Candidates, ranks
from ..search_space import LANES, SearchSpace
from ..stages import FROM_START, RELAX_AGAIN, RELAX_FROM_START, SCREEN
from .moves import Generator, draw_priorities, draw_start_phases

# Shares of a user's power, below which a link is dropped. Each is tried.
_START_THRESHOLDS = np.array([0.001, 0.003, 0.009])
_LATER_THRESHOLDS = np.array([0.0005, 0.0015, 0.005])
_RATE_FACTORS = np.array([0.6, 0.8, 1.05])  # of the relaxed lowest rate, for which quotas are filled. Each is tried
_LINK_SCALE = 2.0  # links' weights move this much faster than in other ascents
_START_NOISE = 0.3  # in a fresh start's log weights
_START_REGULARISER = 2.0  # its logarithm: beams near matched ones need fewer links
_NEW_LINK_WEIGHT = -3.0  # log weight of a link that opens again
_WEIGHT_NOISE = 2.0  # added to every link's log weight
_LEAST_RATE = 0.1  # bit/s/Hz added to each rate, whose inverse is the user's odds of leaving


def _fill_quotas(space: SearchSpace, candidates: Candidates, shares: Array) -> Array:
    """For the lowest rate, links (C, 3, N, K): each AP's strongest, as many as it can carry near the relaxed rate."""
    rate = np.where(space.base.weights > 0, candidates.capacities, np.inf).min(axis=1)[:, None, None] + 1e-100
    quotas = np.floor(space.base.backhaul / (rate * _RATE_FACTORS[:, None]))
    return ranks(-shares)[:, None] < quotas[..., None]


def _round_links(space: SearchSpace, networks: Network, candidates: Candidates, thresholds: Array) -> Candidates:
    """Round each relaxed design to a link set at every threshold, and go on from the best."""
    count = len(candidates.links)
    power = space.link_power(candidates)
    shares = power / (power.sum(axis=1, keepdims=True) + 1e-300)
    links = _fill_quotas(space, candidates, shares) if space.max_min else shares[:, None] > thresholds[:, None, None]
    links &= space.drop_weak_users(candidates).links[:, None]
    trials = candidates.take(np.arange(count).repeat(len(thresholds)))
    trials = trials._replace(links=links.reshape(trials.links.shape))
    space.backhaul_duals(trials)[:] = 0
    screened = space.optimise_precoders(networks, trials, SCREEN)
    return space.optimise_jointly(screened.best_of_each(count), FROM_START[1:])


def relax_from_start(space: SearchSpace, rng: Generator, candidates: Candidates) -> Candidates:
    """New designs, each of which keeps some of its open links."""
    space.link_weights(candidates)[:] = rng.uniform(-_START_NOISE, _START_NOISE, candidates.links.shape)
    space.regularisers(candidates)[:] = _START_REGULARISER
    candidates = space.optimise_jointly(candidates, RELAX_FROM_START, link_scale=_LINK_SCALE)
    return _round_links(space, space.networks_at(candidates.phases), candidates, _START_THRESHOLDS)


def start_from_relaxed_links(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """From fresh phases, with every link open."""
    phases = draw_start_phases(space, rng, draw_priorities(space, rng))
    return relax_from_start(space, rng, space.new_candidates(phases, np.ones((LANES, space.aps, space.users), bool)))


def _relax_users(space: SearchSpace, rng: Generator, candidates: Candidates, wanted: Array) -> Candidates:
    """Open every link of the users `wanted` (C, K), at the designs' own phases."""
    weights = space.link_weights(candidates)
    newcomers = wanted & ~candidates.served
    weights[:] = np.where(candidates.links, weights.clip(-_WEIGHT_NOISE, _WEIGHT_NOISE), _NEW_LINK_WEIGHT)
    weights += rng.uniform(-_WEIGHT_NOISE, _WEIGHT_NOISE, weights.shape)
    space.backhaul_duals(candidates)[:] = 0
    candidates = space.start_new_users(candidates._replace(links=wanted[:, None].repeat(space.aps, axis=1)), newcomers)
    networks = space.networks_at(candidates.phases)
    relaxed = space.optimise_precoders(networks, candidates, RELAX_AGAIN, _LINK_SCALE)
    return _round_links(space, networks, relaxed, _LATER_THRESHOLDS)


def relax_links(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """Each design of the elite, with the same users."""
    candidates = elite.take(np.arange(LANES) % len(elite.links))
    return _relax_users(space, rng, candidates, candidates.served | space.max_min)


def change_served_users(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """The best design, in equal parts as it is, without a weak user, with another user, and with both changes."""
    candidates = elite.copies_of_first(LANES)
    lanes = np.arange(LANES)
    had = candidates.served
    leaving = (rng.random(had.shape) * had / (candidates.capacities + _LEAST_RATE)).argmax(axis=1)
    joining = (rng.random(had.shape) * ~had).argmax(axis=1)
    wanted = had.copy()
    wanted[lanes, joining] |= lanes % 4 >= 2
    wanted[lanes, leaving] &= (lanes % 2 == 0) | (wanted.sum(axis=1) < 2)
    return _relax_users(space, rng, candidates, wanted | space.max_min)
