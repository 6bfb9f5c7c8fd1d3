"""What the scorer answers: for one design, and for a batch."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..support.arrays import Array


def _empty() -> Array:
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A design's worst-case score, for K users and N APs. Rates are in bit/s/Hz.

    sum_rate: the users' rates, weighted and added.
    rates: (K,) what each user is sent. That is less than log2(1 + SINR) where a backhaul is full.
    sinr: (K,) each user's worst-case SINR, as a ratio and not in dB.
    links: (N, K) true where AP n serves user k.
    backhaul_load: (N,) the total rate of the users that each AP serves.
    direct_error, cascaded_error: with `worst_case="exact"`, the errors that give exactly `sinr` when they are added to
        the Problem's channels. Otherwise None.
    value: the objective's value.
    min_rate: the lowest rate among the users of non-zero weight.
    power: (N,) the watts that each AP sends.
    """

    sum_rate: float
    rates: Array
    sinr: Array
    links: Array
    backhaul_load: Array
    direct_error: Array | None = None
    cascaded_error: Array | None = None
    value: float = math.nan
    min_rate: float = math.nan
    power: Array = field(default_factory=_empty)


class Scores(NamedTuple):
    """Evaluations of a batch, which is the first axis of each."""

    sum_rate: Array
    min_rate: Array
    rates: Array
    links: Array
    backhaul_load: Array
    power: Array
    value: Array
    sinr: Array
    row_error: Array | None  # over the noise amplitude

    def evaluation(self, b: int) -> Evaluation:
        """Design b's, without the errors. Its arrays are copies, so a user's objective cannot change the scores."""
        return Evaluation(
            float(self.sum_rate[b]),
            self.rates[b].copy(),
            self.sinr[b].copy(),
            self.links[b].copy(),
            self.backhaul_load[b].copy(),
            value=float(self.value[b]),
            min_rate=float(self.min_rate[b]),
            power=self.power[b].copy(),
        )
