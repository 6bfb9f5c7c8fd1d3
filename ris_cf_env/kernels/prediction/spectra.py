"""Spectra over Doppler shift and direction, by sparse Bayesian learning, and their Wiener predictions.

Each lane has a link. A *snapshot* y holds T blocks of a line of W antennas, block by block. A path of one shift and one
direction is a wave a in it. With the power p for each wave of a grid, y has the covariance C = sum p a a^H + noise I.
A round multiplies each p by the mean of |a^H C^-1 y|^2 over the link's snapshots, over a^H C^-1 a.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Array
from ..basics import ZERO
from ..compiler.across import SINGLE_LANES
from ..compiler.grids import Grid, complex_grid, real_grid, row_of, zero
from ..compiler.jit import hot, kernel
from ..compiler.lane_functions import larger
from ..compiler.lanes import conj, inner, sqrt, tiny
from ..design.workspace import allocate
from .rows import clear, conjugate_product, product

_FORESEEN, _MEASURED = range(2)


class Waves(NamedTuple):
    """The grid, in single precision."""

    tones: Array  # (F, lags): each shift's turn over 0, 1, 2, ... blocks. The last lag leads to the wanted block
    beams: Array  # (A, W): each direction's turn over 0, 1, 2, ... antennas
    prior: Array  # (F,) the first power of each wave of a shift


class SpectrumWork(NamedTuple):
    blocks: int
    snapshots: int
    noise: Grid  # (1,)
    power: Grid  # (F, A)
    seen: Grid  # (snapshots, T W) complex: y
    solved: Grid  # (snapshots, T W) complex: C^-1 y
    correlations: Grid  # (lags, 2 W - 1) complex: C's entries by their lags in time and space, the latter from 1 - W
    root: Grid  # (T W, T W) complex: C's Cholesky factor L below the diagonal
    whitener: Grid  # (T W, T W) complex: the transpose of L^-1
    diagonals: Grid  # (2 T, 2 W - 1) complex: the sums of C^-1 and of C^-1 y y^H C^-1, by the same lags
    spare: Grid  # (2, 2 W - 1) complex
    gains: Grid  # (W + 1, T W) complex: see `_store_prediction`


@hot
def _new_work(waves: Waves, cursor: Array, snapshots: int, blocks: int) -> SpectrumWork:
    like = waves.prior
    directions, width = waves.beams.shape
    size = blocks * width
    return SpectrumWork(
        blocks,
        snapshots,
        real_grid(like, cursor, 1, 1),
        real_grid(like, cursor, len(like), directions),
        complex_grid(like, cursor, snapshots, size),
        complex_grid(like, cursor, snapshots, size),
        complex_grid(like, cursor, waves.tones.shape[1], 2 * width - 1),
        complex_grid(like, cursor, size, size),
        complex_grid(like, cursor, size, size),
        complex_grid(like, cursor, 2 * blocks, 2 * width - 1),
        complex_grid(like, cursor, 2, 2 * width - 1),
        complex_grid(like, cursor, width + 1, size),
    )


@hot
def _fill_correlations(work: SpectrumWork, waves: Waves, lags: int) -> None:
    directions, width = waves.beams.shape
    clear(work.correlations, lags * (2 * width - 1))
    for f in range(len(waves.tones)):
        for apart in range(width):
            across = zero(work.spare)
            for a in range(directions):
                across += work.power[f, a] * waves.beams[a, apart]
            for lag in range(lags):
                work.correlations[lag, width - 1 + apart] += across * waves.tones[f, lag]
            for lag in range(lags if apart else 0):
                work.correlations[lag, width - 1 - apart] += conj(across) * waves.tones[f, lag]


@hot
def _fill_whitener(work: SpectrumWork, width: int) -> None:
    root, whitener = work.root, work.whitener
    for i in range(work.blocks * width):
        block, antenna = divmod(i, width)
        row = row_of(root, i)
        for earlier in range(block + 1):
            for j in range(earlier * width, min((earlier + 1) * width, i)):
                entry = work.correlations[block - earlier, width - 1 + antenna - j + earlier * width]
                row[j] = (entry - conjugate_product(row_of(root, j), row, ZERO, j)) * whitener[j, j].real
        left = work.correlations[0, width - 1].real - conjugate_product(row, row, ZERO, i).real
        scale = 1.0 / sqrt(larger(left, zero(work.noise)) + work.noise[0])
        whitener[i, i] = scale
        for j in range(i):
            whitener[j, i] = -scale * product(row, row_of(whitener, j), j, i)


@hot
def _whiten(work: SpectrumWork, values: Grid, out: Grid, size: int) -> None:
    """out = L^-1 values."""
    for i in range(size):
        out[i] = (values[i] - product(row_of(work.root, i), out, ZERO, i)) * work.whitener[i, i].real


@hot
def _sum_diagonals(work: SpectrumWork, width: int) -> None:
    """An entry above the diagonal is left to its mirror image, which counts twice."""
    size = work.blocks * width
    whitener, solved = work.whitener, work.solved
    for s in range(work.snapshots):
        _whiten(work, row_of(work.seen, s), work.gains, size)
        for i in range(size):
            solved[s, i] = conjugate_product(row_of(whitener, i), work.gains, i, size)
    clear(work.diagonals, 2 * work.blocks * (2 * width - 1))
    for i in range(size):
        block, antenna = divmod(i, width)
        for earlier in range(block + 1):
            for j in range(earlier * width, min((earlier + 1) * width, i + 1)):
                measured = zero(solved)
                for s in range(work.snapshots):
                    measured += solved[s, i] * conj(solved[s, j])
                foreseen = conjugate_product(row_of(whitener, i), row_of(whitener, j), i, size)
                row, column = 2 * (block - earlier), width - 1 + antenna - j + earlier * width
                count = 1.0 if i == j else 2.0
                work.diagonals[row + _FORESEEN, column] += count * foreseen
                work.diagonals[row + _MEASURED, column] += count * measured


@hot
def _reweigh(work: SpectrumWork, waves: Waves, floor: float) -> None:
    """One round's step. The spectrum then sums to one, and gets the share `floor` of the prior on top."""
    directions, width = waves.beams.shape
    spare = work.spare
    total = tiny(work.power)
    for f in range(len(waves.tones)):
        for kind in range(2):
            for column in range(2 * width - 1):
                along = zero(spare)
                for lag in range(work.blocks):
                    along += conj(work.diagonals[2 * lag + kind, column]) * waves.tones[f, lag]
                spare[kind, column] = conj(along)
            for apart in range(1, width):
                spare[kind, width - 1 + apart] += conj(spare[kind, width - 1 - apart])
        for a in range(directions):
            foreseen = measured = zero(work.power)
            for apart in range(width):
                foreseen += inner(spare[_FORESEEN, width - 1 + apart], waves.beams[a, apart])
                measured += inner(spare[_MEASURED, width - 1 + apart], waves.beams[a, apart])
            least = 0.1 + zero(work.power)  # a^H C^-1 a is at least one over C's power, but for rounding
            ratio = larger(measured, zero(work.power)) / larger(foreseen, least)
            work.power[f, a] *= ratio
            total += work.power[f, a]
    scale = 1.0 / total
    for f in range(len(waves.tones)):
        for a in range(directions):
            work.power[f, a] = scale * work.power[f, a] + floor * waves.prior[f]


@hot
def _store_prediction(work: SpectrumWork, waves: Waves, taps: Array, errors: Array, first: int) -> None:
    """`gains` first holds the whitened correlations of the snapshot with each wanted antenna."""
    width = waves.beams.shape[1]
    size = work.blocks * width
    oldest = waves.tones.shape[1] - 1
    gains, spare = work.gains, row_of(work.gains, width)
    lanes = min(SINGLE_LANES, len(taps) - first)
    _fill_correlations(work, waves, oldest + 1)
    _fill_whitener(work, width)
    for w in range(width):
        for i in range(size):
            spare[i] = conj(work.correlations[oldest - i // width, width - 1 + w - i % width])
        _whiten(work, spare, row_of(gains, w), size)
        for i in range(size):
            spare[i] = conj(conjugate_product(row_of(work.whitener, i), row_of(gains, w), i, size))
            for lane in range(lanes):
                taps[first + lane, w, i] = spare[0, i, lane]
        for v in range(w + 1):
            explained = conjugate_product(row_of(gains, w), row_of(gains, v), ZERO, size)
            spare[0] = work.correlations[0, width - 1 + w - v] - explained
            for lane in range(lanes):
                errors[first + lane, w, v] = spare[0, 0, lane]
                errors[first + lane, v, w] = spare[0, 0, lane].conjugate()


@kernel
def fit_predictors(seen: Array, noise: Array, waves: Waves, rounds: int, floor: float) -> tuple[Array, ...]:
    """For B links' snapshots (B, snapshots, T W) of power one, and their noise (B,).

    Returns the taps (B, W, T W) that turn a snapshot into the wanted block, and its error's covariance (B, W, W).
    The last result only keeps the grids' memory alive.
    """
    count, snapshots, size = seen.shape
    directions, width = waves.beams.shape
    taps, errors = np.empty((count, width, size), np.complex64), np.empty((count, width, width), np.complex64)
    cursor = np.empty(1, np.int64)
    cursor[0] = 0
    for _ in range(2):  # the first pass only measures
        block = allocate(cursor)
        work = _new_work(waves, cursor, snapshots, size // width)
    for first in range(0, count, SINGLE_LANES):
        for lane in range(SINGLE_LANES):
            b = min(first + lane, count - 1)
            work.noise[0, 0, lane] = noise[b]
            for s in range(snapshots):
                for i in range(size):
                    work.seen[s, i, lane] = seen[b, s, i]
        for f in range(len(waves.prior)):
            for a in range(directions):
                work.power[f, a] = waves.prior[f]
        for _ in range(rounds):
            _fill_correlations(work, waves, work.blocks)
            _fill_whitener(work, width)
            _sum_diagonals(work, width)
            _reweigh(work, waves, floor)
        _store_prediction(work, waves, taps, errors, first)
    return taps, errors, block
