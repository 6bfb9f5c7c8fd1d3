"""What a policy for a hidden channel knows of it beforehand, and the beliefs that it draws from its observations.

With soundings that is a Gaussian mixture, fitted to training channels. With positions it is the laws of propagation.
"""

import functools
import zlib
from typing import Any

import numpy as np

from oracle.optimisers.estimation.mixture import Belief, Conditioner, Mixture
from oracle.optimisers.estimation.priors import belief_at_positions
from oracle.optimisers.estimation.soundings import REMEMBERED, Soundings, reflections_of
from ris_cf_env import Measurements, Scenario
from ris_cf_env.envs.knowledge import KNOWLEDGE
from ris_cf_env.support.arrays import Array

from .layers import Shapes, Weights

LAWS = ("direct_blockage_db", "reference_loss_db", "direct_exponent", "ris_exponent", "rician_factor", "los_range_m")
_PAIRS = ("incoming", "means")  # complex, so stored with a last axis of two
_CONDITIONERS: dict[tuple[Any, ...], Conditioner] = {}
_KEPT = 8
History = tuple[Array, Array]  # one env's soundings (K, P, ...), and the elements' coefficients (P, E) in them


def prior_shapes(weights: Weights) -> Shapes:
    if "laws" in weights:
        return {"leakage": (1,), "laws": (len(LAWS),), "surface": (2,)}
    elements, aps, antennas, _ = weights["incoming"].shape
    classes, components = weights["shares"].shape
    return {
        "leakage": (1,),
        "correlation": (1,),
        "incoming": (elements, aps, antennas, 2),
        "shares": (classes, components),
        "means": (classes, components, elements, 2),
        "variances": (classes, elements),
        "white": (classes, elements + 1, aps),
    }


def stored_laws(scenario: Scenario) -> dict[str, Any]:
    """Users' blockages are averaged."""
    laws = [min(np.mean(getattr(scenario, name)), 1e30) for name in LAWS]
    return {"laws": laws, "surface": [scenario.num_elements, scenario.ris_rows]}


def stored_mixture(mixture: Mixture, correlation: float) -> dict[str, Any]:
    arrays = mixture._asdict()
    return arrays | {name: arrays[name][..., None].view(float) for name in _PAIRS} | {"correlation": [correlation]}


def _mixture(weights: Weights) -> Mixture:
    arrays = {name: weights[name].astype(float, order="C") for name in Mixture._fields}
    return Mixture(**arrays | {name: arrays[name].view(complex)[..., 0] for name in _PAIRS})


@functools.lru_cache(8)
def _scenario(laws: tuple[float, ...], rows: int, surfaces: int, shape: tuple[int, ...]) -> Scenario:
    users, elements, aps, antennas = shape
    values: dict[str, Any] = {"num_users": users, "num_aps": aps, "num_antennas": antennas, "num_ris": surfaces}
    values.update(zip(LAWS, laws, strict=True))
    return Scenario(**values, num_elements=elements // surfaces, ris_rows=rows)


def _at_positions(weights: Weights, seen: Measurements) -> list[Belief]:
    if seen.ris_positions_m is None:
        raise ValueError(f'observation has knowledge "{seen.knowledge}", and this policy was trained on "positions"')
    size, surfaces, _ = seen.ris_positions_m.shape
    each, rows = weights["surface"].astype(int).tolist()
    if not surfaces or seen.shape[1] != surfaces * each:
        raise ValueError(f"observation has {seen.shape[1]} elements, and this policy's surfaces have {each} each")
    scenario = _scenario(tuple(weights["laws"].tolist()), rows, surfaces, seen.shape)
    return [belief_at_positions(scenario, seen, b) for b in range(size)]


def _conditioner(weights: Weights, soundings: Soundings, noise: float) -> Conditioner:
    """Pilots never change, so theirs is kept. The weights are known by their content, since workers get copies."""
    reflections = soundings.reflections
    ages = soundings.ages
    correlation = float(weights["correlation"][0])
    if ages.any():
        return Conditioner(_mixture(weights), reflections, ages, correlation, noise)
    key = *(zlib.crc32(weights[name].ravel()) for name in Mixture._fields), reflections.tobytes(), noise
    if (conditioner := _CONDITIONERS.get(key)) is None:
        if len(_CONDITIONERS) >= _KEPT:
            _CONDITIONERS.clear()
        conditioner = _CONDITIONERS[key] = Conditioner(_mixture(weights), reflections, ages, correlation, noise)
    return conditioner


def _after(weights: Weights, soundings: Soundings) -> Belief:
    return soundings.posterior(lambda _, noise: _conditioner(weights, soundings, noise).posterior, alike=True)


def _extended(earlier: list[History] | None, latest: list[History], seen: Measurements) -> list[History]:
    """Each env's soundings so far. An episode starts with every phase at zero, and an env may start one alone."""
    under_way = np.any(np.asarray(seen.previous_phases), axis=1)
    if earlier is None or not under_way.any():
        return latest
    if len(earlier) != len(latest) or len(earlier[0][0]) != len(latest[0][0]):
        raise ValueError("observation has another batch size or other users than the last: call policy.reset()")
    histories = list(latest)
    for b in np.flatnonzero(under_way):
        received = np.concatenate([earlier[b][0], latest[b][0]], axis=1)
        reflections = np.concatenate([earlier[b][1], latest[b][1]])
        histories[b] = received[:, -REMEMBERED:], reflections[-REMEMBERED:]
    return histories


def beliefs(weights: Weights, seen: Measurements, memory: dict[str, Any]) -> list[Belief]:
    """One for each observation of a batch. With feedback, `memory` keeps the soundings of each one's episode."""
    if "laws" in weights:
        return _at_positions(weights, seen)
    if seen.soundings is None or seen.sounding_noise is None:
        raise ValueError('observation has knowledge "positions", and this policy was trained on soundings')
    if seen.shape[1:] != (trained := weights["incoming"].shape[:3]):
        raise ValueError(f"observation has (E, N, Nt) = {seen.shape[1:]}, and this policy was trained with {trained}")
    histories = list(zip(seen.soundings, reflections_of(seen), strict=True))
    remembers = KNOWLEDGE[seen.knowledge].sounds_at_last_phases
    if remembers:
        histories = memory["histories"] = _extended(memory.get("histories"), histories, seen)
    believed = []
    for (received, reflections), noise in zip(histories, seen.sounding_noise, strict=True):
        count = len(reflections)
        ages: Array = np.arange(count)[::-1] if remembers else np.zeros(count)
        believed.append(_after(weights, Soundings(received, reflections, ages, noise)))
    return believed
