"""One drop: where everything stands, and the mean and spread of every channel coefficient."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..kernels.channels.fading import next_block
from ..kernels.channels.geometry import link_statistics
from ..kernels.types import Batch
from ..support.arrays import Array
from .outage import error_radii
from .parameters import Parameters
from .portable import phasors, powers, squares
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
        "min_amplitude": scenario.min_amplitude,
    }


def error_levels(scenario: Parameters) -> Array:
    """(2, K): the direct and the cascaded error's size, over the estimate's norm."""
    levels = np.empty((2, scenario.num_users))
    levels[0], levels[1] = scenario.direct_error, scenario.cascaded_error
    return levels


def convert_radii(scenario: Parameters, batch: Batch) -> None:
    """`next_block` writes the errors' sizes as the radii. An outage target needs other radii."""
    if scenario.outage is not None:
        radii = error_radii(batch.direct_radius, batch.cascaded_radius, scenario.shape, scenario.outage)
        batch.direct_radius[:], batch.cascaded_radius[:] = radii


def blank_batch(scenario: Parameters, size: int) -> Batch:
    """A batch with the scenario's limits and no channels yet."""
    users, elements, aps, antennas = scenario.shape
    shapes = {"power": [aps], "noise": [users], "backhaul": [aps], "weights": [users], "min_amplitude": []}
    return Batch(
        np.zeros((size, users, aps * antennas), complex),
        np.zeros((size, users, elements, aps * antennas), complex),
        np.zeros((size, users)),
        np.zeros((size, users)),
        **{name: np.full((size, *shapes[name]), value, float) for name, value in limits(scenario).items()},
    )


def _place(given: Any, drawn: Array, height: float) -> Array:
    """Positions (count, 3): the given ones if any, or else `drawn`, which holds x + iy."""
    points = np.empty((len(drawn), 3))
    points[:, 0], points[:, 1], points[:, 2] = drawn.real, drawn.imag, height
    for index, point in enumerate(given or ()):
        points[index, : len(point)] = point
    return points


@dataclass(frozen=True, eq=False)
class Geometry:
    """Where everything stands in one drop, and each path's gain: the mean power of one of its coefficients."""

    ap_positions_m: Array  # (N, 3): x, y and height
    ris_positions_m: Array  # (L, 3)
    user_positions_m: Array  # (K, 3)
    direct_gain: Array  # (K, N) linear, with the blockage
    ris_user_gain: Array  # (K, L) linear
    ap_ris_gain: Array  # (L, N) linear


def episode_generator(rng: np.random.Generator) -> np.random.Generator:
    """An episode's own, for which a fixed amount is taken from `rng`."""
    return np.random.Generator(np.random.SFC64(rng.integers(2**32, size=4, dtype=np.uint32)))


class Drop:
    """Positions and large-scale statistics, with the generator of the fading blocks that follow.

    It takes the same amount from `rng` whatever the scenario, and lays its draws out so that scenarios of other sizes
    share their first users and surfaces: sweeps compare like with like.
    """

    def __init__(self, scenario: Parameters, rng: np.random.Generator) -> None:
        self.scenario = s = scenario
        self.rng = episode_generator(rng)
        uniform = self.rng.random((max(s.num_users, s.num_ris, 128), 4))
        user = uniform[: s.num_users, :2]  # the area within, and the turn
        surface = uniform[: s.num_ris, 2:]
        turns = np.concatenate([np.arange(s.num_aps) / s.num_aps, user[:, 1], surface[:, 1]])
        around = phasors(2 * np.pi * turns)
        last = s.num_aps + s.num_users
        self.aps = _place(s.ap_positions_m, s.area_radius_m * around[: s.num_aps], s.ap_height_m)
        users = s.cell_radius_m * np.sqrt(user[:, 0]) * around[s.num_aps : last]
        self.users = _place(s.user_positions_m, users, s.user_height_m)
        surfaces = s.area_radius_m * np.sqrt(surface[:, 0]) * around[last:]
        self.surfaces = _place(s.ris_positions_m, surfaces, s.ris_height_m)

    def statistics(self, users: Array | None = None, blockage_db: Any = None) -> tuple[Array, Array]:
        """Mean and standard deviation of the direct (K, N, Nt), RIS-user (K, L, M) and AP-RIS (L, M, N, Nt) links.

        They are flat and in that order. Any number of `users` (K, 3), with their blockage, may stand in for the drop's.
        """
        s = self.scenario
        return self._statistics((s.num_antennas, s.num_elements, s.ris_rows), users, blockage_db)

    def _statistics(self, sizes: tuple[int, int, int], users: Array | None, blockage_db: Any) -> tuple[Array, Array]:
        s = self.scenario
        users = self.users if users is None else np.array(users, float, order="C")
        laws = s.reference_loss_db, s.direct_exponent, s.ris_exponent, s.rician_factor, s.los_range_m
        blockage = np.full(len(users), s.direct_blockage_db if blockage_db is None else blockage_db, float)
        return link_statistics((self.aps, self.surfaces, users), blockage, sizes, laws)

    def geometry(self) -> Geometry:
        mean, spread = self._statistics((1, 1, 1), None, None)
        users, aps, surfaces = len(self.users), len(self.aps), len(self.surfaces)
        direct, ris_user, ap_ris = np.split(squares(mean) + spread * spread, [users * aps, users * (aps + surfaces)])
        gains = direct.reshape(users, aps), ris_user.reshape(users, surfaces), ap_ris.reshape(surfaces, aps)
        return Geometry(self.aps, self.surfaces, self.users, *gains)

    def first_problem(self) -> Problem:
        mean, spread = (array[None] for array in self.statistics())
        fresh = self.rng.standard_normal((1, 2 * mean.size)).view(complex)
        batch = blank_batch(self.scenario, 1)
        next_block(mean, spread, np.zeros_like(mean), fresh, 0.0, error_levels(self.scenario), batch)
        convert_radii(self.scenario, batch)
        return from_batch(batch, 0, self.scenario.phase_bits, self.scenario.outage)
