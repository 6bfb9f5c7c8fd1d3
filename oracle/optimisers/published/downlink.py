"""The downlink as papers with perfect CSI write it: the estimates are exact, and each user's noise is one."""

from typing import NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array

from ..solution import Design, Request


class Beamforming(NamedTuple):
    """A design on its way. D counts all the APs' antennas."""

    phasors: Array  # (E,)
    beams: Array  # (D, K): the precoder W
    prices: Array  # (N,): the Lagrange multiplier of each AP's power limit
    links: Array  # (N, K) bool


class Received(NamedTuple):
    """What each user k receives."""

    amplitudes: Array  # (K, K): of each user's signal
    disturbance: Array  # (K,): the power of interference and noise
    total: Array  # (K,): with that of its own signal

    @classmethod
    def of(cls, amplitudes: Array) -> "Received":
        powers = abs(amplitudes) ** 2
        own = powers.diagonal()
        disturbance = 1 + (powers - np.diag(own)).sum(axis=1)
        return cls(amplitudes, disturbance, disturbance + own)


class Downlink:
    """User k's row of gains is `direct[k] + phasors @ cascaded[k]`."""

    def __init__(self, request: Request) -> None:
        problem = request.problem
        self.request = request
        self.power = problem.power
        self.weights = problem.weights
        self.users, self.elements, self.aps, self.antennas = problem.shape
        amplitude = np.sqrt(problem.noise)[:, None]
        width = self.aps * self.antennas
        self.direct = problem.direct.conj().reshape(self.users, width) / amplitude
        self.cascaded = problem.cascaded.reshape(self.users, self.elements, width) / amplitude[:, None]
        self.holding = request.anchor.conj() * np.log(2)  # a switching cost adds Re(holding @ phasors), in nats

    def rows(self, phasors: Array) -> Array:
        return self.direct + phasors @ self.cascaded

    def reception(self, point: Beamforming) -> Received:
        return Received.of(self.rows(point.phasors) @ point.beams)

    def through(self, beams: Array) -> Array:
        """(E, K, K): what each element adds to the received amplitudes, at a phase of zero."""
        return np.ascontiguousarray((self.cascaded @ beams).transpose(1, 0, 2))

    def objective(self, reception: Received, phasors: Array) -> float:
        """The weighted sum rate in nats, less any switching cost."""
        rate = self.weights @ np.log(reception.total / reception.disturbance)
        return float(rate + (self.holding @ phasors).real - abs(self.holding).sum())

    def gradient(self, reception: Received, through: Array) -> Array:
        """(E,): the objective's by the phasors, as complex numbers. The precoder is held."""
        slopes = (1 / reception.total)[:, None] - (1 - np.eye(self.users)) / reception.disturbance[:, None]
        by_amplitude = 2 * self.weights[:, None] * slopes * reception.amplitudes
        return (through.reshape(-1, self.users**2) @ by_amplitude.conj().ravel() + self.holding).conj()

    def usable(self, links: Array) -> Array:
        """(D, K) bool: the antennas that each user's beam may use."""
        return links.repeat(self.antennas, axis=0)

    def loads(self, beams: Array) -> Array:
        """(N,): each AP's power over its limit."""
        return (abs(beams) ** 2).reshape(self.aps, -1).sum(axis=1) / self.power

    def within_power(self, beams: Array) -> Array:
        return beams / np.sqrt(self.loads(beams).clip(1)).repeat(self.antennas)[:, None]

    def start(self, phases: Array, links: Array, precoder: Array | None = None) -> Beamforming:
        """With no precoder it starts from zero forcing, at equal powers."""
        phasors = np.exp(1j * phases)
        if precoder is None:
            beams = np.linalg.pinv(self.rows(phasors)) * self.usable(links)
            lengths = np.linalg.norm(beams, axis=0).clip(1e-150)
            beams = beams / lengths * np.sqrt(self.power.sum() / self.users)
        else:
            beams = precoder.reshape(self.users, -1).T
        return Beamforming(phasors, self.within_power(beams), 1 / self.power, links)

    def design(self, point: Beamforming) -> Design:
        precoder = point.beams.T.reshape(self.users, self.aps, self.antennas)
        return Design(np.angle(point.phasors), np.ascontiguousarray(precoder))
