"""The errors that turn a batch's estimates into its true channels."""

import copy
from collections.abc import Sequence

import numpy as np

from ..kernels.channels.fading import channel_errors, subtract_errors, true_rows
from ..kernels.types import Batch
from ..model.outage import error_sizes, normal_quantiles
from ..model.scenario import Scenario
from ..model.walk import AnyDrop
from ..support.arrays import Array


class ChannelErrors:
    """Bounded errors, or Gaussian ones with an outage target. Both use the same draws, so a seed's estimates agree."""

    def __init__(self, scenario: Scenario, size: int) -> None:
        users, elements, aps, antennas = self._shape = scenario.shape
        self._outage = scenario.outage
        self._quantiles = np.empty(0, np.float32) if scenario.outage is None else normal_quantiles()
        words = ((elements + 1) * aps * antennas + 3) // 2  # of 64 bits, each of which is four draws
        self._words = (users, words)
        self._draws = np.zeros((size, users, 4 * words), np.int16)
        self._sizes = np.zeros((size, users, 2))

    def draw(self, drops: Sequence[AnyDrop], batch: Batch) -> None:
        """New errors, for the radii that the batch now holds."""
        for b, drop in enumerate(drops):
            self._draws[b] = drop.rng.bit_generator.random_raw(self._words).view(np.int16)
        sizes = error_sizes(batch.direct_radius, batch.cascaded_radius, self._shape, self._outage)
        self._sizes[..., 0], self._sizes[..., 1] = sizes

    def make_estimate(self, batch: Batch, b: int) -> None:
        """Slot b holds a true channel. Leave in its place the estimate that has these errors."""
        subtract_errors(batch.direct[b], batch.cascaded[b], self._draws[b], self._quantiles, self._sizes[b])

    def part(self, slots: slice) -> "ChannelErrors":
        part = copy.copy(self)
        part._draws = self._draws[slots]
        part._sizes = self._sizes[slots]
        return part

    def true_batch(self, batch: Batch) -> Batch:
        direct, cascaded = channel_errors(batch, self._draws, self._quantiles, self._sizes)
        no_error = np.zeros_like(batch.direct_radius)
        return batch._replace(
            direct=batch.direct + direct,
            cascaded=batch.cascaded + cascaded,
            direct_radius=no_error,
            cascaded_radius=no_error,
        )

    def true_rows(self, batch: Batch, phases: Array, rows: Array) -> Array:
        """What the estimate's effective `rows` are on the true channel."""
        return true_rows(rows, phases, batch.min_amplitude, batch.noise, self._draws, self._quantiles, self._sizes)
