"""95% intervals. Steps of one episode share a drop, so the samples are episodes and, where there are several, seeds."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ris_cf_env.support.arrays import Array


class Estimate(NamedTuple):
    """The 95% interval is value +- margin. Either is NaN where the data cannot give it."""

    value: float
    margin: float

    def text(self, digits: int = 2, sign: str = "") -> str:
        if math.isnan(self.value):
            return "n/a"
        return f"{self.value:{sign}.{digits}f}" + ("" if math.isnan(self.margin) else f" ± {self.margin:.{digits}f}")

    def percent(self, sign: str = "") -> str:
        return Estimate(100 * self.value, 100 * self.margin).text(1, sign)

    def plain(self) -> list[float | None]:
        return [None if math.isnan(number) else number for number in self]


UNKNOWN = Estimate(math.nan, math.nan)
_ENOUGH_EPISODES = 30


def caution(episodes: int) -> list[str]:
    """A note for under a table, if one is due."""
    note = f"With under {_ENOUGH_EPISODES} episodes, an interval can miss a little more often than 5 times in 100."
    return [note] if 1 < episodes < _ENOUGH_EPISODES else []


def _quantile(shares: Array, freedoms: list[int], widen: bool) -> float:
    """For a sum of independent terms, whose `shares` of the variance are estimates with these degrees of freedom.

    With three seeds, Satterthwaite's quantile covers as little as 92%, and Cochran and Cox's as much as 97.5%. Their
    mean covers 94 to 96.5%. Two seeds need the whole of the latter. With one term, each is Student's t.
    """
    satterthwaite = stdtrit(1 / (shares**2 / freedoms).sum(), 0.975)
    cochran_cox = (shares * stdtrit(freedoms, 0.975)).sum()
    return float(cochran_cox if widen and 1 in freedoms else (satterthwaite + cochran_cox) / 2)


def _skew_allowance(values: Array) -> float:
    """What skewness adds to the longer side of Student's t: the first term of its Cornish-Fisher expansion.

    A loss to the oracle is usually small and now and then large, and a short run tends to miss the large ones.
    """
    count = len(values)
    if count < 3:
        return 0.0
    centred = values - values.mean()
    spread = centred.std(ddof=1)
    if not spread > 1e-9 * np.abs(values).max():
        return 0.0
    skewness = count * ((centred / spread) ** 3).sum() / ((count - 1) * (count - 2))
    return float(abs(skewness) * (2 * 1.96**2 + 1) / (6 * math.sqrt(count)))


def mean_of(*terms: ArrayLike, widen: bool = True) -> Estimate:
    """The mean of the sum of the terms: each (episodes,), or (seeds, episodes) with seeds of its own.

    Seeds and episodes are crossed random effects. What depends on both shows in the spread of the seeds' means and in
    that of the episodes' means, so it is taken out of the second. Reports before format 3 did not `widen` the
    interval for skewness, or for two seeds.
    """
    tables = [np.atleast_2d(np.asarray(term, float)) for term in terms]
    values = np.sum([table.mean(axis=0) for table in tables], axis=0)
    episodes = len(values)
    if episodes < 2:
        return Estimate(float(values.mean()) if episodes else math.nan, math.nan)
    seeded = [table for table in tables if len(table) > 1]
    between = values.var(ddof=1) / episodes
    for table in seeded:
        residual = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
        between -= (residual**2).sum() / ((len(table) - 1) * (episodes - 1) * table.size)
    variances = [max(between, 0.0), *(table.mean(axis=1).var(ddof=1) / len(table) for table in seeded)]
    if not (total := sum(variances)) > 0:
        return Estimate(float(values.mean()), 0.0)
    shares = np.array(variances) / total
    freedoms = [episodes - 1, *(len(table) - 1 for table in seeded)]
    quantile = _quantile(shares, freedoms, widen)
    if widen:
        quantile += shares[0] * _skew_allowance(values)
    return Estimate(float(values.mean()), float(quantile * math.sqrt(total)))


def ratio_of(
    numerators: ArrayLike, denominators: ArrayLike, widen: bool = True, added: Sequence[Array] = ()
) -> Estimate:
    """The ratio of two paired means, with the delta method's interval.

    The numerators, and each term `added` to them, may have seeds of their own.
    """
    top = np.asarray(numerators, float)
    bottom = np.asarray(denominators, float)
    if not bottom.mean() > 1e-12:
        return UNKNOWN
    ratio = float(sum(term.mean() for term in (top, *added)) / bottom.mean())
    errors = [term / bottom.mean() for term in (top - ratio * bottom, *added)]
    return Estimate(ratio, mean_of(*errors, widen=widen).margin)
