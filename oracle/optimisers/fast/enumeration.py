"""Moves that try every small change of a design in turn, for problems with many local optima."""

import itertools

import numpy as np

from ris_cf_env.support.arrays import Array

from ..candidates import Candidates, merge, ranks
from ..search_space import LANES, SearchSpace
from ..stages import CONTINUE, FROM_START, POLISH, SCREEN, Stages
from .moves import Generator, draw_start_phases
from .relaxation import relax_from_start

_MOST_STEPS = 8
_MOST_SETS = 16 * LANES  # of each kind, in one step; beyond that, a random sample
_MOST_MAX_MIN_SETS = 3 * _MOST_SETS  # max-min has no users to try, so it tries more links
_MOST_PAIRS = 32 * LANES
_FULL = 0.98  # share of an AP's backhaul
_LEAST_GAIN = 1e-3  # share of the score by which a step must improve it


def _flipped(links: Array, *cells: tuple[Array, ...]) -> Array:
    """Copies of `links`, each with some links flipped: a cell is their APs (C,) and their users (C,)."""
    sets = links[None].repeat(len(cells[0][0]), axis=0)
    for aps, users in cells:
        sets[np.arange(len(sets)), aps, users] ^= True
    return sets


def _link_changes(links: Array, allowed: Array) -> Array:
    """One link flipped, or given to another user or AP; or two APs that swap users."""
    free = allowed & ~links
    n, k, j = np.nonzero(links[:, :, None] & free[:, None])
    new_user = _flipped(links, (n, k), (n, j))
    first, second = np.nonzero((k[:, None] == j) & (j[:, None] == k) & (n[:, None] < n))
    swaps = new_user[first] ^ new_user[second] ^ links
    n, m, k = np.nonzero(links[:, None] & free)
    return np.concatenate([_flipped(links, np.nonzero(allowed)), new_user, swaps, _flipped(links, (n, k), (m, k))])


def _user_changes(links: Array, allowed: Array) -> Array:
    """One user silenced, alone, added or put in another's place. A newcomer gets every link, or another user's."""
    served = links.sum(axis=0) > 0
    each = np.eye(links.shape[1], dtype=bool)[:, None]
    leaving, joining = np.nonzero(served[:, None] & ~served)
    rest = links & ~each[leaving]
    inherited = each[joining] & links.T[leaving, :, None]
    added = links | each, links | inherited
    replaced = rest | inherited, rest | each[joining]
    return np.concatenate([links & ~each, each & allowed, *added, *replaced])


def _trials(space: SearchSpace, rng: Generator, best: Candidates, sets: Array, most: int = _MOST_SETS) -> Candidates:
    distinct = {each.tobytes(): each for each in sets & space.allowed}
    sets = np.array(list(distinct.values()))
    sets = sets[np.sort(rng.permutation(len(sets))[:most])]  # in order, since similar sets share their work
    trials = best.copies_of_first(len(sets))._replace(links=sets)
    return space.start_new_users(trials, trials.served & ~best.served)


def _optimise(space: SearchSpace, candidates: Candidates, stages: Stages, turn: bool) -> Candidates:
    if turn:
        return space.optimise_jointly(candidates, stages)
    return space.optimise_precoders(space.networks_at(candidates.phases[:1]), candidates, stages)


def _small_user_sets(space: SearchSpace, rng: Generator, most_users: int, most_sets: int) -> Candidates:
    """At fresh phases, a design on all the allowed links of each set of up to `most_users` users."""
    each = np.eye(space.users, dtype=bool)[:, None]
    members = np.array(list(itertools.combinations_with_replacement(range(space.users), most_users)))
    sets = each[members].any(axis=1) & space.allowed
    start = space.new_candidates(draw_start_phases(space, rng, np.ones((1, space.users))), space.allowed[None])
    return _trials(space, rng, start, sets, most_sets)


def start_from_user_pairs(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """Each user alone, and each pair, on all their allowed links."""
    return space.optimise_jointly(_small_user_sets(space, rng, 2, _MOST_PAIRS), FROM_START)


def start_from_user_triples(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """Each set of up to three users, on the links that a relaxation keeps."""
    return relax_from_start(space, rng, _small_user_sets(space, rng, 3, _MOST_SETS))


def reassign_users(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """For the lowest rate: many of the best design's links redrawn, and a user less at each AP whose backhaul is full.

    While several APs are full, no change at one of them can raise that rate.
    """
    best = elite.take([0])
    shape = (2 * _MOST_SETS, *space.allowed.shape)
    counts = best.links[0].sum(axis=1)
    full = counts * best.scores[0] >= _FULL * space.base.backhaul[0]
    quotas = np.where(full, counts - 1, counts)
    odds = rng.random(shape) + rng.random((shape[0], 1, 1)) * best.links + space.allowed * 3
    sets = np.zeros(shape, bool)
    for n in np.argsort(-quotas, kind="stable"):  # users who have no link yet go first
        unserved = ~sets.any(axis=1)
        sets[:, n] = ranks(-odds[:, n] - unserved) < quotas[n]
    trials = _optimise(space, _trials(space, rng, best, sets, shape[0]), SCREEN, turn=False)
    return space.optimise_jointly(trials.best(2 * LANES), FROM_START)


def try_other_users(space: SearchSpace, rng: Generator, best: Candidates, turn: bool = True) -> Candidates:
    """The best designs with a user more, less or replaced. The lowest rate needs every user, so it has none."""
    if space.max_min:
        return best.take([])
    trials = _trials(space, rng, best, _user_changes(best.links[0], space.allowed))
    return _optimise(space, trials, FROM_START, turn).best(LANES)


def hill_climb_links_and_users(space: SearchSpace, rng: Generator, elite: Candidates, turn: bool = True) -> Candidates:
    """Steepest ascent over link sets from the best design. Unless `turn`, its phases stay."""
    for _ in range(_MOST_STEPS):
        if space.budget.out_of_time():
            break
        best = space.drop_weak_users(elite.take([0]))
        sets = np.concatenate([best.links, _link_changes(best.links[0], space.allowed)])
        trials = _trials(space, rng, best, sets, _MOST_MAX_MIN_SETS if space.max_min else _MOST_SETS)
        trials = _optimise(space, trials, SCREEN, turn=False).best(LANES)
        trials = merge(trials, try_other_users(space, rng, best, turn))
        elite = merge(_optimise(space, trials, CONTINUE + POLISH, turn), elite).best(LANES)
        if not elite.scores[0] > best.scores[0] + _LEAST_GAIN * abs(best.scores[0]):
            break
    return elite
