"""A learned predictor of fading links. It fits each link's Doppler spectrum, and gives that spectrum's Wiener filter.

A link's coefficients share one spectrum, which is a power p_f at each frequency f of a grid. Over the last T blocks,
let R be their measured covariance, a_f the tone of frequency f, and C = sum_f p_f a_f a_f^H. Each round takes a step of
sparse Bayesian learning,

    p_f <- p_f (a_f^H C^-1 R C^-1 a_f) / (a_f^H C^-1 a_f)

which a small MLP corrects at each frequency. The MLP also sees the spectra of the user's other links. Their waves come
down the same streets, so a link with few antennas learns from those with many. Fresh noise is a flat part of the
spectrum. It is written once for NumPy and torch (`xp`).
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.support.arrays import Array

from .layers import Shapes, Weights, flat_matmul, relu

KINDS = 2  # of link from an AP to a user: direct, and reflected
_ROUNDS = 5
_WIDTH = 16
_FREQUENCIES = 48
_STATIC = 4
_FEATURES = 8
_RIDGE = 2e-4  # of a link's power, which float32 can resolve

SHAPES: Shapes = {
    "spectrum_first": (KINDS, _FREQUENCIES),
    "spectrum_static": (_STATIC, _WIDTH),
    "spectrum_features": (_FEATURES, _WIDTH),
    "spectrum_frequency_bias": (_FREQUENCIES, _WIDTH),
    "spectrum_round_bias": (_ROUNDS, _WIDTH),
    "spectrum_hidden": (_WIDTH, _WIDTH),
    "spectrum_outputs": (_ROUNDS, _WIDTH, 2),
}


class LinkHistory(NamedTuple):
    """The last T blocks of a batch, oldest first, in float32."""

    covariances: Any  # R (B, K, N, KINDS, T, T), over the link's mean power
    static: Any  # (B, K, N, KINDS, _STATIC)
    shares: Any  # (B, K, N, KINDS, 1): the link's weight among its user's of that kind
    observed: Any  # (B, 1, 1, 1, T, 1): one at the blocks that belong to the episode, else zero
    identity: Any  # (T, T)
    products: Any  # (F, T * T): a_f a_f^H
    onward: Any  # (F, T): a_f, over the tone's value at the next block


class WienerFilter(NamedTuple):
    taps: Any  # (B, K, N, KINDS, T): the next block is about the sum of each past one times its tap
    error: Any  # (B, K, N, KINDS): that sum's expected squared error, over the link's mean power


def first_weights(rng: np.random.Generator) -> dict[str, Array]:
    """Small outputs change little: untrained, the rounds are the plain steps from a flat spectrum."""
    spreads = {"spectrum_static": 0.3, "spectrum_features": 0.3, "spectrum_hidden": 0.3, "spectrum_outputs": 0.01}
    return {name: rng.normal(0, spreads.get(name, 0), shape).astype(np.float32) for name, shape in SHAPES.items()}


@lru_cache(maxsize=32)
def _tones(blocks: int) -> tuple[Array, Array, Array]:
    frequencies = 2 * np.pi * (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES - np.pi
    onward = np.exp(1j * np.outer(frequencies, np.arange(-blocks, 0))).astype(np.complex64)
    products = (onward[:, :, None] * onward[:, None].conj()).reshape(_FREQUENCIES, -1)
    return np.eye(blocks, dtype=np.float32), products, onward


def prepare(covariances: Array, powers: Array, ages: Array) -> LinkHistory:
    """From covariances that are zero before each episode's `ages` (B,) blocks, and mean powers (B, K, N, KINDS)."""
    blocks = covariances.shape[-1]
    relative = powers / powers.sum(2, keepdims=True)
    shares = relative / (relative + 0.01)  # a link far below its user's strongest is mostly noise
    age = ages[:, None, None, None]
    static = np.stack(np.broadcast_arrays(0.3 * np.log(relative + 1e-5) + 1, [-1, 1], 2 / age, np.log(age) - 2), -1)
    observed = np.arange(blocks) >= blocks - ages[:, None]
    return LinkHistory(
        covariances / powers[..., None, None],
        static.astype(np.float32),
        (shares / shares.sum(2, keepdims=True))[..., None],
        observed.astype(np.float32).reshape(-1, 1, 1, 1, blocks, 1),
        *_tones(blocks),
    )


def _inverse(xp: Any, history: LinkHistory, spectra: Any) -> Any:
    """C^-1 on the observed blocks, and zero on the others."""
    both = history.observed * history.observed.mT
    expected = flat_matmul(spectra + 0j, history.products).reshape(history.covariances.shape)
    ridge = _RIDGE * (1 + spectra.sum(-1))[..., None, None]
    return xp.linalg.inv(expected * both + ridge * history.identity) * both


def _along_tones(history: LinkHistory, matrices: Any) -> Any:
    """a_f^H M a_f, for Hermitian matrices M with no negative eigenvalue."""
    return abs(flat_matmul(matrices.reshape(*matrices.shape[:-2], -1), history.products.conj().mT).real) + 1e-6


def _features(xp: Any, history: LinkHistory, spectra: Any, log_ratio: Any, certainty: Any) -> Any:
    """(B, K, N, KINDS, F, _FEATURES)."""
    stepped = spectra * xp.exp(log_ratio)
    pooled = (history.shares * stepped).sum(2, keepdims=True) * xp.ones_like(spectra)
    nearby = (xp.roll(stepped, 1, -1) + xp.roll(stepped, -1, -1)) / 2
    other_kind = [1, 0]
    powers = stepped, nearby, stepped[..., other_kind, :], pooled, pooled[..., other_kind, :]
    levels = [0.3 * xp.log(_FREQUENCIES * each + 1e-3) for each in powers]
    overall = log_ratio.mean(-1, keepdims=True) * xp.ones_like(spectra)
    return xp.stack([*levels, log_ratio, overall, 0.5 * xp.log(certainty + 1e-3) + 1], -1)


def fit_filter(xp: Any, weights: Weights, history: LinkHistory) -> WienerFilter:
    log_spectra = weights["spectrum_first"] + xp.zeros_like(history.shares)
    context = flat_matmul(history.static, weights["spectrum_static"])[..., None, :] + weights["spectrum_frequency_bias"]
    for index in range(_ROUNDS):
        spectra = xp.exp(log_spectra) / _FREQUENCIES
        inverse = _inverse(xp, history, spectra)
        foreseen = _along_tones(history, inverse)
        measured = _along_tones(history, inverse @ history.covariances @ inverse)
        log_ratio = xp.log(measured / foreseen + 1e-3).clip(None, 5)
        features = _features(xp, history, spectra, log_ratio, spectra * foreseen)
        hidden = flat_matmul(features, weights["spectrum_features"]) + context + weights["spectrum_round_bias"][index]
        hidden = relu(xp, flat_matmul(relu(xp, hidden), weights["spectrum_hidden"]))
        outputs = flat_matmul(hidden, weights["spectrum_outputs"][index])
        log_spectra = (log_spectra + (1 + xp.tanh(outputs[..., 0])) * log_ratio + outputs[..., 1]).clip(-12, 5)
    spectra = xp.exp(log_spectra) / _FREQUENCIES
    correlations = flat_matmul(spectra + 0j, history.onward)[..., None]
    taps = (_inverse(xp, history, spectra) @ correlations).conj()
    error = spectra.sum(-1) - (taps * correlations).real.sum((-2, -1))
    return WienerFilter(taps[..., 0], abs(error) + _RIDGE)
