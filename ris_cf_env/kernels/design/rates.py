"""Lemma 1's rates of the precoders in the lanes, the objective made of them, and its gradient by the precoder.

`Stage` describes the smoothing. The gradient of a complex array is d/dRe + i d/dIm.
"""

import numpy as np  # noqa: I001

from ..compiler.grids import zero
from ..compiler.jit import hot, inlined
from ..compiler.lane_functions import log1p
from ..compiler.lanes import Lanes, conj, inner, some, sqrt, tiny, where
from ..scoring.score import BITS_PER_NAT
from .objectives import penalised_sum, soft_minimum
from .records import Stage
from .workspace import (
    AP_OF, BY_INTERFERENCE, BY_LOAD, BY_OTHERS, BY_OWN, BY_RATE, BY_SIGNAL, BY_USAGE, COLUMN_OF, FIRST_OF, LINK_POWER,
    LINKED, RADIUS, RATE, USAGE, USER_LOAD, USER_OF, USER_POWER, Workspace,
)  # fmt: skip


@hot
def _fill_received(work: Workspace, l0_width: float) -> None:
    """From the precoder and each block's power: what each user receives and is sent, and each link's usage."""
    lookup, block = work.lookup, work.block
    for j in range(work.users):
        power = zero(block)
        for b in range(lookup[FIRST_OF, j], lookup[FIRST_OF, j + 1]):
            power += block[LINK_POWER, b]
        for b in range(lookup[FIRST_OF, j], lookup[FIRST_OF, j + 1]):
            width = block[LINK_POWER, b] + l0_width * power + tiny(block)
            block[USAGE, b] = block[LINK_POWER, b] / width if l0_width else block[LINKED, b]
        work.user[USER_POWER, j] = power
        for k in range(0, work.users, 2):  # two rows at once share the precoder's loads
            other, first, second = min(k + 1, work.users - 1), zero(work.received), zero(work.received)
            for i in range(lookup[FIRST_OF, j] * work.antennas, lookup[FIRST_OF, j + 1] * work.antennas):
                d = lookup[COLUMN_OF, np.uint64(i)]
                first += work.rows[k, d] * work.precoder[i]
                second += work.rows[other, d] * work.precoder[i]
            work.received[k, j], work.received[other, j] = first, second


@hot
def _fill_rates(work: Workspace, norm_width: float, margin_width: float) -> None:
    user = work.user
    for k in range(work.users):
        interference = others = zero(user)
        for j in range(work.users):
            if j != k:
                interference += inner(work.received[k, j], work.received[k, j])
                others += user[USER_POWER, j]
        radius, guard = user[RADIUS, k], tiny(user)
        signal, own = sqrt(inner(work.received[k, k], work.received[k, k])) + guard, sqrt(user[USER_POWER, k]) + guard
        gap, slack = signal - radius * own, margin_width * radius * own
        spread = sqrt(gap * gap + slack * slack)
        margin = where(user[USER_POWER, k] > 0.0, 0.5 * (gap + spread), 0.0)  # with no width, max(gap, 0)
        leak = radius * sqrt(others) + guard
        rounded = sqrt(interference + (norm_width * leak) * (norm_width * leak)) + guard
        floor = 1.0 + interference + leak * (leak + 2.0 * (rounded - norm_width * leak))
        sinr, sharpness = margin * margin / floor, leak / rounded
        user[RATE, k] = log1p(sinr) * BITS_PER_NAT
        by_margin = BITS_PER_NAT * margin / (floor + margin * margin)
        by_floor, by_spread = -by_margin * margin / floor, by_margin / (spread + guard)
        user[BY_SIGNAL, k] = by_spread * margin / signal
        user[BY_OWN, k] = by_spread * (0.5 * margin_width * slack - margin) * radius / own
        user[BY_INTERFERENCE, k] = by_floor * (1.0 + sharpness)
        by_leak = (1.0 - 2 * norm_width) + rounded / leak + norm_width * norm_width * sharpness
        user[BY_OTHERS, k] = where(others > 0.0, by_floor * radius * radius * by_leak, 0.0)


@inlined
def smooth_objective(work: Workspace, stage: Stage, max_min: bool) -> Lanes:
    _fill_received(work, stage.l0_width)
    _fill_rates(work, stage.norm_width, stage.margin_width)
    return soft_minimum(work, stage.smoothing) if max_min else penalised_sum(work, stage.smoothing)


@hot
def precoder_gradient(work: Workspace, l0_width: float) -> None:
    """After `smooth_objective`, fill `by_precoder`, and turn `received` into the gradient by it."""
    user, block, received, lookup, antennas = work.user, work.block, work.received, work.lookup, work.antennas
    for j in range(work.users):
        by_power = zero(user)
        for k in range(work.users):
            by_power += 2.0 * user[BY_RATE, k] * user[BY_OWN if k == j else BY_OTHERS, k]
            received[k, j] *= 2.0 * user[BY_RATE, k] * user[BY_SIGNAL if k == j else BY_INTERFERENCE, k]
        for b in range(lookup[FIRST_OF, j], lookup[FIRST_OF, j + 1] if l0_width else 0):
            width = block[LINK_POWER, b] + l0_width * user[USER_POWER, j] + tiny(user)
            block[BY_USAGE, b] = 2.0 * work.ap[BY_LOAD, lookup[AP_OF, b]] * user[USER_LOAD, j] / width
            by_power += l0_width * block[USAGE, b] * block[BY_USAGE, b]
        for b in range(lookup[FIRST_OF, j], lookup[FIRST_OF, j + 1]):
            n = lookup[AP_OF, b]
            factor = by_power - (1.0 - block[USAGE, b]) * block[BY_USAGE, b] if l0_width else by_power
            for a in range(antennas):
                by_precoder = factor * work.precoder[b * antennas + a]
                for k in range(work.users):
                    by_precoder += received[k, j] * conj(work.rows[k, n * antennas + a])
                work.by_precoder[b * antennas + a] = by_precoder


@inlined
def silence_idle_streams(work: Workspace) -> None:
    """Silence the streams that carry nothing, which only disturb the others, and fill the true rates."""
    for _ in range(2):
        _fill_received(work, 0.0)
        _fill_rates(work, 0.0, 0.0)
        silenced = False
        for b in range(work.lookup[FIRST_OF, work.users]):
            idle = (work.user[RATE, work.lookup[USER_OF, b]] == 0.0) & (work.block[LINK_POWER, b] > 0.0)
            if some(idle):
                silenced, work.block[LINK_POWER, b] = True, where(idle, 0.0, work.block[LINK_POWER, b])
                for i in range(b * work.antennas, (b + 1) * work.antennas):
                    work.precoder[i] = where(idle, 0.0, work.precoder[i])
        if not silenced:
            break
