"""One drop: where everything stands, and the mean and spread of every channel coefficient."""

from typing import Any

import numpy as np

from ..kernels.fading import next_block
from ..kernels.types import Batch
from ..support.arrays import Array
from .parameters import Parameters
from .portable import from_decibels, phasors, powers, times
from .problem import Problem, from_batch


def watts(dbm: Any) -> Array:
    return powers(10.0, np.asarray(dbm) / 10 - 3)


def limits(scenario: Parameters) -> dict[str, Any]:
    """The fields of a Problem that do not depend on the channel."""
    return {
        "power": watts(scenario.power_dbm),
        "noise": watts(scenario.noise_dbm),
        "backhaul": np.divide(scenario.backhaul_mbps, np.multiply(scenario.backhaul_margin, scenario.bandwidth_mhz)),
        "weights": scenario.weights,
    }


def error_levels(scenario: Parameters) -> Array:
    """(2, K): the direct and the cascaded error radius, over the estimate's norm."""
    levels = np.empty((2, scenario.num_users))
    levels[0], levels[1] = scenario.direct_error, scenario.cascaded_error
    return levels


def blank_batch(scenario: Parameters, size: int) -> Batch:
    """A batch with the scenario's limits and no channels yet."""
    users, elements, aps, antennas = scenario.shape
    widths = {"power": aps, "noise": users, "backhaul": aps, "weights": users}
    return Batch(
        np.zeros((size, users, aps * antennas), complex),
        np.zeros((size, users, elements, aps * antennas), complex),
        np.zeros((size, users)),
        np.zeros((size, users)),
        **{name: np.full((size, widths[name]), value, float) for name, value in limits(scenario).items()},
    )


def _place(given: Any, drawn: Array, height: float) -> Array:
    """Positions (count, 3): the given ones if any, or else `drawn`, which holds x + iy."""
    points = np.empty((len(drawn), 3))
    points[:, 0], points[:, 1], points[:, 2] = drawn.real, drawn.imag, height
    for index, point in enumerate(given or ()):
        points[index, : len(point)] = point
    return points


def _in_disc(uniform: Array, radius: float) -> Array:
    return radius * np.sqrt(uniform[:, 0]) * phasors(2 * np.pi * uniform[:, 1])


def _paths(targets: Array, sources: Array) -> tuple[Array, Array]:
    """Lengths, never below the 1 m reference, and the cosines of their angles to the y axis, where arrays lie."""
    offsets = targets[:, None] - sources
    lengths = np.maximum(np.sqrt((offsets * offsets).sum(-1)), 1.0)
    return lengths, offsets[..., 1] / lengths


def _steering(cosines: Array, size: int) -> Array:
    return phasors(np.pi * cosines[..., None] * np.arange(size))


class Drop:
    """Positions and large-scale statistics, with the generator of the fading blocks that follow.

    It takes the same amount from `rng` whatever the scenario, and lays its draws out so that scenarios of other sizes
    share their first users and surfaces: sweeps compare like with like.
    """

    def __init__(self, scenario: Parameters, rng: np.random.Generator) -> None:
        self.scenario = s = scenario
        self.rng = np.random.Generator(np.random.SFC64(rng.integers(2**32, size=4, dtype=np.uint32)))
        uniform = self.rng.random((max(s.num_users, s.num_ris, 128), 4))
        circle = s.area_radius_m * phasors(2 * np.pi * np.arange(s.num_aps) / s.num_aps)
        self.aps = _place(s.ap_positions_m, circle, s.ap_height_m)
        self.users = _place(s.user_positions_m, _in_disc(uniform[: s.num_users, :2], s.cell_radius_m), s.user_height_m)
        self.surfaces = _place(s.ris_positions_m, _in_disc(uniform[: s.num_ris, 2:], s.area_radius_m), s.ris_height_m)

    def statistics(self) -> tuple[Array, Array]:
        """Mean and standard deviation of the direct (K, N, Nt), RIS-user (K, L, M) and AP-RIS (L, M, N, Nt) links."""
        s = self.scenario
        reference, rician = 10 ** (-s.reference_loss_db / 10), s.rician_factor / (s.rician_factor + 1)

        lengths, _ = _paths(self.users, self.aps)
        blockage = from_decibels(-np.reshape(s.direct_blockage_db, (-1, 1)))
        direct_spread = np.sqrt(reference * blockage * powers(lengths, -s.direct_exponent)).repeat(s.num_antennas)

        lengths, cosines = _paths(self.users, self.surfaces)
        gain, seen = reference * powers(lengths, -s.ris_exponent), rician * (lengths <= s.los_range_m)
        user_mean = np.sqrt(gain * seen)[..., None] * _steering(-cosines, s.num_elements)
        user_spread = np.sqrt(gain * (1 - seen)).repeat(s.num_elements)

        lengths, cosines = _paths(self.surfaces, self.aps)
        gain = reference * powers(lengths, -s.ris_exponent)
        arrival = _steering(-cosines, s.num_elements).transpose(0, 2, 1)[..., None]
        ap_mean = times(arrival, (np.sqrt(gain * rician)[..., None] * _steering(cosines, s.num_antennas))[:, None])
        ap_spread = np.sqrt(gain * (1 - rician)).repeat(s.num_elements, axis=0).repeat(s.num_antennas)

        mean = np.concatenate([np.zeros(direct_spread.size), user_mean.ravel(), ap_mean.ravel()])
        return mean, np.concatenate([direct_spread, user_spread, ap_spread])

    def first_problem(self) -> Problem:
        mean, spread = (array[None] for array in self.statistics())
        fresh = self.rng.standard_normal((1, 2 * mean.size)).view(complex)
        batch = blank_batch(self.scenario, 1)
        next_block(mean, spread, np.zeros_like(mean), fresh, 0.0, error_levels(self.scenario), batch)
        return from_batch(batch, 0, self.scenario.phase_bits)
