"""The radio model inside the unrolled network: beams for given settings, and the rates that they give.

The rows of G are g_k = direct_k + sum_m v_m cascaded_km. For gates x, AP scales s, depths q and powers p:

    A_k    = diag_n(x_kn^2 s_n)
    m_k    = (G A_k G^H + diag(1 / q))^-1 e_k
    w_k    = sqrt(p_k) unit(A_k G^H m_k)      all scaled alike, so that the busiest AP is at its power limit
    r_k    = log(1 + SINR_k), by Lemma 1
    load_n = sum_k x_kn r_k / backhaul_n

This is regularised zero forcing on each user's own APs, which is the form that the optimal beams take: q and 1 / s are
their Lagrange multipliers. A half-open gate pays half the backhaul for a quarter of the weight, so it seldom pays.

It is written once for NumPy and torch (`xp`), in few calls: at the paper's size their number sets the time.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ris_cf_env.envs.observation import Observed
from ris_cf_env.support.arrays import Array

STATIC = 5  # features of a link that no round changes
_TINY = 1e-12
_CLEAREST = 1e-5  # a user's floor is at least this share of its channel's energy, which float32 can resolve


class Radio(NamedTuple):
    """A batch in float32. Each AP's limit is one, and so is each user's noise-plus-leakage floor."""

    direct: Any  # (B, K, D)
    cascaded: Any  # (B, E, K * D)
    static: Any  # (B, K, N, STATIC)
    noise: Any  # (B, K, 1)
    radius: Any  # (B, K, 1)
    weights: Any  # (B, K, 1), of mean one
    ridge: Any  # (B, K, 1): a trace of the channel's energy, which keeps twin users solvable
    power: Any  # (B, N, 1), over the largest
    backhaul: Any  # (B, N, 1) in nats
    identity: Any  # (K, K)
    others: Any  # (K, K): 1 - identity
    targets: Any  # (1, K, K, 1) complex: e_k
    antennas: Any  # (N, D): which belong to each AP
    over_users: Any  # (1, K): a mean, as a product
    over_aps: Any  # (1, N)


class Dials(NamedTuple):
    """All that the beams depend on, besides the channel."""

    phasors: Any  # v (B, 1, E)
    gates: Any  # x (B, K, N), from 0 to 1
    scales: Any  # s (B, 1, N)
    depths: Any  # q (B, K, 1): how hard the others avoid this user
    powers: Any  # p (B, K, 1)


class Aimed(NamedTuple):
    rows: Any  # (B, K, D)
    mixes: Any  # m (B, K, K)
    ungated: Any  # conj(G^H m_k), (B, K, D)
    beams: Any  # conj(A_k G^H m_k), (B, K, D)


class Shaped(NamedTuple):
    precoder: Any  # conj(w), (B, K, D)
    share: Any  # (B, K, N) of its user's beam that a link carries
    total: Any  # (B, K, 1): the beam's energy before it was scaled
    powers: Any  # (B, K, 1), as scaled
    drawn: Any  # (B, N, 1): the share of the power limit in use


class Sent(NamedTuple):
    precoder: Any
    share: Any
    promise: Any  # (B, K, N): about that share if its gate and scale were one
    spent: Any  # (B, K, 1): each user's power
    interference: Any  # (B, K, 1), an amplitude
    sinr: Any  # (B, K, 1)
    rates: Any  # (B, K, 1) in nats
    drawn: Any
    load: Any  # (B, N, 1)


@lru_cache(maxsize=16)
def _constants(users: int, aps: int, antennas: int) -> tuple[Array, ...]:
    identity = np.eye(users, dtype=np.float32)
    means = (np.full((1, count), 1 / count, np.float32) for count in (users, aps))
    blocks = np.eye(aps, dtype=np.float32).repeat(antennas, axis=1)
    return identity, 1 - identity, identity.astype(np.complex64)[None, :, :, None], blocks, *means


def features(xp: Any, *columns: Any) -> Any:
    """Logarithms of the columns, on a new last axis. The first has the full shape, and the others broadcast to it."""
    if xp is not np:
        return xp.log(xp.stack(xp.broadcast_tensors(*columns), -1) + 1e-2)
    values = np.empty((*columns[0].shape, len(columns)), np.float32)
    for place, column in enumerate(columns):
        values[..., place] = column
    values += 1e-2
    return np.log(values, out=values)


def tune_in(seen: Observed, ap: Array | None = None) -> Radio:
    """With `ap` (B,), these are the local views of those APs, and each becomes a network of one AP."""
    (size, users, elements, width), radius = seen.cascaded.shape, seen.radius[..., None]
    power, backhaul = (seen.power / seen.power.max(1, keepdims=True))[..., None], seen.backhaul[..., None]
    floor = 1 + radius * radius * power.sum(1, keepdims=True)
    if ap is not None:
        power, backhaul = (np.take_along_axis(array, ap[:, None, None], 1) for array in (power, backhaul))
    constants = *_, antennas, over_users, _ = _constants(users, power.shape[1], width // power.shape[1])
    limits, parts = antennas.T * power.mT, seen.cascaded.view(np.float32)
    direct = np.square(abs(seen.direct)) @ limits
    reflected = elements * np.einsum("bkmi,bkmi->bki", parts, parts) @ limits.repeat(2, axis=1)
    trace = _CLEAREST * (direct + reflected).sum(2, keepdims=True)
    noise, weights = 1 / (floor + trace), seen.weights[..., None] / (seen.weights[:, None] @ over_users.T)
    doubt = np.square(10 * seen.direct_radius[..., None]) * noise
    static = features(np, 0.1 * noise * direct, 0.1 * noise * reflected, 10 * noise, doubt, weights)
    scale = np.sqrt(noise * (power.mT @ antennas), dtype=np.float32)
    cascaded = np.empty((size, elements, users * width), np.complex64)
    out = cascaded.view(np.float32).reshape(size, elements, users, 2 * width)
    np.multiply(parts.swapaxes(1, 2), scale.repeat(2, axis=2)[:, None], out=out)
    nats = np.minimum(math.log(2) * backhaul + 1e-3, 1e4)
    columns = (noise, radius * np.sqrt(noise), weights, trace * noise, power, nats)
    return Radio(seen.direct * scale, cascaded, static, *(each.astype(np.float32) for each in columns), *constants)


def widest(xp: Any, values: Any, axis: int) -> Any:
    return np.maximum.reduce(values, axis, keepdims=True) if xp is np else values.amax(axis, keepdim=True)


def positive(xp: Any, values: Any) -> Any:
    return np.maximum(values, 0) if xp is np else values.relu()


def by_ap(radio: Radio, values: Any) -> Any:
    """The energy (B, K, N) of values (B, K, D) at each AP."""
    sizes = abs(values)
    return (sizes * sizes) @ radio.antennas.T


def aim(xp: Any, radio: Radio, dials: Dials, first: bool = False) -> Aimed:
    """The `first` dials have no phasors, and give every user the same gates and so the same system."""
    rows = radio.direct if first else radio.direct + (dials.phasors @ radio.cascaded).reshape(radio.direct.shape)
    mask = (dials.gates * dials.gates * dials.scales) @ radio.antennas
    grams = (mask[:, : 1 if first else None, None] * rows[:, None]) @ rows.conj().mT[:, None]
    ridges = radio.identity * (1 / dials.depths + radio.ridge)
    systems = grams + ridges[:, None]
    mixes = xp.linalg.inv(systems)[:, 0].mT if first else xp.linalg.solve(systems, radio.targets)[..., 0]
    ungated = mixes.conj() @ rows
    return Aimed(rows, mixes, ungated, ungated * mask)


def shape(xp: Any, radio: Radio, dials: Dials, aimed: Aimed) -> Shaped:
    energy = by_ap(radio, aimed.beams)
    total = energy.sum(2, keepdims=True) + _TINY
    share = energy / total
    drawn = share.mT @ dials.powers
    busiest = widest(xp, drawn, 1) + _TINY
    powers = dials.powers / busiest
    return Shaped(aimed.beams * xp.sqrt(powers / total + 1e-20), share, total, powers, drawn / busiest)


def send(xp: Any, radio: Radio, dials: Dials, aimed: Aimed) -> Sent:
    precoder, share, total, powers, drawn = shape(xp, radio, dials, aimed)
    spent = (share @ radio.power) * powers + _TINY
    heard = abs(aimed.rows @ precoder.conj().mT)
    stray = heard * radio.others
    interference = xp.sqrt((stray * stray).sum(2, keepdims=True) + 1e-6)
    margin = positive(xp, heard.diagonal(0, 1, 2)[..., None] - radio.radius * xp.sqrt(spent))
    disturbance = interference + radio.radius * xp.sqrt(radio.others @ spent + 1e-9)
    sinr = margin * margin / (disturbance * disturbance + radio.noise)
    rates, promise = xp.log1p(sinr), by_ap(radio, aimed.ungated) / total
    load = dials.gates.mT @ rates / radio.backhaul
    return Sent(precoder, share, promise, spent, interference, sinr, rates, drawn, load)


def transmit(xp: Any, radio: Radio, dials: Dials) -> Sent:
    return send(xp, radio, dials, aim(xp, radio, dials))


def carried(xp: Any, gates: Any, sent: Sent, rounding: float = 0.0) -> Any:
    """Rates (B, K), in bit/s/Hz, that fit the backhaul: each is cut by the overload of its busiest AP."""
    excess = 1 - 1 / (sent.load + 1e-3)
    cut = (excess + xp.sqrt(excess * excess + rounding**2)).clip(0, 2) / 2
    return (sent.rates * (1 - widest(xp, gates * cut.mT, 2)))[..., 0] / math.log(2)
