"""95% intervals. Steps of one episode share a drop, so the samples are episodes and, where there are several, seeds."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit


class Estimate(NamedTuple):
    """The 95% interval is value +- margin. Either is NaN where the data cannot give it."""

    value: float
    margin: float

    def text(self, digits: int = 2, sign: str = "") -> str:
        if math.isnan(self.value):
            return "n/a"
        return f"{self.value:{sign}.{digits}f}" + ("" if math.isnan(self.margin) else f" ± {self.margin:.{digits}f}")

    def percent(self) -> str:
        return Estimate(100 * self.value, 100 * self.margin).text(1)

    def plain(self) -> list[float | None]:
        return [None if math.isnan(number) else number for number in self]


def _margin(variances: list[float], freedoms: list[int]) -> float:
    """For a sum of independent terms, whose variances are estimates with these degrees of freedom.

    With three seeds, Satterthwaite's quantile covers as little as 92%, and Cochran and Cox's as much as 97.5%. Their
    mean covers 94 to 96.5%. With one term, each is Student's t.
    """
    total = sum(variances)
    if not total > 0:
        return 0.0
    shares = np.array(variances) / total
    satterthwaite = stdtrit(1 / (shares**2 / freedoms).sum(), 0.975)
    cochran_cox = (shares * stdtrit(freedoms, 0.975)).sum()
    return float((satterthwaite + cochran_cox) / 2 * math.sqrt(total))


def mean_of(*terms: ArrayLike) -> Estimate:
    """The mean of the sum of the terms: each (episodes,), or (seeds, episodes) with seeds of its own.

    Seeds and episodes are crossed random effects. What depends on both shows in the spread of the seeds' means and in
    that of the episodes' means, so it is taken out of the second.
    """
    tables = [np.atleast_2d(np.asarray(term, float)) for term in terms]
    values = np.sum([table.mean(axis=0) for table in tables], axis=0)
    episodes = len(values)
    if episodes < 2:
        return Estimate(float(values.mean()) if episodes else math.nan, math.nan)
    seeded, between = [table for table in tables if len(table) > 1], values.var(ddof=1) / episodes
    for table in seeded:
        residual = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
        between -= (residual**2).sum() / ((len(table) - 1) * (episodes - 1) * table.size)
    variances = [max(between, 0.0), *(table.mean(axis=1).var(ddof=1) / len(table) for table in seeded)]
    return Estimate(float(values.mean()), _margin(variances, [episodes - 1, *(len(table) - 1 for table in seeded)]))


def ratio_of(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """The ratio of two paired means, with the delta method's interval. The numerators may have seeds."""
    top, bottom = np.asarray(numerators, float), np.asarray(denominators, float)
    if not bottom.mean() > 1e-12:
        return Estimate(math.nan, math.nan)
    ratio = float(top.mean() / bottom.mean())
    return Estimate(ratio, mean_of((top - ratio * bottom) / bottom.mean()).margin)
