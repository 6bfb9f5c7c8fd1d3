"""The runs of the ascent that the search and the baselines make, by name. `Stage` explains the numbers."""

from functools import lru_cache, partial

from ris_cf_env.kernels.design.records import Stage

Stages = tuple[Stage, ...]
stage = partial(Stage, norm_width=0.005)  # (evaluations, smoothing, ...)
FROM_START = (stage(8, 0.2, margin_width=0.2), stage(12, 0.1))
# Much smoothing makes the first few steps count. A long first step, which L-BFGS would have to find, saves another.
FIRST_STEP_SCALE = 10.0
_quick = partial(stage, max_step=1 / FIRST_STEP_SCALE)
QUICK_START = (_quick(8, 0.5, margin_width=0.2), _quick(10, 0.2, margin_width=0.05), _quick(12, 0.07))
# Short steps lose no weak user.
SHORT_STEPS = (
    stage(15, 0.3, margin_width=0.5, max_step=0.4),
    stage(15, 0.2, margin_width=0.1, max_step=0.5),
    stage(15, 0.1),
)
TRUE_MARGINS = (stage(20, 0.3, max_step=0.5), stage(20, 0.1), stage(15, 0.1))
FROM_UPLINK = (stage(8, 0.05), stage(8, 0.02))  # the primal-dual search ends near an optimum
JOINTLY_FROM_UPLINK = (stage(8, 0.07), stage(8, 0.03))
CONTINUE = (stage(15, 0.1),)
SCREEN = (stage(5, 0.2, margin_width=0.05), stage(6, 0.1))  # just enough to rank link sets
POLISH = (stage(12, 0.05), stage(12, 0.03, norm_width=0.0025), stage(16, 0.01, norm_width=0.0025))
# Links count by their power, less and less softly. A wide start lets them fade while they still have a gradient.
_relaxed = partial(Stage, norm_width=0.1, max_step=1.0)
RELAX_FROM_START = (
    _relaxed(7, 0.5, l0_width=0.3, margin_width=0.3),
    _relaxed(7, 0.5, l0_width=0.1, margin_width=0.2),
    *(_relaxed(7, 0.5, l0_width=width) for width in (0.036, 0.013, 0.0045)),
)
RELAX_AGAIN = (
    _relaxed(12, 1.0, l0_width=0.15, margin_width=0.2),
    *(_relaxed(12, 1.0, l0_width=width) for width in (0.063, 0.027, 0.011, 0.0047, 0.002)),
)
_SHORTEST_STAGE = 4  # evaluations. The first takes no step


def count_evaluations(stages: Stages) -> int:
    return sum(each.evaluations for each in stages)


@lru_cache(maxsize=256)
def resized(stages: Stages, evaluations: int) -> Stages:
    """With about that many evaluations in all. Where they are too few for every stage, evenly spaced ones stay."""
    count = min(max(evaluations // _SHORTEST_STAGE, 1), len(stages))
    kept = tuple(stages[(2 * index + 1) * len(stages) // (2 * count)] for index in range(count))
    factor = evaluations / count_evaluations(kept)
    return tuple(each._replace(evaluations=max(round(factor * each.evaluations), 1)) for each in kept)
