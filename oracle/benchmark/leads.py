"""A row's lead over the rivals, when both get the same time."""

import math
from collections.abc import Mapping
from itertools import product
from typing import NamedTuple

from ris_cf_env.support.arrays import Array

from .intervals import Estimate, mean_of, ratio_of

EQUAL_TIME = "equal time"
QUICKER = "quicker"
SLOWER = "slower"
MORE_TIME = 2  # the rivals also get this factor, which compiling a NumPy program can gain


class Timed(NamedTuple):
    """What a lead needs of a row."""

    rewards: Array  # the mean of each episode: (episodes,), or (seeds, episodes)
    seconds: float
    turn_seconds: Array | None = None  # the time in each turn. Reports before format 4 have none

    def seconds_in(self, turn: int) -> float:
        return self.seconds if self.turn_seconds is None else float(self.turn_seconds[turn])

    def given(self, factor: float) -> "Timed":
        """As if it took so many times as long."""
        turns = None if self.turn_seconds is None else factor * self.turn_seconds
        return Timed(self.rewards, factor * self.seconds, turns)


class Lead(NamedTuple):
    share: Estimate  # the paired difference in reward, over the oracle's mean
    against: str  # "equal time"; or the row is "quicker" than every setting of the rivals, or "slower"
    rows: tuple[str, ...]  # the one or two settings that it is compared with

    def text(self) -> str:
        """In points of share."""
        if self.against == EQUAL_TIME:
            return self.share.percent("+")
        return f"{self.share.percent('+')} ({self.against})"


def _mixed(weights: Mapping[str, float], means: Mapping[str, float]) -> float:
    return sum(weight * means[name] for name, weight in weights.items())


def _best_mixture(
    seconds: float, times: Mapping[str, float], means: Mapping[str, float], alike: float
) -> dict[str, float]:
    """The settings' weights that earn most within `seconds`. Choosing between two at random fills the time between."""
    mixtures = [{name: 1.0} for name in times if times[name] <= seconds]
    for quick, slow in product(times, times):
        if times[quick] < seconds < times[slow]:
            weight = (seconds - times[quick]) / (times[slow] - times[quick])
            mixtures.append({quick: 1 - weight, slow: weight})
    if not mixtures:
        mixtures = [{name: 1.0} for name in times if times[name] <= alike * min(times.values())]
    return max(mixtures, key=lambda weights: _mixed(weights, means))


def _timing_margin(own: Timed, curve: Mapping[str, Timed], means: Mapping[str, float], alike: float) -> float:
    """The margin of the rivals' mean reward that comes from the times: each turn's times give that reward anew."""
    if own.turn_seconds is None or len(own.turn_seconds) < 2:
        return 0.0
    rewards = []
    for turn in range(len(own.turn_seconds)):
        times = {name: row.seconds_in(turn) for name, row in curve.items()}
        rewards.append(_mixed(_best_mixture(own.seconds_in(turn), times, means, alike), means))
    return mean_of(rewards).margin


def lead_at_equal_time(own: Timed, curve: Mapping[str, Timed], oracle: Array, alike: float = 1.0) -> Lead:
    """The interval counts two independent errors: that of the episodes, and that of the times.

    A row that is quicker than every setting meets the best of those within the factor `alike` of the quickest.
    """
    times = {name: row.seconds for name, row in curve.items()}
    means = {name: float(row.rewards.mean()) for name, row in curve.items()}
    weights = _best_mixture(own.seconds, times, means, alike)
    share = ratio_of(own.rewards, oracle, added=[-weight * curve[name].rewards for name, weight in weights.items()])
    if not math.isnan(share.margin):
        timing = _timing_margin(own, curve, means, alike) / float(oracle.mean())
        share = share._replace(margin=math.hypot(share.margin, timing))

    against = EQUAL_TIME
    if own.seconds < min(times.values()):
        against = QUICKER
    elif own.seconds > max(times.values()):
        against = SLOWER
    return Lead(share, against, tuple(weights))
