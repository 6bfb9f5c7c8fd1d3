"""`wmmse`: the field's usual baseline. Weighted MMSE precoding, in turn with the best phase of each element.

With a receiver and a weight for each user held fixed, the sum rate's surrogate is to minimise

    sum over users k of  a_k |row_k W|^2 - 2 Re(b_k row_k w_k),

where row_k is the user's effective channel over its noise, and w_k its column of the precoder W. It takes the channel
estimates as exact. It knows no backhaul either, so its links are chosen afterwards, by trying several budgets.
"""

import time
from dataclasses import dataclass, replace

import numpy as np

from ris_cf_env import evaluate
from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from .baselines import draw_phases
from .solution import Design, History, Request, Result

_ROUNDS = 100  # at most, of one ascent
_TRIAL_ROUNDS = 8  # enough to rank the link sets
_TOLERANCE = 1e-4  # the relative gain of a round that ends an ascent
_PRICE_STEPS = 4
_BUDGETS = (1.0, 1.15, 1.3, 1.5, 2.0, 3.0)  # the rate that an AP takes on, over its backhaul


@dataclass(frozen=True)
class _Iterate:
    phasors: Array  # (E,)
    beams: Array  # (N Nt, K): W
    prices: Array  # (N,): the Lagrange multiplier of each AP's power limit
    links: Array  # (N, K) bool


class _Ascent:
    def __init__(self, request: Request) -> None:
        problem = request.problem
        self.request = request
        self.users, self.elements, self.aps, self.antennas = problem.shape
        amplitude = np.sqrt(problem.noise)[:, None]
        width = self.aps * self.antennas
        self.direct = problem.direct.conj().reshape(self.users, width) / amplitude
        self.cascaded = problem.cascaded.reshape(self.users, self.elements, width) / amplitude[:, None]
        self.timed_out = False

    def _rows(self, phasors: Array) -> Array:
        return self.direct + phasors @ self.cascaded

    def _usable(self, links: Array) -> Array:
        """(N Nt, K) bool: the antennas that each user's beam may use."""
        return links.repeat(self.antennas, axis=0)

    def _loads(self, beams: Array) -> Array:
        """(N,): each AP's power over its limit."""
        return (abs(beams) ** 2).reshape(self.aps, -1).sum(axis=1) / self.request.problem.power

    def _within_power(self, beams: Array) -> Array:
        return beams / np.sqrt(self._loads(beams).clip(1)).repeat(self.antennas)[:, None]

    def start(self, phases: Array, links: Array, precoder: Array | None = None) -> _Iterate:
        """With no precoder it starts from zero forcing, at equal powers."""
        phasors = np.exp(1j * phases)
        if precoder is None:
            beams = np.linalg.pinv(self._rows(phasors)) * self._usable(links)
            lengths = np.linalg.norm(beams, axis=0).clip(1e-150)
            beams = beams / lengths * np.sqrt(self.request.problem.power.sum() / self.users)
        else:
            beams = precoder.reshape(self.users, -1).T
        return _Iterate(phasors, self._within_power(beams), 1 / self.request.problem.power, links)

    def _surrogate(self, point: _Iterate) -> tuple[Array, Array, float]:
        """a and b, and the weighted sum rate in nats that they are tight at."""
        received = self._rows(point.phasors) @ point.beams
        signal = received.diagonal()
        others = received - np.diag(signal)
        disturbance = 1 + (abs(others) ** 2).sum(axis=1)
        total = disturbance + abs(signal) ** 2
        weights = self.request.problem.weights
        b = weights * signal.conj() / disturbance
        return (b * signal).real / total, b, float(weights @ np.log(total / disturbance))

    def _best_beams(self, point: _Iterate, a: Array, b: Array) -> _Iterate:
        """Each price follows its AP's load. Users that have the same links share one linear system."""
        rows = self._rows(point.phasors)
        usable = self._usable(point.links)
        gram = rows.conj().T * a @ rows
        wanted = (rows.T * b).conj() * usable
        patterns, pattern_of = np.unique(usable.T, axis=0, return_inverse=True)
        grams = gram * (patterns[:, :, None] & patterns[:, None, :])
        prices = point.prices
        for _ in range(_PRICE_STEPS):
            solved = np.linalg.solve(grams + np.diag(prices.repeat(self.antennas)), wanted)
            beams = solved[pattern_of, :, np.arange(self.users)].T * usable
            prices = (prices * np.sqrt(self._loads(beams))).clip(1e-9 / self.request.problem.power)
        return replace(point, beams=self._within_power(beams), prices=prices)

    def _best_phases(self, point: _Iterate, a: Array, b: Array) -> _Iterate:
        """Each element in turn takes its best phase, with the others held."""
        bits = self.request.problem.phase_bits
        pull = self.request.anchor.conj() * np.log(2) / 2  # of the switching charge, in the surrogate's unit
        through = (self.cascaded @ point.beams).transpose(1, 0, 2)  # (E, K, K)
        linear = through.diagonal(axis1=1, axis2=2) @ b + pull
        weighted = through * a[:, None]
        received = self._rows(point.phasors) @ point.beams
        phasors = point.phasors.copy()
        for element in range(self.elements):
            received -= phasors[element] * through[element]
            phase = -np.angle(linear[element] - np.vdot(received, weighted[element]))
            phasors[element] = np.exp(1j * (round_phases(phase, bits) if bits else phase))
            received += phasors[element] * through[element]
        return replace(point, phasors=phasors)

    def run(self, point: _Iterate, rounds: int) -> _Iterate:
        last = -np.inf
        for _ in range(rounds):
            a, b, rate = self._surrogate(point)
            if abs(rate - last) <= _TOLERANCE * rate:
                break
            if self.request.deadline is not None and time.perf_counter() > self.request.deadline:
                self.timed_out = True
                break
            last = rate
            point = self._best_beams(point, a, b)
            if self.request.phases is None:
                point = self._best_phases(point, a, b)
        return point

    def design(self, point: _Iterate) -> Design:
        precoder = point.beams.T.reshape(self.users, self.aps, self.antennas)
        return Design(np.angle(point.phasors), np.ascontiguousarray(precoder))

    def value(self, point: _Iterate) -> float:
        return self.request.value(self.design(point))

    def on_links(self, point: _Iterate, links: Array) -> _Iterate:
        return replace(point, beams=point.beams * self._usable(links), links=links)


def _links_within(budgets: Array, rates: Array, power: Array) -> Array:
    """Links (N, K), from the `power` (N, K) that each now carries. An AP takes on users while its budget lasts.

    Every user's strongest link is offered first, then every user's second, and so on. An AP accepts its first offer
    whatever the rate, since the scheduler can lower it.
    """
    ranks = np.argsort(-power, axis=0, kind="stable").argsort(axis=0)
    shares = power / power.sum(axis=0).clip(1e-300)
    links = np.zeros(power.shape, bool)
    for flat in np.lexsort((-shares.ravel(), ranks.ravel())):
        ap, user = np.unravel_index(flat, power.shape)
        load = rates @ links[ap]
        links[ap, user] = power[ap, user] > 0 and (load == 0 or load + rates[user] <= budgets[ap])
    return links


def _choose_links(ascent: _Ascent, point: _Iterate) -> _Iterate:
    """The best of the given links and those of each budget, by the true score after a few rounds."""
    problem = ascent.request.problem
    design = ascent.design(point)
    rates = np.log2(1 + evaluate(problem, *design).sinr)
    if (point.links @ rates <= problem.backhaul).all():
        return point
    power = (abs(design.precoder) ** 2).sum(axis=2).T
    choices = np.unique([_links_within(budget * problem.backhaul, rates, power) for budget in _BUDGETS], axis=0)
    trials = [ascent.run(ascent.on_links(point, links), _TRIAL_ROUNDS) for links in choices]
    best = max(trials, key=ascent.value)
    return max([point, best, ascent.run(best, _ROUNDS)], key=ascent.value)


def solve_wmmse(request: Request) -> Result:
    """The first start has every phase where it was, and later ones are random."""
    ascent = _Ascent(request)
    bits = request.problem.phase_bits
    links = np.ones((ascent.aps, ascent.users), bool) if request.links is None else request.links
    rng = np.random.default_rng(request.seed)
    designs = []
    points = []
    if request.initial is not None:
        designs.append(request.initial)
        points.append(ascent.start(request.initial.phases, links, request.initial.precoder))
    for index in range(1 if request.starts is None else int(request.starts)):
        phases = draw_phases(rng, ascent.elements, bits) if index else round_phases(request.previous_phases, bits)
        points.append(ascent.start(phases if request.phases is None else request.phases, links))
    for point in points:
        designs.append(ascent.design(_choose_links(ascent, ascent.run(point, _ROUNDS))))
    values = [request.value(design) for design in designs]
    status = "time_limit" if ascent.timed_out else "ok"
    return Result(designs[int(np.argmax(values))], History(starts=np.maximum.accumulate(values).tolist()), status)
