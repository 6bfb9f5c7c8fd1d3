"""A request in the kernels' terms, and the steps that both optimisers take on it.

Nothing here uses BLAS or NumPy's vector code, whose rounding varies: see `ris_cf_env.model.portable`.
"""

import math
from functools import cache, cached_property

import numpy as np

from ris_cf_env.kernels.compiler.lanes import PRECISIONS
from ris_cf_env.kernels.design.aligning import align_phases
from ris_cf_env.kernels.design.ascent import ascend, default_parameters, parameter_scales
from ris_cf_env.kernels.design.records import TILE, Designs, Surfaces
from ris_cf_env.kernels.design.surfaces import element_shares, fill_tiles
from ris_cf_env.kernels.design.zero_forcing import parameter_layout
from ris_cf_env.kernels.links.min_rate import SETS_PER_SEARCH, search_min_rate_links
from ris_cf_env.kernels.links.search import search_links
from ris_cf_env.kernels.scoring.score import effective_rows
from ris_cf_env.kernels.types import Batch, Network
from ris_cf_env.kernels.uplink.channel import CascadedHops, split_hops
from ris_cf_env.model.portable import amplitudes, squares
from ris_cf_env.model.precoder import links_of, normalise, search_budget
from ris_cf_env.model.problem import as_batch
from ris_cf_env.support.arrays import Array

from .budget import Budget
from .candidates import Candidates
from .solution import Design, Request
from .stages import Stages, count_evaluations, resized

_PHASE_SCALE = 3.0  # radians per unit of the ascent's variable, at unit curvature, on a small network
_AP_SCALE = 0.4  # of the APs' weights, over their scale in the env's precoder
_TYPICAL_PHASE = 3.9  # radians: a lossy element's amplitude is about that of an optimised surface
_RIDGE = 0.1  # regularisation of the link search's zero forcing
LANES = PRECISIONS[32].lanes  # designs that are optimised for the price of one
FEW_LINKS = 25  # AP-user pairs, at most
_MOST_LENGTH = 4.0
_FEWEST_EVALUATIONS = 3
_MATCHED_REGULARISER = 4.0  # log of the regularisation, over the plain one
_WEAK_SHARE = 0.01  # share of the best user's weighted rate, below which a user counts as not served
_SINGLE = (1e-4, 1e7)  # the SNRs, weights and power ratios that single precision serves well


def first_network(networks: Network) -> Network:
    """The one network of a batch."""
    return Network(*(array[0] for array in networks))


def repeat_network(network: Network, count: int) -> Network:
    return Network(*(array.repeat(count, axis=0) for array in network))


def _largest(values: Array) -> float:
    """Of a few numbers, for which NumPy's own takes several times as long."""
    return max(values.ravel().tolist())


@cache
def _parameter_scales(users: int, aps: int) -> Array:
    layout = parameter_layout(users, aps)
    scales = parameter_scales(users, aps)
    scales[layout.ap_weights : layout.link_weights] *= _AP_SCALE
    return scales


class SearchSpace:
    """With `double`, or where the numbers are extreme, its ascents run in double precision and half as many lanes."""

    def __init__(self, request: Request, double: bool = False, budget: Budget | None = None) -> None:
        problem = request.problem
        batch = as_batch(problem)
        self.request = request
        self.budget = Budget(request) if budget is None else budget
        self.max_min = request.objective == "min_rate"
        self.users, elements, self.aps, self.antennas = problem.shape
        self.elements = elements if request.phases is None else 0
        self.min_amplitude = problem.min_amplitude if self.elements else 1.0
        self.base, unit = normalise(batch, *self._fixed_rows(batch))
        self.unit = float(unit[0, 0])
        self._gains = self.unit / np.sqrt(problem.noise)
        self._cascaded = np.ascontiguousarray(batch.cascaded[0, :, : self.elements])
        self.anchor = request.anchor[: self.elements] if request.switching_cost else np.zeros(self.elements, complex)
        self._radii = np.array([problem.direct_radius, problem.cascaded_radius]) * self._gains
        if self.elements:
            self.base = self.base._replace(rows=batch.direct.conj() * self._gains[:, None])
        if self.min_amplitude < 1:  # this radius then only scales the parameters
            self.base = self.base._replace(radius=self._radius_at(np.full((1, elements), _TYPICAL_PHASE)))
        if self.max_min:
            self.base = self.base._replace(weights=(self.base.weights > 0).astype(float))
        # L-BFGS needs more steps the more limits are coupled. This many times a stage's evaluations are made.
        self.length = min(max(math.sqrt(self.aps * self.users / FEW_LINKS), 1.0), _MOST_LENGTH)
        self._strength, self._shares = element_shares(self.base.rows[0], self._cascaded, self._gains)
        sizes = _largest(self._strength) ** 2, _largest(self.base.weights), min(self.base.amplitude.flat) ** 2
        ordinary = _SINGLE[0] < min(sizes) and max(*sizes, _largest(self.base.radius) ** 2) < _SINGLE[1]
        self._dtype = np.complex64 if ordinary and not double else np.complex128
        none = np.empty((0, 0, 0, TILE), self._dtype)
        self._no_surfaces = Surfaces(none, none, np.empty(0, self._dtype), 1.0, self._radii)
        self.allowed = (self.base.weights > 0).repeat(self.aps, axis=0)  # (N, K)
        if request.links is not None:
            self.allowed &= request.links
        self.layout = parameter_layout(self.users, self.aps)

    @property
    def error_share(self) -> float:
        """The largest, of a row's norm."""
        return _largest(self.base.radius[0] / self._strength)

    @cached_property
    def top_rate(self) -> float:
        """About the most bit/s/Hz that one user could get with all the power, and no backhaul limit."""
        power = sum(amplitude * amplitude for amplitude in self.base.amplitude[0].tolist())
        users = zip(self._strength.tolist(), self.base.radius[0].tolist(), strict=True)
        return math.log2(1 + max(norm * norm * power / (1 + radius * radius * power) for norm, radius in users))

    @cached_property
    def phase_scales(self) -> Array:
        """(E,). The curvature along a phase is about that element's share in the rows, when all add up."""
        curvatures = self.length * (self._shares + np.sqrt(squares(self.anchor)) + 1e-12)
        return _PHASE_SCALE / np.sqrt(curvatures)

    @cached_property
    def cascaded(self) -> Array:
        """(K, E, D) normalised."""
        return self._cascaded * self._gains[:, None, None]

    @cached_property
    def surfaces(self) -> Surfaces:
        tiles = self._tiles(self._cascaded, self._gains)
        return Surfaces(*tiles, self.anchor.astype(self._dtype), self.min_amplitude, self._radii)

    @cached_property
    def hops(self) -> CascadedHops:
        outgoing, incoming, energies, exact = split_hops(self._cascaded, self._gains)
        if exact:
            tiles = self._tiles(incoming[None], np.ones(1))
            return CascadedHops(outgoing[..., None].astype(self._dtype), *tiles, energies)
        none = self._no_surfaces.forward
        return CascadedHops(self.cascaded.astype(self._dtype), none, none, energies)

    def _tiles(self, matrices: Array, gains: Array) -> tuple[Array, Array]:
        count, elements, width = matrices.shape
        forward = np.zeros((count, math.ceil(width / TILE), elements, TILE), self._dtype)
        backward = np.zeros((count, math.ceil(elements / TILE), width, TILE), self._dtype)
        fill_tiles(matrices, gains, forward, backward)
        return forward, backward

    def _fixed_rows(self, batch: Batch) -> tuple[Array, Array]:
        """As `effective_rows`. Where the elements are free to turn, only the radii count."""
        if not self.elements:
            return effective_rows(batch, self._all_phases(np.zeros(0))[None])
        radius = batch.direct_radius + math.sqrt(self.elements) * batch.cascaded_radius
        return batch.direct, 1.0 / np.sqrt(batch.noise) * radius

    def _all_phases(self, phases: Array) -> Array:
        return phases if self.request.phases is None else self.request.phases

    def _radius_at(self, phases: Array) -> Array:
        norms = np.sqrt(squares(amplitudes(phases, self.min_amplitude)).sum(axis=1, keepdims=True))
        return self._radii[0] + norms * self._radii[1]

    def networks_with(self, rows: Array, phases: Array) -> Network:
        """A network for each of `rows` (C, K, D), which are those of `phases` (C, E)."""
        networks = Network(rows, *(each.repeat(len(rows), axis=0) for each in self.base[1:]))
        return networks._replace(radius=self._radius_at(phases)) if self.min_amplitude < 1 else networks

    def networks_at(self, phases: Array) -> Network:
        """A network for each of `phases` (C, E), with every element fixed."""
        if self.min_amplitude < 1:
            batch = as_batch(self.request.problem)
            rows = self.unit * np.concatenate([effective_rows(batch, np.array([each]))[0] for each in phases])
        else:
            _, rows = align_phases(self.base, self.surfaces, phases, np.ones((len(phases), self.users)), rounds=0)
        return self.networks_with(rows, phases)

    def align_phases(self, phases: Array, priorities: Array) -> Array:
        """Turn `phases` (C, E) to strengthen the users' rows, so that no user starts below its error radius."""
        return align_phases(self.base, self.surfaces, phases, priorities, rounds=2)[0]

    def new_candidates(self, phases: Array, links: Array) -> Candidates:
        """Designs on `links` (C, N, K), which share `phases` evenly, with no precoder or score yet."""
        count = len(links)
        precoders = np.zeros((len(links), *self.base.rows.shape[1:]), complex)
        phases = phases.repeat(count // len(phases), axis=0)
        start = default_parameters(count, self.users, self.aps)
        return Candidates(np.zeros(count), phases, links, *start, precoders, np.zeros((count, self.users)))

    def search_links(self, networks: Network, phases: Array, count: int, searches: int, tries: int) -> Candidates:
        """About `count` link sets for each network, from `searches` runs of `precode`'s, each of `tries` sets."""
        tries = self.budget.share_of(min(tries, search_budget(self.users, self.aps)))
        if self.max_min:
            links = search_min_rate_links(networks, -(-count // SETS_PER_SEARCH), tries, _RIDGE)
        else:
            links = links_of(search_links(networks, count, searches, tries, _RIDGE), self.aps)
        return self.new_candidates(phases, links)

    def link_power(self, candidates: Candidates) -> Array:
        """(C, N, K)."""
        return squares(candidates.precoders).reshape(len(candidates.links), self.users, self.aps, -1).sum(axis=3).mT

    def link_weights(self, candidates: Candidates) -> Array:
        """A view (C, N, K)."""
        weights = candidates.parameters[:, self.layout.link_weights : self.layout.power_angle]
        return weights.reshape(candidates.links.shape)

    def regularisers(self, candidates: Candidates) -> Array:
        """A view (C, K)."""
        return candidates.parameters[:, self.layout.regularisers : self.layout.ap_weights]

    def backhaul_duals(self, candidates: Candidates) -> Array:
        """A view (C, N)."""
        return candidates.duals[:, self.users : self.users + self.aps]

    def start_new_users(self, candidates: Candidates, newcomers: Array) -> Candidates:
        """Give the users `newcomers` (C, K) the mean parameters of those who were served already."""
        others = candidates.served & ~newcomers
        for start in (self.layout.amplitudes, self.layout.regularisers):
            parameters = candidates.parameters[:, start : start + self.users]
            mean = (parameters * others).sum(axis=1, keepdims=True) / np.maximum(others.sum(axis=1, keepdims=True), 1)
            parameters[:] = np.where(newcomers, mean, parameters)
        return candidates

    def match_beams(self, candidates: Candidates) -> Candidates:
        """With matched beams. They leave a weak user a signal to start from, where zero forcing would leave none."""
        matched = candidates._replace(parameters=candidates.parameters.copy())
        self.regularisers(matched)[:] = _MATCHED_REGULARISER
        return matched

    def drop_weak_users(self, candidates: Candidates) -> Candidates:
        """Without the users whose rate is near zero, which the ascent approaches and never reaches."""
        utility = np.minimum(candidates.capacities, self.base.backhaul.max()) * self.base.weights
        kept = (utility >= _WEAK_SHARE * utility.max(axis=1, keepdims=True)) | self.max_min
        return candidates._replace(links=candidates.links & kept[:, None])

    def _ascend(
        self,
        networks: Network,
        candidates: Candidates,
        stages: Stages,
        link_scale: float,
        free: Array | None,
        scale: float = 1,
        evaluations: int | None = None,
    ) -> Candidates:
        """With `free` (C, E) those phases turn too, and `networks` is the base."""
        count = self.layout.size
        if free is None:
            surfaces = self._no_surfaces
            points = candidates.parameters.copy()
        else:
            surfaces = self.surfaces
            points = np.concatenate([candidates.parameters, candidates.phases], axis=1)
        scales = np.empty_like(points)
        scales[:, :count] = _parameter_scales(self.users, self.aps)
        scales[:, self.layout.link_weights : self.layout.power_angle] *= link_scale
        if free is not None:
            scales[:, count:] = self.phase_scales * free
        links = np.ascontiguousarray(candidates.links & self.allowed)
        duals = candidates.duals.copy()
        results = np.empty_like(candidates.precoders), np.empty_like(candidates.capacities)
        designs = Designs(links, points, scale * scales, duals, *results)

        kind = "precoders" if free is None else "joint"
        batches = max(math.ceil(len(links) / LANES), 1)
        if evaluations is None:
            evaluations = max(round(count_evaluations(stages) * self.length * self.budget.effort), _FEWEST_EVALUATIONS)
        # All that is known of a first joint ascent is that it turns the phases of every lane.
        evaluations = self.budget.affordable(kind, batches * evaluations, 1 if free is None else LANES) // batches
        with self.budget.measuring(kind, batches * (evaluations + 1)):
            scores = ascend(networks, surfaces, designs, resized(stages, evaluations), self.max_min)
        phases = candidates.phases if free is None else points[:, count:]
        return Candidates(scores, phases, links, points[:, :count], duals, *results)

    def optimise_precoders(
        self,
        networks: Network,
        candidates: Candidates,
        stages: Stages,
        link_scale: float = 1,
        evaluations: int | None = None,
    ) -> Candidates:
        """Improve the precoders alone. The designs share `networks` evenly, which hold the rows for their phases.

        The stages' `evaluations` follow the network's size and the budget's effort, unless they are given.
        """
        tuned = self._ascend(networks, candidates, stages, link_scale, None, evaluations=evaluations)
        charges = self.request.charge(candidates.phases) if self.elements and self.request.switching_cost else 0.0
        return tuned._replace(scores=tuned.scores - charges)

    def optimise_jointly(
        self,
        candidates: Candidates,
        stages: Stages,
        free: Array | None = None,
        link_scale: float = 1,
        networks: Network | None = None,
        scale: float = 1,
        evaluations: int | None = None,
    ) -> Candidates:
        """Improve precoders and phases together: all elements, or those that are `free` (C, E).

        The designs share `networks` evenly: copies of `base` with other weights or limits. Every variable moves
        `scale` times as far in the first step, and a stage's longest step grows likewise.
        """
        free = np.ones(self.elements) if free is None else free
        networks = self.base if networks is None else networks
        return self._ascend(networks, candidates, stages, link_scale, free, scale, evaluations)

    def from_design(self, design: Design) -> Candidates:
        """A design from elsewhere: its phases, its links and its users' powers. It has no score."""
        precoders = design.precoder.reshape(self.base.rows.shape) / self.unit
        candidates = self.new_candidates(design.phases[None, : self.elements], links_of(precoders, self.aps))
        power = squares(precoders[0]).sum(axis=1)
        shares = np.maximum(power / (power.max() + 1e-300), 1e-6)
        candidates.parameters[0, : self.layout.regularisers] = [0.5 * math.log(share) for share in shares]
        return candidates._replace(scores=np.full(1, -np.inf), precoders=precoders)

    def to_design(self, phases: Array, precoder: Array) -> Design:
        """In physical units, with any excess power that rounding left taken off."""
        problem = self.request.problem
        precoder = self.unit * precoder.reshape(problem.direct.shape)
        excess = np.maximum(squares(precoder).sum(axis=(0, 2)) / problem.power, 1)
        return Design(self._all_phases(phases) % (2 * np.pi), precoder / np.sqrt(excess)[:, None])
