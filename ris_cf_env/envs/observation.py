"""The observation: a flat, self-describing float32 copy of a Problem."""

import math
from typing import NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from ..kernels.coding import DECADES, NOISE_UNIT
from ..model.problem import MAX_PHASE_BITS, Problem
from ..support.arrays import Array
from ..support.checks import numbers

_HEADER = 6


class Layout(NamedTuple):
    """The parts of an observation, in order. Scalars are stored as `kernels.coding.level`.

    header    1/K, 1/(E+1), 1/N, 1/Nt, phase_bits/4, the switching cost
    aps       (N, 2): power, backhaul
    users     (K, 6): mean square of the direct and the cascaded channel and the two radii squared, each times the
              largest power over the user's noise; noise; weight
    direct    (K, N, Nt, 2) over each user's root mean square
    cascaded  (K, E, N, Nt, 2) likewise
    previous  (E, 2): cos and sin of the last phases, only with a switching cost
    """

    users: int
    elements: int
    aps: int
    antennas: int
    remembers: bool

    @property
    def sizes(self) -> list[int]:
        direct = 2 * self.users * self.aps * self.antennas
        return [
            _HEADER,
            2 * self.aps,
            6 * self.users,
            direct,
            direct * self.elements,
            2 * self.elements * self.remembers,
        ]

    def space(self) -> Box:
        width = self.aps * self.antennas
        high = np.repeat([1, 1, 1, math.sqrt(width), math.sqrt(width * self.elements), 1], self.sizes).astype(
            np.float32
        )
        return Box(-high, high, dtype=np.float32)


def _layout(observations: Array) -> Layout:
    head = observations[0, :_HEADER].tolist()
    if len(head) == _HEADER and all(0 < value <= 1 for value in head[:4]):
        users, elements, aps, antennas = (round(1 / value) for value in head[:4])
        layout = Layout(users, elements - 1, aps, antennas, head[5] > -1)
        if sum(layout.sizes) == observations.shape[1]:
            return layout
    raise ValueError("observation is not a raw one from a RISCellFree env: its header does not match its length")


def _values(levels: Array) -> Array:
    levels = levels.astype(float)
    with np.errstate(divide="ignore", over="ignore"):
        return 10 ** (DECADES * levels / (1 - np.abs(levels)))


class Observed(NamedTuple):
    """Observations decoded, in units where each user's noise and the largest AP power are 1."""

    direct: Array  # (B, K, D) complex64: conjugated, so a row
    cascaded: Array  # (B, K, E, D) complex64
    direct_radius: Array  # (B, K)
    cascaded_radius: Array  # (B, K)
    power: Array  # (B, N) watts
    noise: Array  # (B, K) watts
    backhaul: Array  # (B, N)
    weights: Array  # (B, K)
    previous: Array  # (B, E) complex64: the last phasors; zero without a switching cost
    switching_cost: Array  # (B,)
    phase_bits: int | None

    @property
    def radius(self) -> Array:
        return self.direct_radius + math.sqrt(self.cascaded.shape[2]) * self.cascaded_radius

    @property
    def floor(self) -> Array:
        """(B, K): noise plus the channel error's leakage at full power, which no precoder removes."""
        return 1 + self.radius**2 * (self.power.sum(-1) / self.power.max(-1))[:, None]


def read_observations(observations: ArrayLike) -> Observed:
    """Decode one observation, or a batch (B, size) of one shape."""
    flat = np.atleast_2d(np.ascontiguousarray(observations, np.float32))
    if flat.ndim != 2 or not flat.size or not np.isfinite(flat).all():
        raise ValueError(f"observation must be a finite vector, or a batch of them, got shape {flat.shape}")
    layout, size = _layout(flat), len(flat)
    users, elements, aps, antennas, remembers = layout
    ends = np.cumsum(layout.sizes).tolist()
    scalars = _values(flat[:, _HEADER - 1 : ends[2]])
    ap, user = scalars[:, 1 : 1 + 2 * aps].reshape(size, aps, 2), scalars[:, 1 + 2 * aps :].reshape(size, users, 6)
    roots = np.sqrt(user[..., :4])
    scales = roots.astype(np.float32)
    direct, cascaded, previous = (flat[:, ends[i] : ends[i + 1]].view(np.complex64) for i in (2, 3, 4))
    return Observed(
        direct.reshape(size, users, -1).conj() * scales[..., :1],
        cascaded.reshape(size, users, elements, aps * antennas) * scales[..., 1, None, None],
        roots[..., 2],
        roots[..., 3],
        ap[..., 0],
        user[..., 4] * NOISE_UNIT,
        ap[..., 1],
        user[..., 5],
        previous if remembers else np.zeros((size, elements), np.complex64),
        scalars[:, 0],
        round(MAX_PHASE_BITS * float(flat[0, 4])) or None,
    )


def problem_from_observation(observation: ArrayLike) -> Problem:
    """The Problem that an observation shows, to float32 precision. It needs nothing else from the env."""
    observation = numbers("observation", observation)
    if observation.ndim != 1:
        raise ValueError(f"observation must be one vector, got shape {observation.shape}")
    seen = read_observations(observation)
    (_, users, elements, width), aps = seen.cascaded.shape, seen.power.shape[1]
    unit = np.sqrt(seen.noise[0] / seen.power.max())
    return Problem(
        (seen.direct[0].conj() * unit[:, None]).reshape(users, aps, -1),
        (seen.cascaded[0] * unit[:, None, None]).reshape(users, elements, aps, width // aps),
        seen.direct_radius[0] * unit,
        seen.cascaded_radius[0] * unit,
        seen.power[0],
        seen.noise[0],
        seen.backhaul[0],
        seen.weights[0],
        seen.phase_bits,
    )
