"""The ways in which the search finds new designs. A move takes the elite, best first, and returns scored candidates."""

import math  # noqa: I001

import numpy as np

from ris_cf_env.kernels.links.neighbours import DRAWS_PER_MOVE, draw_neighbours
from ris_cf_env.kernels.types import Network
from ris_cf_env.model.portable import squares
from ris_cf_env.support.arrays import Array

from ..candidates import Candidates, merge, ranks
from ..matching import matchings
from ..search_space import FEW_LINKS, LANES, SearchSpace, repeat_network
from ..stages import (
    CONTINUE, FIRST_STEP_SCALE, FROM_START, POLISH, QUICK_START, SCREEN, SHORT_STEPS, TRUE_MARGINS, Stages,
    count_evaluations, resized,
)  # fmt: skip

Generator = np.random.Generator
_TIGHT = 0.4  # share of all the backhaul that the best design fills, with one AP to a user
_PRIORITY_ROOTS = (0.4, 1.5)  # the range from which a user's is drawn
# Zero forcing understates the rates, and so the loads: its search is also given less backhaul than there is.
_BACKHAUL_SCALES = np.linspace(1, 0.55, LANES)[:, None]
# Likewise, with one scale drawn from each band below the top.
_TOP_SCALE = 0.95
_SCALE_BAND = 0.15
_BANDS = 3
_QUICK_SEARCH = 60  # link sets that `precode`'s search may try
_LONG_SEARCH = 1000
_GUESSED_RATES = np.array([2, 2.6, 3.3, 4, 5, 6, 7, 8])[:, None, None]  # bit/s/Hz, by lane
_MOST_SEARCHED = LANES // 2
_QUICK_REGULARISERS = (-1, 2)  # the range of their logarithms
_WIDE_REGULARISERS = (0, 6)  # likewise. With unequal gains, an ascent from small ones is very slow
_PHASE_NOISE = 2.0  # radians
_NEAR_SEARCH_OF_FEW_LINKS = (2, 3 * LANES)  # steps, and link sets a step
_NEAR_SEARCH_OF_MANY_LINKS = (3, 4 * LANES)
_WEAK_LINK = 3e-3  # share of its user's power, below which a link is no likelier to be dropped
_MOSTLY_SWAPS = 0.3  # the least draw for the kind of a move: see `draw_neighbours`
_MOST_COMBINED = 5  # helpful changes that are also tried together
_LINK_SHARES = np.resize([0, 0.03, 0.3, 1], LANES)[:, None, None]  # of a user's best gain, which its links must have
_MATCHED_REGULARISERS = (3, 9)  # the range of their logarithms
_USER_SETS = 4  # drawn for each set of phases
_MOST_USERS = 5  # in one of them
_MOST_POLISHES = 6
_SETTLED = 5e-4  # share of the score that one more polish may add
_NEAR = 2  # links by which a neighbour differs, at most


def draw_priorities(space: SearchSpace, rng: Generator) -> Array:
    """Local optima differ in who is served, so each start favours some users."""
    return rng.uniform(*_PRIORITY_ROOTS, (LANES, space.users)) ** 2


def draw_start_phases(space: SearchSpace, rng: Generator, priorities: Array) -> Array:
    phases = space.align_phases(rng.uniform(0, 2 * np.pi, (len(priorities), space.elements)), priorities)
    if space.request.switching_cost:
        phases[::2] = space.request.previous_phases[: space.elements]
    return phases


def link_gains(space: SearchSpace, networks: Network) -> Array:
    """(C, N, K): the squared norm of each AP's part of each user's row."""
    return squares(networks.rows).reshape(len(networks.rows), space.users, space.aps, -1).sum(axis=3).mT


def _search_links_at(space: SearchSpace, phases: Array, priorities: Array) -> Candidates:
    """For each of `phases`, the links that zero forcing ranks first."""
    networks = space.networks_at(phases)
    weights = networks.weights * np.sqrt(priorities)
    backhaul = networks.backhaul * _BACKHAUL_SCALES[:: LANES // len(phases)][: len(phases)]
    candidates = space.search_links(networks._replace(weights=weights, backhaul=backhaul), phases, 1, 1, _QUICK_SEARCH)
    if space.max_min:  # several sets for each phase
        candidates = space.optimise_precoders(networks, candidates, SCREEN).best_of_each(len(phases))
    return candidates


def start_from_link_search(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """From fresh phases, on the links that zero forcing ranks first."""
    priorities = draw_priorities(space, rng)
    priorities[0] = 1
    phases = draw_start_phases(space, rng, priorities)
    return space.optimise_jointly(_search_links_at(space, phases, priorities), FROM_START)


def start_from_strong_links(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """From fresh phases. Each AP serves the users who depend on it most, as many as it can carry at a guessed rate.

    The more of a start it may spend, the more designs take their links from zero forcing's search instead.
    """
    priorities = np.sqrt(draw_priorities(space, rng))
    phases = draw_start_phases(space, rng, priorities)
    gains = link_gains(space, space.networks_at(phases)) * space.allowed
    shares = gains / (gains.sum(axis=1, keepdims=True) + 1e-300)
    if not space.max_min:  # it may be best to leave weak users out
        shares[::2] = gains[::2]
    quotas = np.maximum(np.rint(space.base.backhaul[..., None] / _GUESSED_RATES), 1)
    links = ranks(-shares) < quotas
    if space.max_min:
        links |= shares == shares.max(axis=1, keepdims=True)
    searched = int(space.budget.fraction * _MOST_SEARCHED)
    if searched and space.request.links is None:
        links[-searched:] = _search_links_at(space, phases[-searched:], priorities[-searched:]).links
    stages: Stages = QUICK_START
    if space.aps * space.users > FEW_LINKS:
        stages = resized(stages, 2 * count_evaluations(stages))
    candidates = space.new_candidates(phases, links)
    space.regularisers(candidates)[:] = rng.uniform(*_QUICK_REGULARISERS, (LANES, 1))
    return space.optimise_jointly(candidates, stages, scale=FIRST_STEP_SCALE)


def start_on_all_links(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """From fresh phases. The ascent is long, since only the best design on these links can join the elite."""
    phases = draw_start_phases(space, rng, draw_priorities(space, rng))
    candidates = space.new_candidates(phases, np.ones((LANES, space.aps, space.users), bool))
    space.regularisers(candidates)[:] = rng.uniform(*_WIDE_REGULARISERS, (LANES, 1))
    candidates = space.optimise_jointly(candidates, QUICK_START, scale=FIRST_STEP_SCALE)
    return space.optimise_jointly(candidates, POLISH)


def start_on_given_links(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """From fresh phases, on all the links that the request allows."""
    phases = draw_start_phases(space, rng, draw_priorities(space, rng))
    candidates = space.new_candidates(phases, np.ones((LANES, space.aps, space.users), bool))
    return space.optimise_jointly(merge(candidates, space.match_beams(candidates)), SHORT_STEPS)


def start_from_few_users(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """From fresh phases, on all the allowed links of some users, who are likelier the stronger they are."""
    phases = draw_start_phases(space, rng, draw_priorities(space, rng))
    odds = (link_gains(space, space.networks_at(phases)) * space.allowed).sum(axis=1).repeat(_USER_SETS, axis=0)
    places = ranks(-np.sqrt(odds) * rng.random(odds.shape))
    counts = space.users if space.max_min else rng.integers(1, _MOST_USERS, (len(odds), 1), endpoint=True)
    links = (places < counts)[:, None] & space.allowed
    return space.optimise_jointly(space.new_candidates(phases, links), FROM_START)


def start_from_matched_beams(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """From fresh phases, with beams that ignore interference and the APs' limits, on each user's strongest links.

    A large error can swallow all the signal that zero forcing leaves a user, and no gradient then brings it back.
    """
    phases = draw_start_phases(space, rng, draw_priorities(space, rng))
    gains = link_gains(space, space.networks_at(phases)) * space.allowed
    candidates = space.new_candidates(phases, gains >= _LINK_SHARES * gains.max(axis=1, keepdims=True))
    space.regularisers(candidates)[:] = rng.uniform(*_MATCHED_REGULARISERS, (LANES, 1))
    logs = np.array([math.log(each) for each in space.base.amplitude[0]])
    space.link_weights(candidates)[:] = (logs.max() + logs.min() - 2 * logs)[:, None]
    return space.optimise_jointly(candidates, TRUE_MARGINS)


def try_one_ap_per_user(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """With little backhaul the best design is near a matching, with weak users that other phases have given up on."""
    load = space.users if space.max_min else 1 / space.base.weights.mean()
    if not elite.scores[0] * load > _TIGHT * space.base.backhaul.sum():
        return elite.take([])
    phases = space.align_phases(elite.phases[:1], np.ones((1, space.users)))
    return space.optimise_jointly(matchings(space, phases, LANES), FROM_START)


def search_links_again(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """At the best design's phases, on the links that zero forcing ranks first."""
    network = space.networks_at(elite.phases[:1])
    networks = repeat_network(network, _BANDS)
    backhaul = networks.backhaul * (_TOP_SCALE - _SCALE_BAND * (np.arange(_BANDS) + rng.random(_BANDS))[:, None])
    rivals = space.search_links(networks._replace(backhaul=backhaul), elite.phases[:1], LANES, 1, _LONG_SEARCH)
    return space.optimise_precoders(network, rivals.distinct(2 * LANES), FROM_START).best(LANES)


def perturb_phases(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """The best design, with all phases turned together and noise added to each."""
    candidates = elite.copies_of_first(LANES)
    turns = rng.uniform(-np.pi, np.pi, (LANES, 1)) + rng.uniform(-_PHASE_NOISE, _PHASE_NOISE, candidates.phases.shape)
    return space.optimise_jointly(candidates._replace(phases=candidates.phases + turns), FROM_START)


def _search_near(space: SearchSpace, rng: Generator, start: Candidates) -> Candidates:
    """Local search over links at one design's phases: each step tries some neighbours, and the best moves together."""
    network = space.networks_at(start.phases)
    candidates = start
    steps, width = _NEAR_SEARCH_OF_FEW_LINKS if space.aps * space.users <= FEW_LINKS else _NEAR_SEARCH_OF_MANY_LINKS
    gains = link_gains(space, network)[0]
    combined = start.links[:0]
    strengths = np.sqrt(gains / (gains.sum(axis=0) + 1e-300))
    for _ in range(steps):
        if space.budget.out_of_time():
            break
        best = candidates.take([0])
        power = space.link_power(candidates)[0]
        to_drop = 1 / np.sqrt(power / (power.sum(axis=0) + 1e-300) + _WEAK_LINK)
        draws = rng.random((2 * width, 2, DRAWS_PER_MOVE))
        if space.max_min:  # the quotas are full, so mostly swap
            draws[..., 0] = _MOSTLY_SWAPS + (1 - _MOSTLY_SWAPS) * draws[..., 0]
        sets = draw_neighbours(best.links[0], to_drop, strengths * best.links[0].any(axis=0), draws)
        sets = np.concatenate([best.links, combined, sets])
        trials = best.copies_of_first(len(sets))._replace(links=sets).distinct(width)
        trials = space.optimise_precoders(network, trials, SCREEN)
        candidates = merge(trials, candidates).best(LANES)
        helpful = trials.scores > trials.scores[0]
        leading = np.argsort(-trials.scores[helpful], kind="stable")[:_MOST_COMBINED]
        changes = trials.links[helpful][leading] ^ best.links
        combined = best.links ^ np.logical_or.accumulate(changes)[1:]
    return candidates


def search_nearby_links(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """Other links near the best design's."""
    return _search_near(space, rng, elite.take([0]))


def search_near_distant_design(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """Other links near those of the best design that is no neighbour of the best of all."""
    distant = (elite.links ^ elite.links[0]).sum(axis=(1, 2)) > _NEAR
    return _search_near(space, rng, elite.take([distant.argmax()]))


def continue_ascent(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    return space.optimise_jointly(elite, CONTINUE if elite.scores[0] > -np.inf else FROM_START)


def polish_designs(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    return space.optimise_jointly(elite, POLISH + POLISH if space.max_min else POLISH)


def polish_until_settled(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """With few links, once is enough."""
    polished = polish_designs(space, rng, elite)
    if space.aps * space.users <= FEW_LINKS:
        return polished
    best = polished
    for _ in range(_MOST_POLISHES - 1):
        if space.budget.out_of_time():
            break
        before = best.scores.max()
        polished = polish_designs(space, rng, polished)
        best = merge(polished, best)
        if not best.scores.max() > before + _SETTLED * abs(before):
            break
    return best
