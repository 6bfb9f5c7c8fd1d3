"""The search: rounds of moves on the elite, the best few designs so far. A start is one round; four make a cycle.

Move                         What it is for
start_in_uplink              New phases and links by the primal-dual search: the best where links are many or time short
reopen_gates                 The same search from the best design, which changes many links at once
start_from_strong_links      New phases and links for eight designs at once: the first move of the other searches
start_from_link_search       As that, with every link set from zero forcing's search
start_from_relaxed_links     New phases and links, from a relaxation that judges links by Lemma 1 itself
try_one_ap_per_user          One AP to a user, which is best when backhaul is scarce; else it does nothing
start_on_all_links           New phases for max-min, where the backhaul is no limit
start_on_given_links         New phases where the request limits the links
start_from_matched_beams     A signal for users whose error would swallow what zero forcing leaves them
start_from_user_pairs        The best two users to serve, where interference leaves room for few
start_from_user_triples      The best three likewise, where the links are free to choose
start_from_few_users         The same for random sets of up to five users
search_links_again           Links that suit the best design's phases, now that those have moved
relax_links                  Many links of a design changed at once
search_nearby_links          One or two links changed, judged by an ascent and not by zero forcing
search_near_distant_design   The same around a different design, which may overtake the best
change_served_users          A user more or less, which no gradient can find
hill_climb_links_and_users   The best change of one link or user, a few times over; where there are many, a sample
reassign_users               Many links changed at once, where full backhauls hold the lowest rate down
perturb_phases               Another local optimum of the phases, on the same links
continue_ascent              A truer ranking of the elite, whose newest designs have had the fewest steps
polish_designs               The last fraction of a percent, with little smoothing. It ends each cycle
polish_until_settled         The same again and again, for designs with many links that no primal-dual search made
"""

import itertools  # noqa: I001
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ris_cf_env.model.portable import squares

from ..candidates import Candidates, merge
from ..search_space import FEW_LINKS, LANES, SearchSpace
from .enumeration import hill_climb_links_and_users, reassign_users, start_from_user_pairs, start_from_user_triples
from .moves import (
    Generator, continue_ascent, perturb_phases, polish_designs, polish_until_settled, search_links_again,
    search_near_distant_design, search_nearby_links, start_from_few_users, start_from_link_search,
    start_from_matched_beams, start_from_strong_links, start_on_all_links, start_on_given_links, try_one_ap_per_user,
)  # fmt: skip
from .primal_dual import reopen_gates, start_in_uplink, suits_primal_dual
from .relaxation import change_served_users, relax_links, start_from_relaxed_links

Moves = tuple[Callable[[SearchSpace, Generator, Candidates], Candidates], ...]

# Each is a cycle, with a row for each round.
_FEW_USERS = (
    (start_from_strong_links, try_one_ap_per_user, continue_ascent),
    (start_from_relaxed_links, search_links_again),
    (continue_ascent, search_nearby_links),
    (),
)
_MANY_USERS = (*_FEW_USERS[:-1], (change_served_users, search_nearby_links))
_PRIMAL_DUAL = (
    (start_in_uplink, reopen_gates),
    (start_in_uplink,),
    (start_in_uplink,),
    (reopen_gates, continue_ascent),
)
_MAX_MIN = (
    (start_from_strong_links, search_links_again, search_nearby_links),
    (start_from_relaxed_links, try_one_ap_per_user, relax_links, search_nearby_links),
    (start_from_link_search, continue_ascent, search_links_again, search_nearby_links, search_near_distant_design),
    (relax_links, search_nearby_links, continue_ascent, search_nearby_links),
)
_AMPLE_BACKHAUL = ((start_on_all_links,), (start_on_all_links,), (start_on_all_links,), (continue_ascent,))
_LATER = (
    (start_from_link_search, try_one_ap_per_user, continue_ascent),
    (start_from_relaxed_links, search_links_again, relax_links, search_nearby_links),
    (perturb_phases, change_served_users, search_nearby_links, continue_ascent, search_near_distant_design),
    (change_served_users, search_nearby_links, continue_ascent),
)
_LATER_PRIMAL_DUAL = ((start_in_uplink, reopen_gates, continue_ascent), *_LATER[1:])
_ON_GIVEN_LINKS = (
    (start_on_given_links, continue_ascent),
    (start_from_few_users, continue_ascent),
    (perturb_phases, change_served_users, continue_ascent),
    (change_served_users, search_nearby_links),
)
_FROM_INITIAL = (continue_ascent, search_nearby_links, polish_until_settled)
_ROUNDS_PER_CYCLE = 4
_CYCLES_PER_RESET = 4
_AMPLE = 0.7  # share of the least backhaul
_MOST_FEW_USERS = 4
_QUICK = 0.5  # of a start. With less, the primal-dual search does better on few links too

# On a hard problem each cycle also makes these searches, each from nothing, and ends in `_AFTER_RESTARTS`.
_RESTARTS = (
    (start_from_matched_beams, relax_links),
    (start_from_relaxed_links, search_nearby_links),
    (start_from_link_search, try_one_ap_per_user, search_nearby_links),
)
_RESTARTS_ON_GIVEN_LINKS = (
    (start_from_matched_beams,),
    (start_from_user_pairs,),
    (start_from_few_users,),
    (start_from_few_users,),
    (start_from_few_users,),
)
_END_OF_RESTART = (polish_until_settled, hill_climb_links_and_users)
_AFTER_RESTARTS = (relax_links, change_served_users, search_nearby_links, search_near_distant_design, *_END_OF_RESTART)
_REASSIGNMENTS = 4  # further searches for the lowest rate, each from `reassign_users`
_TINY_NETWORK = 6  # with so few links, a restart that finds the best score again is the last
_SAME_SCORE = 1e-3
_LARGE_ERROR = 0.25  # share of a row's norm
_LARGE_DIRECT_ERROR = 0.15  # share of the direct channel's norm
_UNEQUAL_POWER = 0.5  # the weakest AP's, over the strongest's
_SCARCE_BACKHAUL = 6.0  # bit/s/Hz
_FEW_PHASE_BITS = 64  # of all elements together
_MOST_LINKS = 100  # beyond which trying every change is too slow
_MOST_USERS = 32  # likewise


def _is_uneven(space: SearchSpace) -> bool:
    """Whether zero forcing with every AP at its limit is a poor start."""
    problem = space.request.problem
    direct_norms = np.sqrt(squares(problem.direct).sum(axis=(1, 2)))
    if (problem.direct_radius > _LARGE_DIRECT_ERROR * direct_norms).any():
        return True
    return space.error_share > _LARGE_ERROR or space.base.amplitude.min() ** 2 < _UNEQUAL_POWER


def is_hard(space: SearchSpace) -> bool:
    """Whether the problem is of a kind with many local optima, and small enough for a thorough search."""
    if space.allowed.sum() > _MOST_LINKS or space.users > _MOST_USERS:
        return False
    few_antennas = space.aps * space.antennas < space.users * min(space.users, _MOST_FEW_USERS)
    few_bits = 0 < (space.request.problem.phase_bits or 0) * space.elements <= _FEW_PHASE_BITS
    scarce = space.base.backhaul.min() < _SCARCE_BACKHAUL
    return few_antennas or few_bits or scarce or _is_uneven(space) or space.request.links is not None


def _has_ample_backhaul(space: SearchSpace, elite: Candidates) -> bool:
    """Whether each AP could carry every user at well above the lowest rate so far. All links are then the best set."""
    if not space.max_min or not len(elite.scores) or not elite.scores[0] > 0:
        return False
    return bool(space.users * elite.scores[0] < _AMPLE * space.base.backhaul.min())


def is_quick(space: SearchSpace) -> bool:
    """Whether the whole search is one `start_in_uplink`."""
    return space.budget.fraction < _QUICK and suits_primal_dual(space)


def _cycle(space: SearchSpace, elite: Candidates, is_first: bool) -> tuple[Moves, ...]:
    if space.request.links is not None:
        return _ON_GIVEN_LINKS
    has_many_links = space.aps * space.users > FEW_LINKS
    if is_quick(space) or (has_many_links and suits_primal_dual(space)):
        return _PRIMAL_DUAL if is_first else _LATER_PRIMAL_DUAL
    if not is_first:
        return _LATER
    if _has_ample_backhaul(space, elite):
        return _AMPLE_BACKHAUL
    if has_many_links and space.max_min:  # a relaxation rarely fills the quotas evenly
        return _MAX_MIN
    return _FEW_USERS if space.users <= _MOST_FEW_USERS else _MANY_USERS


def _restarts(space: SearchSpace) -> tuple[Moves, ...]:
    if space.request.links is not None:
        return _RESTARTS_ON_GIVEN_LINKS
    if space.max_min:
        return _RESTARTS + _RESTARTS
    return (*_RESTARTS, (start_from_user_triples,))


def _no_designs(space: SearchSpace) -> Candidates:
    return space.new_candidates(np.zeros((1, space.elements)), np.empty((0, space.aps, space.users), bool))


def _play(space: SearchSpace, rng: Generator, moves: Moves, elite: Candidates) -> Candidates:
    for move in moves:
        if len(elite.scores) and space.budget.out_of_time():
            break
        found = move(space, rng, elite)
        elite = space.drop_weak_users(merge(found, elite).best(LANES))
    return elite


def _restart(space: SearchSpace, rng: Generator, elite: Candidates) -> Candidates:
    """The further searches of a hard problem."""
    for moves in _restarts(space):
        if space.budget.out_of_time():
            return elite
        found = _play(space, rng, (*moves, *_END_OF_RESTART), _no_designs(space))
        confirmed = math.isclose(found.scores[0], elite.scores[0], rel_tol=_SAME_SCORE)
        elite = merge(found, elite).best(LANES)
        if confirmed and space.allowed.sum() <= _TINY_NETWORK:
            return elite
    if space.max_min:
        for _ in range(_REASSIGNMENTS):
            if space.budget.out_of_time():
                return elite
            found = reassign_users(space, rng, elite).best(LANES)
            found = _play(space, rng, (search_nearby_links, *_END_OF_RESTART), found)
            elite = merge(found, elite).best(LANES)
    if space.request.links is not None:
        return _play(space, rng, (hill_climb_links_and_users,), elite)
    return _play(space, rng, _AFTER_RESTARTS, elite)


def _share_of_moves(space: SearchSpace, moves: Moves) -> Moves:
    return moves[: max(int(space.budget.fraction * len(moves)), 1)]


class Found(NamedTuple):
    elite: Candidates  # best first
    polished: bool


def rounds(space: SearchSpace, rng: Generator, initial: Candidates | None, hard: bool = False) -> Iterator[Found]:
    """The elite after each round, without end. An `initial` design gets a short round of its own first.

    With `hard`, the last round of each cycle is much longer.
    """
    if initial is None:
        elite = _no_designs(space)
    else:
        elite = _play(space, rng, _share_of_moves(space, _FROM_INITIAL), initial)
        yield Found(elite, space.budget.fraction == 1)
    for count in itertools.count(1):
        for index in range(_ROUNDS_PER_CYCLE - 1):
            moves = _cycle(space, elite, is_first=count == 1)[index]
            elite = _play(space, rng, _share_of_moves(space, moves), elite)
            poor_start = index == 0 and moves[0] is not start_in_uplink and _is_uneven(space)
            user_without_rate = space.max_min and not elite.scores[0] > 0
            if poor_start or user_without_rate:
                elite = _play(space, rng, (start_from_matched_beams,), elite)
            yield Found(elite, False)
        cycle = _cycle(space, elite, is_first=count == 1)
        polish = polish_designs if cycle is _PRIMAL_DUAL else polish_until_settled
        elite = _play(space, rng, (*cycle[-1], polish), elite)
        if hard:
            elite = _restart(space, rng, elite)
        yield Found(elite, True)
        if count % _CYCLES_PER_RESET == 0:  # a long search also needs starts that owe nothing to the best
            elite = _no_designs(space)
