"""`lookahead`: model predictive control of the phases, where turning them has a cost.

At each step it plans the phases for the rest of the episode, and plays the first of them. The plan maximises

    sum over periods j of  weight_j * value(expected channel_j, design_j)  -  the charges from period to period,

where a period is a run of blocks that share one design. The expected channel is the mean of a later block given the
present one, so no future channel is seen. The plan is improved by block coordinate ascent, one period at a time.

`discounted` is its cheap relative. It solves one step with a part of the cost, since a turn also pays off later.
With a part of one start, it spends most on an episode's first step, and later steps go on from the last one's phases.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from ris_cf_env import EPISODE_STEPS, Problem, evaluate
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.single import expected_problem, steps_taken
from ris_cf_env.model.portable import angles, phasors, powers, squares
from ris_cf_env.model.score import switching_charge
from ris_cf_env.support.arrays import Array

from .fast.solver import run_fast
from .solution import Design, Request, Solution, env_request

DEFAULT_STARTS = 6
_APPROACH = 0.7  # of the way to the target that a first plan still has to go after each block
# A plan's target is the best single design at a discounted cost. The discount is one of these over the periods' weight.
_FIRST_DISCOUNTS = (0.3, 3.0)
_LATER_DISCOUNT = 2.0
_PLAIN_DISCOUNT = 0.25  # of `discounted`, which makes no plan
_FIRST_STEP_EFFORT = 8  # times a later step's part of a start, up to one whole start


@dataclass(frozen=True)
class _PeriodRequest(Request):
    """Each element's charge is scaled. The charges towards two neighbouring periods add up to one of this form."""

    scales: Array = field(default_factory=lambda: np.ones(1))

    @property
    def anchor(self) -> Array:
        return super().anchor * self.scales

    def charge(self, phases: Array) -> Array:
        turns = self.scales * (1 - phasors(phases - self.previous_phases).real)
        return self.switching_cost * turns.mean(axis=-1) / 2


class _Effort(NamedTuple):
    """How thoroughly a step is planned."""

    period_blocks: tuple[int, ...]  # the near future in detail; blocks beyond these are left out
    sweeps: int  # of the coordinate ascent
    plans: int  # that the first step of an episode compares
    target_starts: float  # of `fast`, for the design that a plan heads for
    last_starts: float | None  # of `fast`, for the design that is played

    @classmethod
    def of(cls, starts: float | None) -> "_Effort":
        if starts is None or starts >= 1:
            return cls((1, 1, 2, 4, 32), 3, int(starts or DEFAULT_STARTS), 1, None)
        if starts >= 1 / 2:
            return cls((1, 1, 2, 4, 32), 1, 1, starts, starts)
        return cls((1, 3, 36), 1, 1, starts, starts)


class _Period(NamedTuple):
    problem: Problem  # expected at its middle block
    middle: float  # blocks from now
    weight: float
    cost_share: float  # of the charge for arriving here: a turn made in n equal steps costs about 1/n of one step's


def _optimise(request: Request) -> Design:
    return run_fast(request).design


def _periods(request: Request, expected: Callable[[float], Problem], blocks: int, effort: _Effort) -> list[_Period]:
    """A period counts by its blocks, and by the share of the reflected power that can be foreseen."""
    ends = np.unique(np.minimum(np.cumsum(effort.period_blocks), blocks))
    lengths = np.diff(ends, prepend=0)
    middles = ends - (lengths + 1) / 2
    problems = [request.problem, *map(expected, middles[1:].tolist())]
    power = np.array([squares(problem.cascaded).sum() for problem in problems]) + 1e-300
    shares = np.ones(len(ends)) if request.problem.phase_bits else 1 / np.diff(middles, prepend=-1)
    weights = np.maximum(lengths * power / power[0], 1e-6)
    return [_Period(*each) for each in zip(problems, middles, weights, shares, strict=True)]


def _period_request(request: Request, periods: list[_Period], plan: list[Design], index: int) -> Request:
    """Of one period, with its neighbours' phases held."""
    anchor = periods[index].cost_share * phasors(plan[index - 1].phases if index else request.previous_phases)
    if index + 1 < len(periods):
        anchor = anchor + periods[index + 1].cost_share * phasors(plan[index + 1].phases)
    request = replace(
        request, problem=periods[index].problem, previous_phases=angles(anchor), initial=plan[index], starts=0
    )
    return _PeriodRequest(**vars(request), scales=np.sqrt(squares(anchor)) / periods[index].weight)


def _plan_towards(request: Request, periods: list[_Period], target: Design, sweeps: int) -> list[Design]:
    plan = [target] * len(periods)
    if not request.problem.phase_bits:
        turn = angles(phasors(target.phases - request.previous_phases))
        progress = 1 - powers(_APPROACH, [period.middle + 1 for period in periods])
        plan = [target._replace(phases=request.previous_phases + share * turn) for share in progress / progress[-1]]
    for _ in range(sweeps):
        for index in reversed(range(len(periods))):
            plan[index] = _optimise(_period_request(request, periods, plan, index))
    return plan


def _plan_value(request: Request, periods: list[_Period], plan: list[Design]) -> float:
    total = 0.0
    previous = request.previous_phases
    for period, design in zip(periods, plan, strict=True):
        total += period.weight * evaluate(period.problem, *design, request.worst_case, request.objective).value
        total -= period.cost_share * float(switching_charge(design.phases, previous, request.switching_cost))
        previous = design.phases
    return total


def _next_design(request: Request, expected: Callable[[float], Problem], blocks: int, is_first: bool) -> Design:
    """The design to play now, when the episode has `blocks` more, this one included.

    `expected(n)` is the mean channel n blocks from now. The first step of an episode chooses among local optima, which
    the cost then keeps it in: so that step compares several plans, and later steps make one.
    """
    effort = _Effort.of(request.starts)
    if blocks == 1 or not request.switching_cost or not request.problem.shape[1]:
        return _optimise(replace(request, starts=effort.last_starts))
    periods = _periods(request, expected, blocks, effort)
    count = effort.plans
    low, high = _FIRST_DISCOUNTS
    discounts = low * powers(high / low, (np.arange(count) + 0.5) / count) if is_first else [_LATER_DISCOUNT]
    weight = sum(period.weight for period in periods)
    plans = []
    for index, discount in enumerate(discounts):
        problem = periods[-2 if index % 2 else 0].problem
        cost = request.switching_cost * min(discount / weight, 1)
        discounted = replace(request, problem=problem, switching_cost=cost, seed=request.seed + index)
        target = _optimise(replace(discounted, starts=effort.target_starts))
        plans.append(_plan_towards(request, periods, target, effort.sweeps))
    best = max(plans, key=lambda plan: _plan_value(request, periods, plan))
    return _optimise(replace(_period_request(request, periods, best, 0), starts=effort.last_starts))


def check_lookahead(settings: Settings) -> None:
    if settings.given:
        raise ValueError("lookahead plans from the fading's statistics, which given channels do not have: use fast")
    if settings.site is not None:
        raise ValueError("lookahead plans from the fading's statistics, which a site does not have: use discounted")


def _blocks_left(env: gym.Env) -> int:
    """Until the env's time limit. With none, or past it, the plan is for a whole episode of the usual length."""
    core: Any = env.unwrapped
    if env.spec is None or env.spec.max_episode_steps is None:
        return EPISODE_STEPS
    left = env.spec.max_episode_steps - steps_taken(core)
    return left if left > 0 else EPISODE_STEPS


def solve_lookahead(env: gym.Env, *, seed: int = 0, starts: float | None = None) -> Solution:
    core: Any = env.unwrapped
    request = env_request(core, seed, starts)
    is_first = steps_taken(core) == 0
    design = _next_design(request, partial(expected_problem, core), _blocks_left(env), is_first)
    return Solution(*design, request.evaluate(design), {}, "ok")


def solve_discounted(env: gym.Env, *, seed: int = 0, starts: float | None = None) -> Solution:
    core: Any = env.unwrapped
    request = env_request(core, seed, starts)
    if request.switching_cost and steps_taken(core) == 0 and request.starts and request.starts < 1:
        request = replace(request, starts=min(_FIRST_STEP_EFFORT * request.starts, 1))
    design, history, status = run_fast(replace(request, switching_cost=_PLAIN_DISCOUNT * request.switching_cost))
    return Solution(*design, request.evaluate(design), history, status)
