"""95% intervals over independent groups. Steps of one episode share a drop, so episodes are the groups."""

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

    def plain(self) -> list[float | None]:
        return [None if math.isnan(number) else number for number in self]


def mean_of(samples: ArrayLike) -> Estimate:
    """Student's t interval."""
    values = np.asarray(samples, float)
    if len(values) < 2:
        return Estimate(float(values.mean()) if len(values) else math.nan, math.nan)
    return Estimate(
        float(values.mean()), float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / math.sqrt(len(values)))
    )


def ratio_of(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """The ratio of two paired means, with the delta method's interval."""
    top, bottom = np.asarray(numerators, float), np.asarray(denominators, float)
    if not bottom.mean() > 1e-12:
        return Estimate(math.nan, math.nan)
    ratio = float(top.mean() / bottom.mean())
    return Estimate(ratio, mean_of((top - ratio * bottom) / bottom.mean()).margin)
