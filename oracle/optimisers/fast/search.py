"""The search: rounds of moves on a small elite of designs. One start is one round, and four rounds make a cycle."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..landscape import LANES, Landscape, Pool, merge
from .moves import (
    MANY_LINKS,
    climbed,
    crept,
    kicked,
    matched,
    melted,
    polished,
    proposed,
    relinked,
    restricted,
    rivalled,
    thawed,
)

Move = Callable[[Landscape, np.random.Generator, Pool], Pool]


class Round(NamedTuple):
    moves: tuple[Move, ...]
    thorough: tuple[Move, ...] = ()  # follow in a network with many links, and in any after its first cycle


_CYCLE = (
    Round((proposed, matched, climbed)),
    Round((melted, relinked), (climbed, crept, climbed, thawed)),
    Round((climbed, crept), (kicked, thawed, climbed, rivalled, crept, climbed)),
    Round((), (thawed, crept, climbed, crept)),
)
_ON_GIVEN_LINKS = (Round((restricted, climbed)),) * 3 + (Round((kicked,)),)
_FROM_INITIAL = (climbed, crept, polished)
_CYCLES_PER_RESTART = 4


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
    elite, cycle = nobody, _CYCLE if landscape.task.links is None else _ON_GIVEN_LINKS
    if initial is not None:
        yield Found(elite := play(_FROM_INITIAL, initial), True)
    for count in itertools.count():
        thorough = count > 0 or landscape.aps * landscape.users > MANY_LINKS
        for each in cycle:
            last = each is cycle[-1]
            elite = play(each.moves + each.thorough * thorough + (polished,) * last, elite)
            yield Found(elite, last)
        if (count + 1) % _CYCLES_PER_RESTART == 0:  # a long search also needs starts that owe nothing to the best
            elite = nobody
