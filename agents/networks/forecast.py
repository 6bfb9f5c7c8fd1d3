"""The network for estimates that are one block old. It remembers its episode, and designs for the next block.

`spectra.py` predicts each link. Then `unrolled.py` designs for the predicted channel. Its graph network also sees how
far off each link's prediction may be, so that it can avoid beams that need links to add up in phase.

Each user has two links from each AP. One is direct. The other runs through the elements that hear this AP best, which
on a site are those of one surface: an observation does not say which surface an element is on.
"""

from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.observation import Observed, read_observations
from ris_cf_env.envs.settings import Settings
from ris_cf_env.support.arrays import Array

from . import spectra, unrolled
from .beamforming import Channels, normalise_channels
from .layers import Shapes, Weights, energy, log_features
from .proposal import Proposal, action_of
from .uplink import split_hops

ROUNDS = 3  # of the design
REMEMBERED = 16  # blocks
_ERROR_FEATURES = 8
_NEW_EPISODE = 1.0  # the least `_change` that starts an episode
_LARGEST_CHANGE = 4.0  # of one link, which may lose its only element to another AP


class Past(NamedTuple):
    """Each env's episode so far, oldest block first. Blocks before its start are zero."""

    direct: Any  # (B, K, N, T, Nt)
    outgoing: Any  # (B, K, T, E): from the elements to the users
    incoming: Any  # (B, E, D): from the APs to the elements in the last block, in rows of norm one
    members: Any  # (B, N, E): one where an element hears this AP best, else zero
    ages: Any  # (B,): how many of the blocks belong to the episode


def expected_shapes(weights: Weights) -> Shapes:
    rounds, width = unrolled.size_of(weights["round_bias"])
    own = {"restored": (spectra.KINDS,), "errors": (_ERROR_FEATURES, width)}
    return unrolled.weight_shapes(rounds, width) | spectra.SHAPES | own


def _with_predictor(design: Weights, rng: np.random.Generator) -> dict[str, Array]:
    """An unrolled network's weights, which at first ignore the errors, with those of an untrained predictor."""
    errors = np.zeros((_ERROR_FEATURES, unrolled.WIDTH), np.float32)
    restored = np.full(spectra.KINDS, 0.5, np.float32)
    return {**design, **spectra.first_weights(rng), "restored": restored, "errors": errors}


def first_weights(rounds: int, rng: np.random.Generator) -> dict[str, Array]:
    return _with_predictor(unrolled.first_weights(rounds, rng), rng)


def adapt(weights: Weights, settings: Settings) -> dict[str, Array]:
    """A run may start from an unrolled network."""
    if "errors" in weights:
        return dict(weights)
    return _with_predictor(unrolled.with_power_level(weights, False), np.random.default_rng(0))


def check_env(settings: Settings) -> None:
    if settings.delay != 1 or settings.scenario.switching_cost:
        raise ValueError("network forecast needs delay=1 and no switching_cost")


def _last_block(seen: Observed) -> Past:
    size, users, elements, _ = seen.cascaded.shape
    aps = seen.power.shape[1]
    # A user's errors grow with its whole channel, so the best view of an element is the largest share of a channel.
    parts = seen.cascaded.view(np.float32).reshape(size, users, -1)
    norms = np.sqrt(np.vecdot(parts, parts))[..., None] + 1e-20
    outgoing, incoming = split_hops(seen.cascaded * (1 / norms[..., None]))
    best = energy(incoming).reshape(size, elements, aps, seen.direct.shape[2] // aps).sum(3).argmax(2)
    members = (best[:, None] == np.arange(aps)[:, None]).astype(np.float32)
    direct = seen.direct.reshape(size, users, aps, 1, -1)
    return Past(direct, (outgoing * norms)[:, :, None], incoming, members, np.ones(size, int))


def _joined(past: Past, block: Past, goes_on: Array) -> Past:
    """`past` and then `block`. An env whose episode does not go on (B,) has `block` alone."""
    turns = np.vecdot(block.incoming, past.incoming) * goes_on[:, None]
    return block._replace(
        direct=np.concatenate([past.direct * goes_on[:, None, None, None, None], block.direct], 3),
        outgoing=np.concatenate([past.outgoing * turns[:, None, None], block.outgoing], 2),
        ages=past.ages * goes_on + 1,
    )


def extended(past: Past | None, seen: Observed) -> Past:
    """With one more block of the same episodes."""
    block = _last_block(seen)
    return block if past is None else _joined(past, block, np.ones(len(block.ages), bool))


def _recent(past: Past, blocks: int) -> Past:
    ages = np.minimum(past.ages, blocks)
    first = -ages.max()
    return past._replace(direct=past.direct[:, :, :, first:], outgoing=past.outgoing[:, :, first:], ages=ages)


def covariances(past: Past) -> Array:
    """(B, K, N, KINDS, T, T): sums over each link's coefficients."""
    outgoing = past.outgoing[:, :, None]
    reflected = (outgoing * past.members[:, None, :, None]) @ outgoing.conj().mT
    return np.stack([past.direct @ past.direct.conj().mT, reflected], 3)


def mean_powers(sums: Array, ages: Array) -> Array:
    """(B, K, N, KINDS), from `covariances`."""
    return sums.trace(axis1=4, axis2=5).real / ages[:, None, None, None].astype(np.float32) + 1e-20


def _change(past: Past, block: Past) -> Array:
    """(B,): the links' mean change of log power. It is larger where the users are new than where they only fade."""
    before, after = (np.log(mean_powers(covariances(each), each.ages)) for each in (_recent(past, 1), block))
    return np.minimum(abs(after - before), _LARGEST_CHANGE).mean((1, 2, 3))


def remember(memory: dict[str, Any], seen: Observed) -> Past:
    """Add an observation of each env. No observation says that an episode is new, so that is judged by `_change`."""
    block = _last_block(seen)
    past = memory.get("past")
    if past is not None and (past.members.shape, past.direct.shape[1]) == (block.members.shape, block.direct.shape[1]):
        block = _recent(_joined(past, block, _change(past, block) < _NEW_EPISODE), REMEMBERED)
    memory["past"] = block
    return block


class ForecastInputs(NamedTuple):
    stale: Channels
    past: Past
    history: spectra.LinkHistory
    powers: Any  # (B, K, N, KINDS)


def prepare(seen: Observed, past: Past, sums: Array) -> ForecastInputs:
    """`past` ends with `seen`, and `sums` are its `covariances`."""
    powers = mean_powers(sums, past.ages)
    return ForecastInputs(normalise_channels(seen), past, spectra.prepare(sums, powers, past.ages), powers)


def _error_features(xp: Any, inputs: ForecastInputs, direct: Any, error: Any) -> Any:
    """(B, K, N, _ERROR_FEATURES), for the predicted `direct` (B, K, D). The factors bring each near one."""
    stale = inputs.stale
    gains = 0.1 * inputs.powers * (stale.noise * stale.power.mT)[..., None]
    errors = gains * error
    predicted = 0.1 * energy(direct) @ stale.antennas.mT
    direct_error = errors[..., 0]
    sizes = predicted, gains[..., 0], direct_error, errors[..., 1], direct_error.sum(2, keepdims=True)
    shares = 10 * error[..., 0], 10 * error[..., 1], 10 * direct_error / (predicted + direct_error + 1e-6)
    return 0.5 * log_features(xp, *sizes, *shares)


def predicted_channels(xp: Any, weights: Weights, inputs: ForecastInputs, fitted: spectra.WienerFilter) -> Channels:
    """A filter shrinks what it cannot foresee, but that still interferes. So a learned part of it is restored."""
    stale, past, _, _ = inputs
    explained = 1.01 - fitted.error.clip(None, 1)
    taps = fitted.taps * (explained ** (-weights["restored"] / 2))[..., None]
    scale = (stale.noise * (stale.power.mT @ stale.antennas)) ** 0.5
    direct = (taps[..., :1, :] @ past.direct).reshape(scale.shape) * scale
    outgoing = ((taps[..., 1, :] @ past.outgoing) * past.members[:, None]).sum(2)
    cascaded = outgoing.mT[..., None] * (past.incoming[:, :, None] * scale[:, None])
    static = xp.concatenate([stale.static, _error_features(xp, inputs, direct, fitted.error)], -1)
    return stale._replace(direct=direct, cascaded=cascaded.reshape(stale.cascaded.shape), static=static)


def propose(xp: Any, weights: Weights, inputs: ForecastInputs, fitted: spectra.WienerFilter) -> Proposal:
    design = {**weights, "static": xp.concatenate([weights["static"], weights["errors"]])}
    return unrolled.propose(xp, design, predicted_channels(xp, weights, inputs, fitted))


def act(weights: Weights, flat: Array, control: str, memory: dict[str, Any]) -> Array:
    seen = read_observations(flat)
    past = remember(memory, seen)
    inputs = prepare(seen, past, covariances(past))
    proposal = propose(np, weights, inputs, spectra.fit_filter(np, weights, inputs.history))
    return action_of(proposal, control, seen.phase_bits)
