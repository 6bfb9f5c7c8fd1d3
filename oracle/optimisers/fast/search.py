"""The search."""

from collections.abc import Iterator

import numpy as np

from ris_cf_env.kernels.types import Stage

from ..landscape import RIDGE, Landscape, Pool, merge
from ..solution import History

_SCREEN = (Stage(15, 0.1, lift=0.1),)
_CLIMB = (Stage(20, 0.1, lift=0.1), Stage(20, 0.05))
_POLISH = (Stage(40, 0.03), Stage(50, 0.01), Stage(30, 0.003))


def rounds(
    landscape: Landscape, rng: np.random.Generator, initial: Pool | None, history: History
) -> Iterator[tuple[Pool, bool]]:
    best = None
    while True:
        if initial is not None:
            pool, initial = landscape.climb(initial, _CLIMB), None
        else:
            phases = rng.uniform(0, 2 * np.pi, (4, landscape.elements))
            phases = landscape.align(phases, rng.lognormal(size=(4, landscape.users)))
            if landscape.task.switching_cost:
                phases[0] = landscape.task.previous_phases[: landscape.elements]
            pool = landscape.climb(landscape.candidates(phases, 2, ()), _CLIMB)
        pool = (pool if best is None else merge(best, pool)).best(2)
        rivals = landscape.candidates(pool.phases, 16, _SCREEN, RIDGE * rng.lognormal()).best(6)
        pool = landscape.climb(merge(pool, rivals), _POLISH).best(2)
        improved = best is None or pool.scores[0] > best.scores[0]
        best = pool if best is None or improved else best
        history.setdefault("rounds", []).append(float(best.scores[0]))
        yield best, bool(improved)
