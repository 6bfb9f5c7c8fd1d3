"""What a scenario's geometry says about a user's channel, before any sounding."""

import functools

import numpy as np
from scipy.cluster.vq import vq

from ris_cf_env import Measurements, Scenario
from ris_cf_env.model.drop import Drop
from ris_cf_env.model.parameters import POSITIONS
from ris_cf_env.model.portable import squares
from ris_cf_env.support.arrays import Array

from .mixture import Belief, Mixture

_POSITIONS = 2**15  # candidates for a user's place; a large surface gets fewer
_MOST_NUMBERS = 2**21
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
_ROUNDS = 6  # of k-means


def _one_class_each(drop: Drop, users: Array, blockage_db: Array | float) -> Mixture:
    """The channel's distribution at each of the positions `users` (P, 3)."""
    _, elements, aps, antennas = drop.scenario.shape
    count = len(users)
    width = aps * antennas
    ends = [count * width, count * (width + elements)]
    mean, spread = drop.statistics(users, blockage_db)
    _, outgoing, incoming = np.split(mean, ends)
    direct, variances, scatter = np.split(spread * spread, ends)
    outgoing = outgoing.reshape(count, elements).conj()
    variances = variances.reshape(count, elements)
    reflected = (squares(outgoing) + variances)[..., None] * scatter[::antennas].reshape(elements, aps)
    white = np.concatenate([direct[::antennas].reshape(count, 1, aps), reflected], axis=1)
    shares = np.full((count, 1), 1 / count)
    return Mixture(incoming.reshape(elements, aps, antennas), shares, outgoing[:, None], variances, white)


def belief_at_positions(scenario: Scenario, seen: Measurements, index: int = -1) -> Belief:
    """The exact mean and covariance of the channel, at the positions of one of the observations in `seen`."""
    drop = Drop(scenario, np.random.default_rng(0))
    drop.aps, drop.surfaces, users = (getattr(seen, name)[index] for name in POSITIONS)
    each = _one_class_each(drop, users, np.array(scenario.direct_blockage_db))
    mean = np.pad(each.means[:, 0, :, None, None] * each.incoming, ((0, 0), (1, 0), (0, 0), (0, 0)))
    covariance = each.variances[:, None] * np.eye(len(each.incoming))
    return Belief(mean, covariance, scenario.num_antennas * each.white, each.incoming)


def cluster(points: Array, count: int) -> Array:
    """A label below `count` for each point (P, F), by k-means from the points that lie farthest apart.

    That start gives rare but distinct points, such as users next to a surface, clusters of their own.
    """
    norms = (points * points).sum(1)
    distance = np.full(len(points), np.inf)
    centres = np.empty((count, points.shape[1]))
    for index in range(count):
        centres[index] = centre = points[distance.argmax()]
        distance = np.minimum(distance, norms - 2 * (points @ centre) + centre @ centre)
    for _ in range(_ROUNDS):
        labels = vq(points, centres, check_finite=False)[0]
        centres = np.array([points[labels == label].mean(0) for label in np.unique(labels)])
    return vq(points, centres, check_finite=False)[0]


def merge_classes(each: Mixture, labels: Array, components: int) -> Mixture:
    """From one class for each position or draw, one for each label, with its means clustered into `components`."""
    classes = []
    for members in (labels == label for label in np.unique(labels)):
        points = each.means[members, 0]
        belongs = np.eye(components)[cluster(np.pad(points.view(float), ((0, 0), (0, 1))), components)]
        counts = belongs.sum(0)
        means = belongs.T @ points / np.maximum(counts, 1)[:, None]
        variances = (each.variances[members] + squares(points - belongs @ means)).mean(0)
        classes.append((counts / len(labels), means, variances, each.white[members].mean(0)))
    return Mixture(each.incoming, *map(np.array, zip(*classes, strict=True)))


@functools.lru_cache(16)
def position_prior(scenario: Scenario, user: int, noise: float, classes: int, components: int) -> Mixture:
    """A mixture over where the user may stand, for surfaces at fixed positions and soundings with that `noise`."""
    drop = Drop(scenario, np.random.default_rng(0))
    elements = scenario.shape[1]
    blockage = np.broadcast_to(scenario.direct_blockage_db, scenario.num_users)[user]
    if scenario.user_positions_m:
        return _one_class_each(drop, drop.users[user, None], blockage)
    order = np.arange(min(_POSITIONS, _MOST_NUMBERS // (elements + 1)))
    spiral = scenario.cell_radius_m * np.sqrt((order + 0.5) / len(order)) * np.exp(1j * _GOLDEN_ANGLE * order)
    users = np.stack([spiral.real, spiral.imag, np.full(len(order), scenario.user_height_m)], axis=1)
    each = _one_class_each(drop, users, blockage)
    # Positions share a class if each surface's scatter and each AP's white part are about as strong, against the noise.
    scatter = each.variances * squares(each.incoming).sum(2).mean(1)
    scatter = scatter.reshape(len(users), scenario.num_ris, scenario.num_elements).sum(2)
    features = np.concatenate([2 * np.log(scatter + noise / 4), np.log(each.white.sum(1) + noise / 4)], axis=1)
    return merge_classes(each, cluster(features, classes), components)
