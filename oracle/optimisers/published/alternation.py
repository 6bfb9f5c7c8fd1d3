"""What we add to a paper's two steps: extrapolation, a test of convergence, further starts, and links for a backhaul.

The papers know no backhaul. So a design first uses every link, and its links are then cut to fit.
"""

from collections.abc import Callable, Iterator

import numpy as np

from ris_cf_env.model.problem import round_phases
from ris_cf_env.support.arrays import Array

from ..baselines import draw_phases
from ..budget import Budget
from ..solution import History, Request, Result
from .downlink import Beamforming, Downlink

Step = Callable[[Downlink, Beamforming], Beamforming]

ITERATIONS = 1000  # at most, of one ascent
TOLERANCE = 1e-5  # of the objective: an ascent ends when iterations gain less, and no phase promises more
_PATIENCE = 4  # such iterations in a row, in which a new momentum could gather
_TRIAL_ITERATIONS = 8  # enough to rank the link sets
_BUDGETS = (1.0, 1.15, 1.3, 1.5, 2.0, 3.0)  # the rate that an AP takes on, over its backhaul


class _Alternation:
    def __init__(self, request: Request, best_beams: Step, best_phases: Step) -> None:
        self.request = request
        self.downlink = Downlink(request)
        self.budget = Budget(request)
        self.steps = [best_beams] if request.phases is not None else [best_beams, best_phases]
        self.turns_freely = request.phases is None and not request.problem.phase_bits
        self.reached_limit = False

    def _objective(self, point: Beamforming) -> float:
        return self.downlink.objective(self.downlink.reception(point), point.phasors)

    def _extrapolated(self, before: Beamforming, point: Beamforming, momentum: float) -> Beamforming:
        beams = self.downlink.within_power(point.beams + momentum * (point.beams - before.beams))
        if not self.turns_freely:
            return point._replace(beams=beams)
        turns = np.angle(point.phasors * before.phasors.conj())
        return point._replace(beams=beams, phasors=point.phasors * np.exp(1j * momentum * turns))

    def _promise(self, point: Beamforming) -> float:
        """About what turning each phasor to its gradient would gain.

        At a high SNR, an iteration gains little even far from an optimum. So its gain alone cannot show convergence.
        """
        if not self.turns_freely:
            return 0.0
        gradient = self.downlink.gradient(self.downlink.reception(point), self.downlink.through(point.beams))
        along_circle = (gradient * point.phasors.conj()).imag
        return float((along_circle**2 / abs(gradient).clip(1e-300)).sum() / 2)

    def ascend(self, point: Beamforming, iterations: int) -> tuple[Beamforming, bool]:
        """The last point, and whether the ascent ended of itself.

        Each iteration starts from Nesterov's extrapolation, whose momentum starts again whenever the objective falls.
        """
        before = point
        value = self._objective(point)
        streak = 0  # iterations since the momentum started
        idle = 0  # iterations in a row that gained next to nothing
        for _ in range(iterations):
            if self.budget.out_of_time():
                return point, True
            trial = self._extrapolated(before, point, streak / (streak + 3))
            for step in self.steps:
                trial = step(self.downlink, trial)
            gain = self._objective(trial) - value
            if gain < 0 and streak:
                point = point._replace(prices=trial.prices)
                streak = 0
            else:
                before, point = point, trial
                value += gain
                streak += 1
            least = TOLERANCE * abs(value)
            idle = idle + 1 if gain <= least else 0
            if idle >= _PATIENCE and self._promise(point) <= 10 * least:
                return point, True
        return point, False

    def converge(self, point: Beamforming) -> Beamforming:
        point, ended = self.ascend(point, ITERATIONS)
        self.reached_limit |= not ended
        return point

    def value(self, point: Beamforming) -> float:
        return self.request.value(self.downlink.design(point))

    def fit_backhaul(self, point: Beamforming) -> Beamforming:
        """The best of the given links and those of each budget, by the true score after a few iterations."""
        downlink = self.downlink
        backhaul = self.request.problem.backhaul
        design = downlink.design(point)
        rates = np.log2(1 + self.request.evaluate(design).sinr)
        if (point.links @ rates <= backhaul).all():
            return point
        power = (abs(design.precoder) ** 2).sum(axis=2).T
        trials = []
        for links in np.unique([_links_within(budget * backhaul, rates, power) for budget in _BUDGETS], axis=0):
            cut = point._replace(beams=point.beams * downlink.usable(links), links=links)
            trials.append(self.ascend(cut, _TRIAL_ITERATIONS)[0])
        best = max(trials, key=self.value)
        return max([point, best, self.converge(best)], key=self.value)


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


def _starts(downlink: Downlink) -> Iterator[Beamforming]:
    """The first has every phase where it was, and later ones are random."""
    request = downlink.request
    bits = request.problem.phase_bits
    links = np.ones((downlink.aps, downlink.users), bool) if request.links is None else request.links
    rng = np.random.default_rng(request.seed)
    if request.initial is not None:
        yield downlink.start(request.initial.phases, links, request.initial.precoder)
    for index in range(1 if request.starts is None else int(request.starts)):
        phases = draw_phases(rng, downlink.elements, bits) if index else round_phases(request.previous_phases, bits)
        yield downlink.start(phases if request.phases is None else request.phases, links)


def solve_by_alternation(request: Request, best_beams: Step, best_phases: Step) -> Result:
    alternation = _Alternation(request, best_beams, best_phases)
    designs = [] if request.initial is None else [request.initial]
    for point in _starts(alternation.downlink):
        if designs and alternation.budget.out_of_time():
            break
        designs.append(alternation.downlink.design(alternation.fit_backhaul(alternation.converge(point))))
    values = [request.value(design) for design in designs]
    status = alternation.budget.status
    if status == "ok" and alternation.reached_limit:
        status = "iteration_limit"
    return Result(designs[int(np.argmax(values))], History(starts=np.maximum.accumulate(values).tolist()), status)
