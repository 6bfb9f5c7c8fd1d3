"""The radio model inside the unrolled network: beams for given settings, and the rates that they give.

The rows of G are g_k = direct_k + sum_m v_m cascaded_km. For gates x, AP scales s, depths q and powers p:

    A_k    = diag_n(x_kn^2 s_n)
    m_k    = (G A_k G^H + diag(1 / q))^-1 e_k
    w_k    = sqrt(p_k) unit(A_k G^H m_k)      all scaled alike, so that the busiest AP is at its power limit
    r_k    = log2(1 + SINR_k), by Lemma 1
    load_n = sum_k x_kn r_k / backhaul_n

This is regularised zero forcing on each user's own APs, which is the form that the optimal beams take: q and 1 / s are
their Lagrange multipliers. A half-open gate pays half the backhaul for a quarter of the weight, so it seldom pays.

It is written once for NumPy and torch (`xp`), in few calls: at the paper's size their number sets the time.
"""

from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.observation import Observed
from ris_cf_env.support.arrays import Array

STATIC = 7  # features of a link that no round changes
_CLEAREST = 1e-6  # a user's floor is at least this share of its channel's energy, which float32 can resolve


class Radio(NamedTuple):
    """A batch in float32. Each AP's limit is one, and so is each user's noise-plus-leakage floor."""

    direct: Any  # (B, K, D)
    cascaded: Any  # (B, E, K * D)
    static: Any  # (B, K, N, STATIC)
    noise: Any  # (B, K, 1)
    radius: Any  # (B, K, 1)
    weights: Any  # (B, K, 1), of mean one
    power: Any  # (B, N, 1), over the largest
    backhaul: Any  # (B, N, 1)
    identity: Any  # (K, K)
    others: Any  # (K, K): 1 - identity
    ridge: Any  # (K * K,): 1, and a little more on the diagonal, which keeps twin users solvable
    targets: Any  # (1, K, K, 1) complex: e_k
    antennas: Any  # (N, D): which belong to each AP


class Dials(NamedTuple):
    """All that the beams depend on, besides the channel."""

    phasors: Any  # v (B, 1, E)
    gates: Any  # x (B, K, N), from 0 to 1
    scales: Any  # s (B, 1, N)
    depths: Any  # q (B, K, 1): how hard the others avoid this user
    powers: Any  # p (B, K, 1)


class Sent(NamedTuple):
    rows: Any  # (B, K, D)
    mixes: Any  # m (B, K, K)
    beams: Any  # conj(A_k G^H m_k), (B, K, D)
    precoder: Any  # conj(w), (B, K, D)
    served: Any  # (B, K, 1): the user's widest gate
    promise: Any  # (B, K, N): the share of its user's beam that a link would carry if it were open
    share: Any  # (B, K, N): the share that it does carry
    powers: Any  # (B, K, 1), as scaled
    interference: Any  # (B, K, 1), an amplitude
    sinr: Any  # (B, K, 1)
    rates: Any  # (B, K, 1)
    drawn: Any  # (B, N, 1): the share of the power limit in use
    load: Any  # (B, N, 1)


def abs2(values: Any) -> Any:
    return (values * values.conj()).real


def tune_in(seen: Observed, ap: Array | None = None) -> Radio:
    """With `ap` (B,), these are the local views of those APs, and each becomes a network of one AP."""
    (size, users, elements, width), floor = seen.cascaded.shape, seen.floor
    power, backhaul = seen.power / seen.power.max(-1, keepdims=True), seen.backhaul
    if ap is not None:
        power, backhaul = (np.take_along_axis(array, ap[:, None], 1) for array in (power, backhaul))
    aps, parts = power.shape[1], seen.cascaded.view(np.float32)
    static = np.empty((size, users, aps, STATIC))
    static[..., 0] = abs2(seen.direct.astype(complex)).reshape(size, users, aps, -1).sum(-1)
    static[..., 1] = elements * np.einsum("bkmi,bkmi->bki", parts, parts).reshape(size, users, aps, -1).sum(-1)
    static[..., :2] *= power[:, None, :, None]
    floor = floor + _CLEAREST * static[..., :2].sum((2, 3))
    static[..., 2], static[..., 3] = 1, 100 * seen.direct_radius[..., None] ** 2
    static[..., :4] = 0.4 * np.log(static[..., :4] / floor[..., None, None] + 1e-3) - [1, 1, -1, 0]
    weights = seen.weights / seen.weights.mean(-1, keepdims=True)
    static[..., 4] = np.tanh(weights - 1)[..., None]
    static[..., 5] = (4 * users / (users + backhaul / 4) - 2)[:, None]
    static[..., 6] = (4 / (1 + backhaul / 12) - 2)[:, None]

    scale = np.sqrt(power.repeat(width // aps, axis=1)[:, None] / floor[..., None]).astype(np.float32)
    cascaded = np.multiply(seen.cascaded.swapaxes(1, 2), scale[:, None], order="C")
    columns = (1 / floor, seen.radius / np.sqrt(floor), weights, power, backhaul.clip(1e-3, 1e4))
    identity = np.eye(users, dtype=np.float32)
    return Radio(
        seen.direct * scale,
        cascaded.reshape(size, elements, users * width),
        static.astype(np.float32),
        *(column.astype(np.float32)[..., None] for column in columns),
        identity,  # type: ignore[call-arg]
        1 - identity,
        1 + 1e-5 * identity.ravel(),
        identity.astype(np.complex64)[None, :, :, None],
        np.eye(aps, dtype=np.float32).repeat(width // aps, axis=1),
    )


def widest(xp: Any, values: Any, axis: int) -> Any:
    return values.max(axis, keepdims=True) if xp is np else values.amax(axis, keepdim=True)


def transmit(xp: Any, radio: Radio, dials: Dials) -> Sent:
    size, users, aps = dials.gates.shape
    rows = radio.direct + (dials.phasors @ radio.cascaded).reshape(size, users, -1)
    blocks = rows.reshape(size, users, aps, -1).swapaxes(1, 2)
    grams = (blocks @ blocks.conj().mT).reshape(size, aps, -1) * radio.ridge
    mask = dials.gates * dials.gates * dials.scales
    systems = ((mask + 0j) @ grams).reshape(size, users, users, users) + (radio.identity / dials.depths)[:, None]
    mixes = xp.linalg.solve(systems, radio.targets)[..., 0]

    ungated = mixes.conj() @ rows
    potential = abs2(ungated) @ radio.antennas.mT
    spent = potential * mask * mask
    total = spent.sum(-1, keepdims=True) + 1e-12
    share, served = spent / total, widest(xp, dials.gates, 2)
    powers = dials.powers * served
    drawn = share.mT @ powers
    busiest = widest(xp, drawn, 1) + 1e-12
    powers, beams = powers / busiest, ungated * (mask @ radio.antennas)
    precoder = beams * xp.sqrt(powers / total + 1e-20)

    heard, own = abs2(rows @ precoder.conj().mT) + 1e-12, (share @ radio.power) * powers + 1e-12
    interference = xp.sqrt((heard * radio.others).sum(-1, keepdims=True) + 1e-6)
    margin = xp.sqrt(heard.diagonal(0, 1, 2)[..., None]) - radio.radius * xp.sqrt(own)
    disturbance = interference + radio.radius * xp.sqrt(radio.others @ own + 1e-9)
    margin = margin * (margin > 0)
    sinr = margin * margin / (disturbance * disturbance + radio.noise)
    rates = xp.log2(1 + sinr)
    promise = potential * (dials.scales * dials.scales / total)
    load = dials.gates.mT @ rates / radio.backhaul
    return Sent(
        rows, mixes, beams, precoder, served, promise, share, powers, interference, sinr, rates, drawn / busiest, load
    )


def carried(xp: Any, gates: Any, sent: Sent, rounding: float = 0.0) -> Any:
    """Rates (B, K) that fit the backhaul: each is cut by the overload of its busiest AP."""
    excess = 1 - 1 / (sent.load + 1e-9)
    cut = (excess + xp.sqrt(excess * excess + rounding**2)).clip(0, 2) / 2
    return (sent.rates * (1 - widest(xp, gates * cut.mT, 2)))[..., 0]
