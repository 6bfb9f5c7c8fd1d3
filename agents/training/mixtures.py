"""A belief network's prior, from the training channels alone: a Gaussian mixture, by expectation-maximisation."""

import itertools
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from oracle.optimisers.estimation.linear import stacked_rows, training_draws
from oracle.optimisers.estimation.mixture import Mixture
from oracle.optimisers.estimation.priors import cluster, merge_classes
from ris_cf_env.envs.settings import Settings
from ris_cf_env.envs.simulator import Simulator
from ris_cf_env.model.portable import squares
from ris_cf_env.support.arrays import Array

from ..networks.stored_priors import stored_laws, stored_mixture

SIZE = 16, 48  # classes, and the components of each
SIZE_WITH_MEMORY = 12, 64  # where the soundings come one a step
DRAWS = 12_288
_AT_ONCE = 256
_ITERATIONS = 6
_TINY = 1e-9  # of the mean energy: the least variance


def _incoming(cascaded: Array) -> Array:
    """(E, D): the direction, of norm one, along which each element's rows (P, E, D) mostly lie."""
    rows = (cascaded / np.sqrt(squares(cascaded).sum(2, keepdims=True) + 1e-300)).swapaxes(0, 1)
    return np.linalg.eigh(rows.mT @ rows.conj())[1][..., -1]


def _split(rows: Array, incoming: Array, aps: int) -> tuple[Array, Array]:
    """Rows (P, E + 1, D) as u (P, E) along `incoming`, and the energy (P, E + 1, N) left at one antenna of each AP."""
    outgoing = np.einsum("pmd,md->pm", rows[:, 1:], incoming.conj())
    left = rows.copy()
    left[:, 1:] -= outgoing[..., None] * incoming
    return outgoing, squares(left).reshape(*rows.shape[:2], aps, -1).mean(3).astype(np.float32)


def _likeliest(mixture: Mixture, outgoing: Array, white: Array, least: float) -> Array:
    """Each draw's likeliest component, by u and the direct link. Components are numbered across the classes."""
    classes, components, _ = mixture.means.shape
    precision = 1 / (mixture.variances + least)
    direct = mixture.white[:, 0] + least
    # The log-likelihood has a term that a class shares, one of the component alone, and one that is linear in u.
    shared = np.log(precision).sum(1) - squares(outgoing) @ precision.T
    shared -= mixture.incoming.shape[2] * (np.log(direct).sum(1) + white[:, 0] @ (1 / direct).T)
    own = np.log(mixture.shares + 1e-300) - (squares(mixture.means) * precision[:, None]).sum(2)
    slopes = (2 * mixture.means * precision[:, None]).view(float)
    best = np.full(len(outgoing), -np.inf)
    chosen = np.zeros(len(outgoing), int)
    for c in range(classes):
        scores = outgoing.view(float) @ slopes[c].T + own[c]
        score = scores.max(1) + shared[:, c]
        chosen = np.where(score > best, c * components + scores.argmax(1), chosen)
        best = np.maximum(best, score)
    return chosen


def _improve(mixture: Mixture, outgoing: Array, white: Array, least: float) -> Mixture:
    """Give each draw to its likeliest component, and fit the components again."""
    classes, components, elements = mixture.means.shape
    count = len(outgoing)
    chosen = _likeliest(mixture, outgoing, white, least)
    belongs = _members(chosen, classes * components)
    in_class = _members(chosen // components, classes)
    counts = belongs.sum(1).reshape(classes, components, 1)
    means = (belongs @ outgoing).reshape(classes, components, elements) / np.maximum(counts, 1)
    sizes = np.maximum(counts.sum(1), 1)
    variances = (in_class @ squares(outgoing) - (counts * squares(means)).sum(1)).clip(0) / sizes
    white = (in_class @ white.reshape(count, -1) / sizes).reshape(mixture.white.shape)
    return Mixture(mixture.incoming, counts[..., 0] / count, means, variances, white)


def _members(labels: Array, count: int) -> csr_array:
    return csr_array((np.ones(len(labels)), (labels, np.arange(len(labels)))), (count, len(labels)))


def fit_mixture(incoming: Array, outgoing: Array, white: Array, classes: int, components: int) -> Mixture:
    energy = squares(outgoing)
    least = _TINY * energy.mean() + 1e-300
    features = np.log(np.concatenate([energy, white[:, 0]], axis=1) + np.median(energy) + least)
    each = Mixture(incoming, np.empty(0), outgoing[:, None], np.zeros_like(energy), white)
    mixture = merge_classes(each, cluster(features, classes), components)
    for _ in range(_ITERATIONS):
        mixture = _improve(mixture, outgoing, white, least)
    return mixture


def fit_prior(settings: Settings) -> dict[str, Array]:
    """The weights that `stored_priors` reads."""
    _, elements, aps, _ = settings.scenario.shape
    draws = training_draws(settings, _AT_ONCE, DRAWS // _AT_ONCE)
    first = next(draws)
    batch = first.batch
    radius = batch.direct_radius + np.sqrt(elements) * batch.cascaded_radius
    energy = squares(batch.cascaded).sum((2, 3))
    stored: dict[str, Any] = {"leakage": [np.median(radius * radius / (energy + 1e-300))]}
    if settings.knowledge.shows_positions:
        stored |= stored_laws(settings.scenario)
    else:
        incoming = _incoming(np.concatenate(batch.cascaded))
        parts = (
            _split(np.concatenate(stacked_rows(each.batch)), incoming, aps) for each in itertools.chain([first], draws)
        )
        outgoing, white = map(np.concatenate, zip(*parts, strict=True))
        size = SIZE_WITH_MEMORY if settings.knowledge.ties_steps else SIZE
        mixture = fit_mixture(incoming.reshape(elements, aps, -1), outgoing, white, *size)
        stored |= stored_mixture(mixture, _correlation(first))
    return {name: np.array(values, np.float32, order="C") for name, values in stored.items()}


def _correlation(simulator: Simulator) -> float:
    """Of the direct link, from one block to the next. With no line of sight, that is the fading's own."""
    before = simulator.batch.direct.copy()
    simulator.advance()
    norms = np.sqrt(squares(before).sum(2) * squares(simulator.batch.direct).sum(2)) + 1e-300
    return float(np.clip(((before.conj() * simulator.batch.direct).real.sum(2) / norms).mean(), 0, 1))
