"""One drop on a site: users who walk near its traced points, and their channels in each block."""

import functools
from dataclasses import dataclass

import numpy as np

from ..kernels.channels.paths import Steering, steer, sum_paths
from ..support.arrays import Array
from .drop import Drop, episode_generator
from .parameters import Parameters
from .portable import phasors, powers
from .site import Site, array_axes, wavelength_m

START_WAVELENGTHS = 5.0  # a user starts within this distance of its point, which is enough for fresh fading


@dataclass(frozen=True)
class _ArrayGeometry:
    """The APs' arrays, or the surfaces'."""

    axes: Array  # as from `array_axes`
    rows: int
    columns: int
    surface: bool

    def steering(self, gain: Array, directions: Array) -> Steering:
        gain = np.array(gain, complex, order="C")
        directions = np.array(directions, float, order="C")
        return Steering(*steer(gain, directions, self.axes, self.rows, self.columns, self.surface))

    def coefficients(self, gain: Array, directions: Array) -> Array:
        """(other ends, arrays, rows * columns), where the other ends stand still."""
        ends, arrays, _ = gain.shape
        out = np.empty((ends, arrays, self.rows, self.columns), complex)
        sum_paths(*self.steering(gain, directions), np.zeros(directions.shape), np.zeros((ends, 3)), out)
        return out.reshape(ends, arrays, self.rows * self.columns)

    def each_path(self, gain: Array, directions: Array) -> Array:
        """(other ends, arrays, P, rows * columns): the terms of `coefficients`."""
        terms = [self.coefficients(gain[:, :, p, None], directions[:, :, p, None]) for p in range(gain.shape[2])]
        return np.stack(terms, axis=2)


class Deployment:
    """A site with a scenario's antennas and elements, on its first `num_aps` APs and `num_ris` surfaces."""

    def __init__(self, site: Site, scenario: Parameters) -> None:
        self.site = site
        self.scenario = scenario
        self.wavelength_m = wavelength_m(site)
        self.antennas = _ArrayGeometry(array_axes(site.ap_normals[: scenario.num_aps]), 1, scenario.num_antennas, False)
        columns = scenario.num_elements // scenario.ris_rows
        self.elements = _ArrayGeometry(
            array_axes(site.ris_normals[: scenario.num_ris]), scenario.ris_rows, columns, True
        )
        self.through_blockage = powers(10.0, np.ravel(scenario.direct_blockage_db) / -20)[:, None, None]

    @functools.cached_property
    def ap_ris(self) -> Array:
        """The coefficients (L, M, N, Nt), which never change."""
        paths = self.site.ap_ris
        aps = self.scenario.num_aps
        antennas = self.scenario.num_antennas
        out = np.empty((self.scenario.num_ris, self.scenario.num_elements, aps, antennas), complex)
        for index, axes in enumerate(self.elements.axes):
            # Each path by itself at each antenna, (P, N, Nt), and then their sums at each element.
            gain = paths.gain[index, :aps].T[..., None]
            departure = paths.departure[index, :aps].swapaxes(0, 1)[:, :, None]
            sent = self.antennas.coefficients(gain, departure).reshape(len(gain), aps * antennas)
            arrival = paths.arrival[index, :aps].repeat(antennas, axis=0)
            surface = _ArrayGeometry(axes[None], self.elements.rows, self.elements.columns, True)
            received = surface.coefficients(sent.T[:, None], arrival[:, None])
            out[index] = received[:, 0].T.reshape(out.shape[1:])
        return out


def _distinct_points(uniform: Array, count: int) -> list[int]:
    """One of `count` points for each draw, none twice until all are taken. The work does not grow with `count`."""
    points = []
    moved: dict[int, int] = {}  # a Fisher-Yates shuffle, which keeps only the entries that it has changed
    for user, draw in enumerate(uniform.tolist()):
        taken = user % count
        if not taken:
            moved.clear()
        place = taken + int(draw * (count - taken))
        points.append(moved.get(place, place))
        moved[place] = moved.get(taken, taken)
    return points


def _horizontal(lengths: Array | float, turns: Array) -> Array:
    """Vectors (K, 3) at these fractions of a turn from the x axis."""
    flat = lengths * phasors(2 * np.pi * turns)
    return np.stack([flat.real, flat.imag, np.zeros(len(flat))], axis=1)


class Walk:
    """What a `Drop` is on a site. Each user starts near a point of its own, and goes `stride_m` a block in a line.

    It keeps its point's paths however far it goes. Scenarios of other sizes share their first users.
    """

    def __init__(self, deployment: Deployment, stride_m: float, rng: np.random.Generator) -> None:
        site = deployment.site
        scenario = deployment.scenario
        self.rng = episode_generator(rng)
        self.aps = site.ap_positions_m[: scenario.num_aps]
        self.surfaces = site.ris_positions_m[: scenario.num_ris]
        self.traced = site.user_positions_m
        self._deployment = deployment
        point, area, bearing, heading = self.rng.random((scenario.num_users, 4)).T
        self.points = _distinct_points(point, len(site.user_positions_m))
        self._start = _horizontal(START_WAVELENGTHS * np.sqrt(area), bearing)
        self._stride = _horizontal(stride_m / deployment.wavelength_m, heading)
        self._offsets = self._start  # from the points, in wavelengths
        self._blocks = 0

        direct = (self.points, slice(scenario.num_aps))
        gain = deployment.through_blockage * site.direct.gain[direct]
        self._direct = deployment.antennas.steering(gain, site.direct.departure[direct])
        self._direct_arrival = site.direct.arrival[direct].astype(float, order="C")
        reflected = (self.points, slice(scenario.num_ris))
        self._reflected = deployment.elements.steering(
            site.ris_user.gain[reflected], site.ris_user.departure[reflected]
        )
        self._reflected_arrival = site.ris_user.arrival[reflected].astype(float, order="C")

    @property
    def users(self) -> Array:
        """Where they stand in the block that `next_links` last gave, (K, 3)."""
        return self.traced[self.points] + self._deployment.wavelength_m * self._offsets

    def next_links(self, links: Array) -> None:
        """Fill `links` with the next block's coefficients, in the order of `Drop.statistics`."""
        scenario = self._deployment.scenario
        elements = self._deployment.elements
        users = scenario.num_users
        direct_end = users * scenario.num_aps * scenario.num_antennas
        reflected_end = direct_end + users * scenario.num_ris * scenario.num_elements
        if not self._blocks:
            links[reflected_end:] = self._deployment.ap_ris.ravel()
        self._offsets = self._start + self._blocks * self._stride
        self._blocks += 1
        direct = links[:direct_end].reshape(users, scenario.num_aps, 1, scenario.num_antennas)
        sum_paths(*self._direct, self._direct_arrival, self._offsets, direct)
        reflected = links[direct_end:reflected_end].reshape(users, scenario.num_ris, elements.rows, elements.columns)
        sum_paths(*self._reflected, self._reflected_arrival, self._offsets, reflected)
        np.conjugate(links[:reflected_end], out=links[:reflected_end])  # as the paper writes a channel to a user


AnyDrop = Drop | Walk
