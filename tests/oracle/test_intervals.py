"""An interval must hold the truth 95 times in 100. Each simulation's own error is under one in 100."""

import numpy as np
import pytest
from scipy import stats

from oracle.benchmark.intervals import mean_of, ratio_of


def coverage(draw, truth, runs=1000):
    rng = np.random.default_rng(0)
    return np.mean([abs(value - truth) <= margin for value, margin in (draw(rng) for _ in range(runs))])


def test_a_ratio_is_covered():
    def draw(rng):
        gap = rng.normal(4, 1, 40)
        return ratio_of(0.8 * gap + rng.normal(0, 0.5, 40), gap)

    assert coverage(draw, 0.8) == pytest.approx(0.955, abs=0.02)


def test_a_skewed_loss_is_covered_where_students_t_is_not():
    plain, widened = (
        coverage(lambda rng, widen=widen: mean_of(rng.exponential(size=20), widen=widen), 1, 3000)
        for widen in (False, True)
    )
    assert plain < 0.93 < 0.935 < widened < 0.96


@pytest.mark.slow
@pytest.mark.parametrize("seeds", [2, 3, 10])
@pytest.mark.parametrize("spreads", [(0.5, 0.1, 0.1), (0.1, 0.5, 0.3), (0.2, 0.5, 0.1), (0, 0.5, 0.5)], ids=str)
def test_seeds_and_episodes_are_covered(seeds, spreads):
    """The spreads are those of the seeds, the episodes and both together. Two seeds err on the wide side."""

    def draw(rng):
        shapes = ((seeds, 1), 30, (seeds, 30))
        return mean_of(sum(rng.normal(0, spread, shape) for spread, shape in zip(spreads, shapes, strict=True)))

    assert 0.935 <= coverage(draw, 0) <= (1 if seeds == 2 else 0.985)


@pytest.mark.parametrize("by_seed", [True, False])
def test_one_symmetric_source_of_spread_gives_students_interval(by_seed):
    scores = np.array([0.96, 0.92, 0.88])
    value, margin = mean_of(scores[:, None] + np.zeros(200) if by_seed else scores)
    assert (value - margin, value + margin) == pytest.approx(stats.ttest_1samp(scores, 0).confidence_interval())
