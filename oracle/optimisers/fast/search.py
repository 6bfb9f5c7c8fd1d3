"""The search: rounds of moves on a small elite of designs. One start is one round, and four rounds make a cycle."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..landscape import LANES, Landscape
from ..pool import Pool, merge
from .melting import melted, recast, thawed
from .moves import (
    FEW_LINKS,
    climbed,
    crept,
    kicked,
    matched,
    polished,
    proposed,
    relinked,
    restricted,
    rivalled,
)

Move = Callable[[Landscape, np.random.Generator, Pool], Pool]


# What each of a cycle's rounds does. The last one is followed by a polish.
_FEW_LINKS = ((proposed, matched, climbed), (melted, relinked), (climbed, crept), ())
_MANY_USERS = (*_FEW_LINKS[:-1], (recast, crept))
_MANY_LINKS = (
    (melted, thawed),
    (matched, recast, crept),
    (recast, crept, climbed),
    (thawed, crept, climbed, thawed, crept),
)
_FAIR = (
    (proposed, relinked, crept),
    (melted, matched, thawed, crept),
    (proposed, climbed, relinked, crept, rivalled),
    (thawed, crept, climbed, crept),
)
_LATER = (
    (proposed, matched, climbed),
    (melted, relinked, thawed, crept),
    (kicked, recast, crept, climbed, rivalled),
    (recast, crept, climbed),
)
_ON_GIVEN_LINKS = ((restricted, climbed), (restricted, climbed), (kicked, climbed), ())
_FROM_INITIAL = (climbed, crept, polished)
_CYCLES_PER_RESTART = 4
_FEW_USERS = 4


def _first_cycle(landscape: Landscape) -> tuple[tuple[Move, ...], ...]:
    if landscape.aps * landscape.users <= FEW_LINKS:
        return _FEW_LINKS if landscape.users <= _FEW_USERS else _MANY_USERS
    return _FAIR if landscape.fair else _MANY_LINKS  # melting rarely fills the seats evenly


class Found(NamedTuple):
    elite: Pool  # best first
    polished: bool


def rounds(landscape: Landscape, rng: np.random.Generator, initial: Pool | None) -> Iterator[Found]:
    """The elite after each round, without end. An `initial` design gets a short round of its own first."""

    def play(moves: tuple[Move, ...], elite: Pool) -> Pool:
        for move in moves:
            elite = landscape.pruned(merge(move(landscape, rng, elite), elite).best(LANES))
        return elite

    nobody = landscape.pool(np.zeros((1, landscape.elements)), np.empty((0, landscape.aps, landscape.users), bool))
    elite, first = nobody, _first_cycle(landscape)
    if initial is not None:
        yield Found(elite := play(_FROM_INITIAL, initial), True)
    for count in itertools.count(1):
        *early, last = _ON_GIVEN_LINKS if landscape.task.links is not None else first if count == 1 else _LATER
        for moves in early:
            yield Found(elite := play(moves, elite), False)
        yield Found(elite := play((*last, polished), elite), True)
        if count % _CYCLES_PER_RESTART == 0:  # a long search also needs starts that owe nothing to the best
            elite = nobody
