"""Surrogates of a user's objective, and the moves that make new ones.

Near its optimum, a function of rates, powers and links acts like a weighted sum rate with lower power limits on fewer
links. A surrogate is one such problem, with the design that the ascent makes for it. The user's function only ranks
those designs, so it may have corners and steps, and it is never shown a score that no design has.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ris_cf_env.kernels.links.neighbours import DRAWS_PER_MOVE, draw_neighbours
from ris_cf_env.kernels.scoring.score import effective_rows
from ris_cf_env.kernels.types import Network
from ris_cf_env.model.objectives import Function, call_objective
from ris_cf_env.model.portable import powers, squares
from ris_cf_env.model.problem import as_batch
from ris_cf_env.model.score import score_rows
from ris_cf_env.support.arrays import Array

from ..budget import Budget
from ..candidates import Candidates, merge, ranks
from ..search_space import LANES, SearchSpace, repeat_network
from ..solution import Design, Request
from ..stages import POLISH, Stages, stage
from .moves import Generator, draw_start_phases, link_gains

# The spreads of a move, in the logarithm of a weight or a power.
_LEAST_SPREAD = 0.05
_SMALL_SPREAD = 0.3
_LARGE_SPREAD = 2.0
_MOST_KEPT = 8  # surrogates
_WEAK_SHARE = 0.003  # of the best weighted rate, below which a user counts as not served
_LEAST = 1e-4  # of a weight or an amplitude, over the problem's
_ZERO_WEIGHT = 0.01  # of the largest weight, in place of zero: the function may care for such a user
_FRESH_AMPLITUDES = (1.5, 0.3)  # the range of a fresh start's; those above 1 are full power
_FIRST_AP_SHARES = np.array([1, 1, 0.5, 0.5, 0.5, 0.25, 0.25, 0.25])[:, None]  # of the APs that are awake, by lane
_FIRST_AMPLITUDES = np.array([1, 1, 1, 0.7, 0.5, 1, 0.7, 0.5])[:, None]
_NEW_AMPLITUDE = 0.15  # the least of an AP that wakes for one user, over the others'
_BACKHAUL_SCALE = 0.85  # in the link search, whose zero forcing understates the loads
_LINK_TRIES = 40
NEW_LINKS = (stage(8, 0.2, margin_width=0.3, max_step=0.7), stage(12, 0.05))
SAME_LINKS = (stage(5, 0.1, margin_width=0.05), stage(7, 0.03))


class Surrogates(NamedTuple):
    """C surrogates. An AP that has no link in a design is asleep."""

    candidates: Candidates  # its scores are the user's objective, less the switching charge
    weights: Array  # (C, K) over the problem's
    amplitudes: Array  # (C, N) over the problem's: at most 1

    def take(self, chosen: Array | list[int]) -> "Surrogates":
        return Surrogates(self.candidates.take(chosen), self.weights[chosen], self.amplitudes[chosen])

    def join(self, *others: "Surrogates") -> "Surrogates":
        """The best for each choice of APs and users, best first. A new choice needs some moves before it can lead."""
        groups, weights, amplitudes = zip(self, *others, strict=True)
        both = Surrogates(merge(*groups), np.vstack(weights), np.vstack(amplitudes))
        firsts: dict[bytes, int] = {}
        choices = np.hstack([both.awake, both.candidates.served])
        for index in np.argsort(-both.candidates.scores, kind="stable").tolist():
            firsts.setdefault(choices[index].tobytes(), index)
        return both.take([*firsts.values()][:_MOST_KEPT])

    @property
    def awake(self) -> Array:
        """(C, N) bool."""
        return self.candidates.links.sum(axis=2) > 0


def _draw_factors(rng: Generator, count: int, size: int, most: float) -> Array:
    """(count, size) around 1. Each row has its own spread, and moves some entries alone, all together, or both."""
    spread = _LEAST_SPREAD * powers(most / _LEAST_SPREAD, rng.random((count, 1)))
    noise = rng.standard_normal((count, size + 1))
    noise[rng.random(noise.shape) >= 0.5] = 0
    return powers(math.e, spread * (noise[:, 1:] + noise[:, :1]))


def _fill_idle(values: Array, active: Array) -> Array:
    """Idle entries take the largest active one. Nothing selects them, so they would drift, and spoil their return."""
    return np.where(active | ~active.any(axis=1, keepdims=True), values, (values * active).max(axis=1, keepdims=True))


def _vary(parents: Surrogates, rng: Generator, spread: float = _LARGE_SPREAD) -> Surrogates:
    """A third change their weights, a third their power limits, and a third both."""
    count, aps, users = parents.candidates.links.shape
    kind = rng.integers(3, size=(count, 1))
    weights = parents.weights * np.where(kind != 0, _draw_factors(rng, count, users, spread), 1)
    amplitudes = parents.amplitudes * np.where(kind != 1, np.sqrt(_draw_factors(rng, count, aps, spread)), 1)
    return Surrogates(parents.candidates, weights.clip(_LEAST, 1 / _LEAST), amplitudes.clip(_LEAST, 1))


class SurrogateSpace:
    """The surrogates of one request. Each move takes parents, and returns a scored child of each."""

    def __init__(self, request: Request, budget: Budget, function: Function) -> None:
        self.request = request
        self.budget = budget
        self.function = function
        weights = request.problem.weights
        problem = replace(request.problem, weights=np.where(weights > 0, weights, _ZERO_WEIGHT * weights.max()))
        self.space = SearchSpace(replace(request, problem=problem, objective="sum_rate", initial=None), budget=budget)

    def values(self, rows: Array, radius: Array, precoders: Array) -> Array:
        """The function's, for the output of `effective_rows` and precoders (C, K, D) in √W."""
        problem = self.request.problem
        batch = as_batch(self.request.problem)
        count = len(rows)
        limits = batch._replace(backhaul=batch.backhaul.repeat(count, 0), weights=batch.weights.repeat(count, 0))
        scores = score_rows(limits, rows, radius, precoders, self.request.worst_case)
        return np.array([call_objective(self.function, problem, scores.evaluation(c), True) for c in range(count)])

    def score(self, surrogates: Surrogates) -> Surrogates:
        request = self.request
        candidates = surrogates.candidates
        batch = as_batch(self.request.problem)
        phases = candidates.phases
        if request.phases is not None:
            phases = request.phases[None].repeat(len(candidates.links), axis=0)
        each = [effective_rows(batch, row[None].copy()) for row in phases]
        rows, radius = map(np.concatenate, zip(*each, strict=True))
        values = self.values(rows, radius, self.space.unit * candidates.precoders)
        return surrogates._replace(candidates=candidates._replace(scores=values - request.charge(phases)))

    def _scale(self, networks: Network, surrogates: Surrogates) -> Network:
        weights = networks.weights * surrogates.weights
        amplitude = networks.amplitude * surrogates.amplitudes
        return networks._replace(weights=weights, amplitude=amplitude)

    def optimise(self, surrogates: Surrogates, stages: Stages) -> Surrogates:
        """Run the ascent on each surrogate, from its design."""
        networks = self._scale(repeat_network(self.space.base, len(surrogates.weights)), surrogates)
        candidates = self.space.optimise_jointly(surrogates.candidates, stages, networks=networks)
        utility = candidates.capacities * networks.weights  # the ascent takes a user's rate near zero, and never to it
        candidates.links[:] &= (utility >= _WEAK_SHARE * utility.max(axis=1, keepdims=True))[:, None]
        weights = _fill_idle(surrogates.weights, candidates.served)
        amplitudes = _fill_idle(surrogates.amplitudes, candidates.links.sum(axis=2) > 0)
        return self.score(Surrogates(candidates, weights, amplitudes))

    def from_design(self, design: Design) -> Surrogates:
        """The surrogate with the problem's weights and the design's power."""
        candidates = self.space.from_design(design)
        used = np.sqrt(self.space.link_power(candidates).sum(axis=2)) / self.space.base.amplitude
        amplitudes = _fill_idle(used, used > 0).clip(_LEAST, 1)
        return self.score(Surrogates(candidates, np.ones(candidates.capacities.shape), amplitudes))

    def as_request(self, surrogates: Surrogates) -> Request:
        """The first surrogate. An AP that sleeps has no backhaul, so that no search gives it a user."""
        request = self.space.request
        amplitudes = surrogates.amplitudes[0]
        awake = surrogates.awake[0]
        limits = {
            "power": np.maximum(request.problem.power * amplitudes * amplitudes, 1e-40),
            "weights": np.minimum(request.problem.weights * surrogates.weights[0], 1e40),
            "backhaul": np.where(awake, request.problem.backhaul, 0),
        }
        links = None if request.links is None else request.links & awake[:, None]
        return replace(request, problem=replace(request.problem, **limits), links=links)

    def _choose_links(self, surrogates: Surrogates, phases: Array, awake: Array) -> Surrogates:
        """Among the APs `awake` (C, N): the links that zero forcing ranks first, or all that are allowed."""
        space = self.space
        links = self.request.links
        if links is None:
            networks = self._scale(space.networks_at(phases), surrogates)
            networks = networks._replace(backhaul=np.where(awake, _BACKHAUL_SCALE * networks.backhaul, 0))
            links = space.search_links(networks, phases, 1, 1, _LINK_TRIES).links
            links[::2] = True  # zero forcing overlooks weak users, whom the phases can still reach
        candidates = space.new_candidates(phases, links & awake[..., None])
        return self.optimise(surrogates._replace(candidates=candidates), NEW_LINKS)

    def first_surrogates(self, rng: Generator) -> Surrogates:
        """With no parents: the problem's own weights, on all APs at full power, and then on fewer at less."""
        space = self.space
        weights = np.ones((LANES, space.users))
        phases = draw_start_phases(space, rng, weights)
        awake = ranks(-link_gains(space, space.networks_at(phases)).sum(axis=2)) < _FIRST_AP_SHARES * space.aps
        amplitudes = _FIRST_AMPLITUDES.repeat(space.aps, axis=1)
        candidates = space.new_candidates(phases, awake[..., None].repeat(space.users, axis=2))
        return self._choose_links(Surrogates(candidates, weights, amplitudes), phases, awake)

    def start_afresh(self, parents: Surrogates, rng: Generator) -> Surrogates:
        """New phases, and any number of APs at any power."""
        count, aps = parents.amplitudes.shape
        most, least = _FRESH_AMPLITUDES
        sizes = powers(aps + 1.0, rng.random((count, 1))).astype(int)
        awake = rng.random((count, aps)).argsort(kind="stable") < sizes
        amplitudes = np.minimum(most * powers(least / most, rng.random((count, 1))), 1).repeat(aps, axis=1)
        children = _vary(parents, rng)._replace(amplitudes=amplitudes)
        phases = draw_start_phases(self.space, rng, children.weights / children.weights.max(axis=1, keepdims=True))
        return self._choose_links(children, phases, awake)

    def change_aps(self, parents: Surrogates, rng: Generator) -> Surrogates:
        """Wake an AP, put one to sleep, or both; and choose the links again."""
        awake = parents.awake
        each = np.arange(len(parents.weights))
        order = np.where(awake, 1, -1) * (1 + rng.random(awake.shape))
        kind = rng.integers(3, size=len(each))
        alone = awake.sum(axis=1) <= 1
        awake[each, order.argmin(axis=1)] |= (kind != 0) | alone
        awake[each, order.argmax(axis=1)] &= np.where(alone, kind != 0, kind == 1)
        return self._choose_links(parents, parents.candidates.phases, awake)

    def change_users(self, parents: Surrogates, rng: Generator) -> Surrogates:
        """Drop a user, or serve one more from its strongest AP; one that is awake, if the request allows that."""
        space = self.space
        candidates = parents.candidates
        count = len(parents.weights)
        each = np.arange(count)
        links = candidates.links.copy()
        users = rng.permutation(np.resize(rng.permutation(space.users), count))  # each in turn
        rows = space.networks_at(candidates.phases).rows[each, users].reshape(count, space.aps, -1)
        gains = squares(rows).sum(axis=2) * np.where(parents.awake, 1, _LEAST)
        if self.request.links is not None:
            gains *= self.request.links.T[users]
        links[each, :, users] = False
        links[each, gains.argmax(axis=1), users] = ~candidates.served[each, users]
        weights = parents.weights.copy()
        weights[each, users] *= 1 + 2 * rng.random(count)
        # An AP that wakes for this user may be worth only a little power.
        amplitudes = parents.amplitudes * np.where(parents.awake, 1, powers(_NEW_AMPLITUDE, rng.random((count, 1))))
        return self._relink(Surrogates(candidates, weights, amplitudes.clip(_LEAST, 1)), links)

    def _relink(self, parents: Surrogates, links: Array) -> Surrogates:
        moved = parents.candidates._replace(links=links, parameters=parents.candidates.parameters.copy())
        moved = self.space.start_new_users(moved, moved.served & ~parents.candidates.served)
        return self.optimise(parents._replace(candidates=moved), NEW_LINKS)

    def change_links(self, parents: Surrogates, rng: Generator) -> Surrogates:
        """One or two links of the APs that are awake."""
        candidates = parents.candidates
        odds = np.ones(parents.candidates.links.shape[1:])
        draws = rng.random((len(candidates.links), 2, 2, DRAWS_PER_MOVE))
        sets = [
            draw_neighbours(candidates.links[c], odds, odds * awake[:, None], draws[c])[rng.integers(2)]
            for c, awake in enumerate(parents.awake)
        ]
        return self._relink(parents, np.array(sets))

    def change_limits(self, parents: Surrogates, rng: Generator) -> Surrogates:
        """Other weights and power limits, on the same links."""
        return self.optimise(_vary(parents, rng), SAME_LINKS)

    def polish(self, parents: Surrogates, rng: Generator) -> Surrogates:
        """A long ascent, with little smoothing, on one batch of lanes. The first surrogate stays as it is."""
        children = _vary(parents.take(np.arange(LANES)), rng, _SMALL_SPREAD)
        children.weights[0] = parents.weights[0]
        children.amplitudes[0] = parents.amplitudes[0]
        return self.optimise(children, POLISH)
