"""The search: rounds of moves on the elite, the best few designs so far. A start is one round; four make a cycle.

Move                         What it is for
start_from_link_search       New phases and links, cheaply: the first design of most cycles
start_from_relaxed_links     New phases and links where link sets are too many for a local search
try_one_ap_per_user          One AP to a user, which is best when backhaul is scarce; else it does nothing
start_on_given_links         New phases where the request limits the links
start_from_matched_beams     A signal for users whose error would swallow what zero forcing leaves them
start_from_user_pairs        The best two users to serve, where interference leaves room for few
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
"""

import itertools  # noqa: I001
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..candidates import Candidates, merge
from ..search_space import LANES, SearchSpace
from .enumeration import hill_climb_links_and_users, reassign_users, start_from_user_pairs
from .moves import (
    FEW_LINKS, continue_ascent, perturb_phases, polish_designs, search_links_again, search_near_distant_design,
    search_nearby_links, start_from_few_users, start_from_link_search, start_from_matched_beams, start_on_given_links,
    try_one_ap_per_user,
)  # fmt: skip
from .relaxation import change_served_users, relax_links, start_from_relaxed_links

Move = Callable[[SearchSpace, np.random.Generator, Candidates], Candidates]

# Each is a cycle, with a row for each round.
_FEW_LINKS = (
    (start_from_link_search, try_one_ap_per_user, continue_ascent),
    (start_from_relaxed_links, search_links_again),
    (continue_ascent, search_nearby_links),
    (),
)
_MANY_USERS = (*_FEW_LINKS[:-1], (change_served_users, search_nearby_links))
_MANY_LINKS = (
    (start_from_relaxed_links, relax_links),
    (try_one_ap_per_user, change_served_users, search_nearby_links),
    (change_served_users, search_nearby_links, continue_ascent),
    (relax_links, search_nearby_links, continue_ascent, relax_links, search_nearby_links),
)
_MAX_MIN = (
    (start_from_link_search, search_links_again, search_nearby_links),
    (start_from_relaxed_links, try_one_ap_per_user, relax_links, search_nearby_links),
    (start_from_link_search, continue_ascent, search_links_again, search_nearby_links, search_near_distant_design),
    (relax_links, search_nearby_links, continue_ascent, search_nearby_links),
)
_LATER = (
    (start_from_link_search, try_one_ap_per_user, continue_ascent),
    (start_from_relaxed_links, search_links_again, relax_links, search_nearby_links),
    (perturb_phases, change_served_users, search_nearby_links, continue_ascent, search_near_distant_design),
    (change_served_users, search_nearby_links, continue_ascent),
)
_ON_GIVEN_LINKS = (
    (start_on_given_links, continue_ascent),
    (start_from_few_users, continue_ascent),
    (perturb_phases, change_served_users, continue_ascent),
    (change_served_users, search_nearby_links),
)
_FROM_INITIAL = (continue_ascent, search_nearby_links, polish_designs)
_CYCLES_PER_RESET = 4
_FEW_USERS = 4

# On a hard problem each cycle also makes these searches, each from nothing, and ends in `_AFTER_RESTARTS`.
_RESTARTS = (
    (start_from_matched_beams, relax_links),
    (start_from_relaxed_links, search_nearby_links),
    (start_from_link_search, try_one_ap_per_user, search_nearby_links),
)
_RESTARTS_ON_GIVEN_LINKS = ((start_from_matched_beams,), (start_from_user_pairs,), *[(start_from_few_users,)] * 3)
_END_OF_RESTART = (polish_designs, hill_climb_links_and_users)
_AFTER_RESTARTS = (relax_links, change_served_users, search_nearby_links, search_near_distant_design, *_END_OF_RESTART)
_REASSIGNMENTS = 4  # further searches for the lowest rate, each from `reassign_users`
_TINY_NETWORK, _SAME_SCORE = 6, 1e-3  # with so few links, a restart that finds the best score again is the last
_LARGE_ERROR = 0.25  # share of a row's norm
_UNEQUAL_POWER = 0.5  # the weakest AP's, over the strongest's
_SCARCE_BACKHAUL = 6.0  # bit/s/Hz
_FEW_PHASE_BITS = 64  # of all elements together
_MOST_LINKS, _MOST_USERS = 100, 32  # beyond which trying every change is too slow


def _is_uneven(space: SearchSpace) -> bool:
    """Whether zero forcing with every AP at its limit is a poor start."""
    return space.error_share > _LARGE_ERROR or space.base.amplitude.min() ** 2 < _UNEQUAL_POWER


def is_hard(space: SearchSpace) -> bool:
    """Whether the problem is of a kind with many local optima, and small enough for a thorough search."""
    if space.allowed.sum() > _MOST_LINKS or space.users > _MOST_USERS:
        return False
    few_antennas = space.aps * space.antennas < space.users * min(space.users, _FEW_USERS)
    few_bits = 0 < (space.request.problem.phase_bits or 0) * space.elements <= _FEW_PHASE_BITS
    scarce = space.base.backhaul.min() < _SCARCE_BACKHAUL
    return few_antennas or few_bits or scarce or _is_uneven(space) or space.request.links is not None


def _first_cycle(space: SearchSpace) -> tuple[tuple[Move, ...], ...]:
    if space.aps * space.users <= FEW_LINKS:
        return _FEW_LINKS if space.users <= _FEW_USERS else _MANY_USERS
    return _MAX_MIN if space.max_min else _MANY_LINKS  # a relaxation rarely fills the quotas evenly


class Found(NamedTuple):
    elite: Candidates  # best first
    polished: bool


def rounds(
    space: SearchSpace, rng: np.random.Generator, initial: Candidates | None, hard: bool = False
) -> Iterator[Found]:
    """The elite after each round, without end. An `initial` design gets a short round of its own first.

    With `hard`, the last round of each cycle is much longer.
    """

    def play(moves: tuple[Move, ...], elite: Candidates) -> Candidates:
        for move in moves:
            elite = space.drop_weak_users(merge(move(space, rng, elite), elite).best(LANES))
        return elite

    def restart(elite: Candidates) -> Candidates:
        for moves in _RESTARTS_ON_GIVEN_LINKS if given else _RESTARTS * (1 + space.max_min):
            found = play((*moves, *_END_OF_RESTART), nobody)
            confirmed = math.isclose(found.scores[0], elite.scores[0], rel_tol=_SAME_SCORE)
            elite = merge(found, elite).best(LANES)
            if confirmed and space.allowed.sum() <= _TINY_NETWORK:
                return elite
        for _ in range(_REASSIGNMENTS * space.max_min):
            found = play((search_nearby_links, *_END_OF_RESTART), reassign_users(space, rng, elite).best(LANES))
            elite = merge(found, elite).best(LANES)
        return play((hill_climb_links_and_users,) if given else _AFTER_RESTARTS, elite)

    nobody = space.new_candidates(np.zeros((1, space.elements)), np.empty((0, space.aps, space.users), bool))
    elite, first, given = nobody, _first_cycle(space), space.request.links is not None
    if initial is not None:
        yield Found(elite := play(_FROM_INITIAL, initial), True)
    for count in itertools.count(1):
        *early, last = _ON_GIVEN_LINKS if given else first if count == 1 else _LATER
        for moves in early:
            elite = play(moves, elite)
            if (moves is early[0] and _is_uneven(space)) or (space.max_min and not elite.scores[0] > 0):
                elite = play((start_from_matched_beams,), elite)
            yield Found(elite, False)
        elite = play((*last, polish_designs), elite)
        yield Found(elite := restart(elite) if hard else elite, True)
        if count % _CYCLES_PER_RESET == 0:  # a long search also needs starts that owe nothing to the best
            elite = nobody
